//! Exact numbers and times, which every API reads and writes.

pub(crate) mod decimal;
pub(crate) mod time;
