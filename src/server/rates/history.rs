//! Decides which stored records answer a history request: its edges, `nearest` and the deltas.
//!
//! A service calls these from its `history`, as the gateway and the sandbox do.

use std::collections::BTreeMap;

use crate::rates::{HistoryQuery, RateRecord};
use crate::{Error, ErrorKind, ItemStream};

/// The answer to `query` from records in any order, of any pairs.
pub fn select_history(query: &HistoryQuery, mut records: Vec<RateRecord>) -> ItemStream<RateRecord> {
    records.sort_by_key(|record| record.time);
    trim_history(query, ItemStream::from_items(records))
}

/// The answer to `query` from records that are in time order within each pair, in constant memory.
///
/// Give it at least one record before `start` and one after `end`, where they exist. It keeps each of those only when
/// there is no exact hit, picks the `nearest` record, applies the deltas, and stops reading when all pairs are done.
/// Records out of order are an error.
pub fn trim_history(query: &HistoryQuery, mut records: ItemStream<RateRecord>) -> ItemStream<RateRecord> {
    let query = query.clone();
    let mut cursors: BTreeMap<String, Cursor> =
        query.pairs.iter().map(|pair| (pair.clone(), Cursor::default())).collect();
    ItemStream::from_batches(async_stream::try_stream! {
        while cursors.values().any(|cursor| !cursor.done) {
            let Some(batch) = records.next_batch().await? else { break };
            let mut kept = Vec::new();
            for record in batch {
                let Some(cursor) = cursors.get_mut(&record.pair) else { continue };
                let previous = cursor.latest.replace(record.time);
                if previous.is_some_and(|previous| previous > record.time) {
                    Err(Error::new(ErrorKind::Internal, format!("the history of {} is out of order", record.pair)))?;
                }
                cursor.push(&query, record, &mut kept);
            }
            yield kept;
        }
        yield cursors.into_values().filter_map(|cursor| cursor.before).collect();
    })
}

/// How far the answer for one pair has got.
#[derive(Default)]
struct Cursor {
    latest: Option<crate::Timestamp>,
    /// The latest record before `start`, until the range begins.
    before: Option<RateRecord>,
    /// The last record sent, which the deltas are measured from.
    sent: Option<RateRecord>,
    done: bool,
}

impl Cursor {
    fn push(&mut self, query: &HistoryQuery, mut record: RateRecord, output: &mut Vec<RateRecord>) {
        record.rates.keep_types(&query.types);
        if self.done || record.rates.is_empty() {
            return;
        }
        if record.time < query.start {
            self.before = Some(record);
            return;
        }
        if record.time == query.start {
            // An exact hit needs no neighbour before it.
            self.before = None;
        }
        let before = self.before.take();
        if query.nearest {
            let is_nearer = |before: &RateRecord| query.start.since(before.time) <= record.time.since(query.start);
            output.push(before.filter(is_nearer).unwrap_or(record));
            self.done = true;
            return;
        }
        self.done = query.end.is_some_and(|end| record.time >= end);
        output.extend(before);
        if self.done || self.sent.as_ref().is_none_or(|sent| is_significant(query, sent, &record)) {
            if query.rate_delta.is_some() || query.time_delta.is_some() {
                self.sent = Some(record.clone());
            }
            output.push(record);
        }
    }
}

/// Whether `record` differs from the last one `sent` by the query's `rate_delta` or `time_delta`. Either is enough.
fn is_significant(query: &HistoryQuery, sent: &RateRecord, record: &RateRecord) -> bool {
    let moved = |delta| {
        record.rates.iter().any(|(name, rate)| sent.rates.get(name).is_none_or(|old| (rate - old).abs() >= delta))
    };
    query.rate_delta.is_some_and(moved) || query.time_delta.is_some_and(|delta| record.time.since(sent.time) >= delta)
}
