//! The server's clock, for judging ages and expiry on a device whose own clock is wrong.

use std::time::Duration;

use http::HeaderMap;
use tokio::time::Instant;

use super::headers::{age_in_seconds, reply_date};
use crate::Timestamp;

/// A `Date` header drops the fraction of its second.
const DATE_RESOLUTION: Duration = Duration::from_secs(1);

/// What a server's clock showed when one of its replies arrived.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ServerClock {
    server_time: Timestamp,
    device_time: Timestamp,
    read_at: Instant,
}

impl ServerClock {
    /// From the headers of a reply that has just arrived. `None` if it has no `Date`.
    pub(crate) fn read(headers: &HeaderMap) -> Option<Self> {
        // A cache repeats the first reply's `Date`, and says in `Age` how long it has held it.
        let held = age_in_seconds(headers);
        let date = reply_date(headers)? + Duration::from_secs(held);
        let device_time = Timestamp::now();
        // Where the device agrees with the header, it supplies the missing fraction.
        let agrees = (date..date + DATE_RESOLUTION).contains(&device_time);
        Some(Self { server_time: if agrees { device_time } else { date }, device_time, read_at: Instant::now() })
    }

    /// The server's time now.
    ///
    /// The monotonic clock stops while a phone sleeps, and the wall clock can be set back. So whichever has moved
    /// further counts, and any error makes things look older, never newer.
    pub(crate) fn now(&self) -> Timestamp {
        self.server_time + self.read_at.elapsed().max(Timestamp::now().since(self.device_time))
    }
}
