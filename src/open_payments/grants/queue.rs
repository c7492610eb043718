//! The payments of one user that are on their way to the wallet, in every process that shares the grants.
//!
//! A wallet counts a payment against a budget only once it has it. Payments that start together would all see the same
//! room, and the wallet would refuse the last ones after they were journaled, which uses their keys up. So each takes a
//! place here first, and counts those ahead of it as spent.
//!
//! The wallet keeps to a budget's limit in any case. So a store that fails never keeps a payment from being made.

use std::time::Duration;

use super::Grants;
use super::items::Change;
use crate::json::{self, Iso, json_object};
use crate::open_payments::turns::take_turn;
use crate::runtime::deadline::deadline_in;
use crate::system::random;
use crate::{Result, Timestamp};

/// As many as fit in an item. More payments wait for a place.
const MOST_PLACES: usize = 24;
/// After this long, a place is taken to be that of a process which has died.
const LONGEST_STAY: Duration = Duration::from_secs(20);
const PAUSE: Duration = Duration::from_millis(25);

/// It holds no secret.
#[derive(Clone, PartialEq, Eq)]
struct Entry {
    id: String,
    /// In the wallet's smallest units.
    cost: u64,
    /// By the device's clock.
    since: Timestamp,
}

json_object!(Entry { id: "id", cost: "cost", since: "since" as Iso });

/// One payment's place. [`Grants::leave_queue`] gives it up.
pub(in crate::open_payments) struct Place {
    id: String,
    ahead: Vec<Entry>,
}

impl Place {
    /// What the payments ahead may yet add to what the wallet has counted.
    pub(in crate::open_payments) fn cost_ahead(&self) -> u64 {
        self.ahead.iter().fold(0, |sum, entry| sum.saturating_add(entry.cost))
    }
}

impl Grants {
    /// `None` if the store fails, or the queue stays full.
    pub(in crate::open_payments) async fn join_queue(&self, cost: u64) -> Option<Place> {
        let id = format!("{:016x}", u64::from_le_bytes(random::bytes().ok()?));
        let join = |entries: &mut Vec<Entry>| {
            if entries.len() >= MOST_PLACES {
                return None;
            }
            let ahead = entries.clone();
            entries.push(Entry { id: id.clone(), cost, since: Timestamp::now().to_whole_millisecond() });
            Some(ahead)
        };
        // So that of this process's payments, only one at a time keeps asking a queue that is full.
        let _turn = take_turn(&format!("join {}", self.queue_name())).await;
        let deadline = deadline_in(LONGEST_STAY);
        while deadline_in(PAUSE) < deadline {
            if let Some(ahead) = self.edit_queue(join).await.ok()? {
                return Some(Place { id, ahead });
            }
            tokio::time::sleep(PAUSE).await;
        }
        None
    }

    /// Waits until the wallet has counted or refused each payment that is ahead.
    pub(in crate::open_payments) async fn await_those_ahead(&self, place: &mut Place) {
        let deadline = deadline_in(LONGEST_STAY);
        while !place.ahead.is_empty() && deadline_in(PAUSE) < deadline {
            tokio::time::sleep(PAUSE).await;
            let Ok(text) = self.items.get(&self.queue_name()).await else { break };
            let entries = live_entries(text.as_deref());
            place.ahead.retain(|entry| entries.contains(entry));
        }
        place.ahead.clear();
    }

    /// If this is not stored, the place runs out by itself.
    pub(in crate::open_payments) async fn leave_queue(&self, place: Place) {
        _ = self.edit_queue(|entries| entries.retain(|entry| entry.id != place.id)).await;
    }

    async fn edit_queue<T>(&self, edit: impl Fn(&mut Vec<Entry>) -> T) -> Result<T> {
        let decide = |text: Option<&str>| {
            let before = live_entries(text);
            let mut after = before.clone();
            let result = edit(&mut after);
            Ok(if after == before { Change::Keep(result) } else { Change::Write(json::encode(&after), result) })
        };
        let _turn = take_turn(&self.queue_name()).await;
        self.items.update(&self.queue_name(), decide).await
    }

    fn queue_name(&self) -> String {
        format!("walletwire-{}-queue", self.shelf.as_str())
    }
}

/// An item that is missing or damaged is an empty queue.
fn live_entries(text: Option<&str>) -> Vec<Entry> {
    let mut entries: Vec<Entry> = text.and_then(|text| json::decode(text.as_bytes()).ok()).unwrap_or_default();
    let now = Timestamp::now();
    entries.retain(|entry| now.distance(entry.since) < LONGEST_STAY);
    entries
}
