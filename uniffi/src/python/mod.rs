//! What only the Python package uses. None of it goes into the mobile library.

mod buffers;
mod forks;
mod logs;
mod packed_rates;
mod table;
mod waking;

pub(crate) use self::logs::announce_events;
