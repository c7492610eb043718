//! The requirements of BIP 171 for history.
//!
//! The checker cannot know what a server's history should hold. So it first takes a [`Sample`] of consecutive records,
//! and then asks for ranges whose right answers follow from that sample.

use serde_json::Value;

use super::records::{Record, now, records};
use super::{ask, seconds, tokens};
use crate::Decimal;
use crate::conformance::probe::{Probe, Request, Rule};
use crate::conformance::shape::text;
use crate::conformance::verdict::{Checked, fail, or_skip, require, skip};

const HISTORY: &str = "BIP 171, Historical exchange rates";
const SAMPLED: usize = 6;
/// How far back a sample is looked for, in turn: a quarter of an hour, six hours, a week, 400 days and 55 years.
const SAMPLE_SECONDS: [u32; 5] = [900, 21_600, 604_800, 34_560_000, 1_728_000_000];
/// A range is widened until it has more records than this, which is above the usual caps on a query.
const LONG_HISTORY: usize = 10_000;
/// How many times the sample's length a rate is given to drift.
const SAMPLES_OF_DRIFT: u8 = 40;
/// More than any rate moves, and longer than any history.
const HUGE_DELTA: u64 = 1_000_000_000;

/// A few consecutive records of one pair, from which the other history checks know what to expect.
struct Sample<'a> {
    probe: &'a Probe,
    token: String,
    /// Where the server says that its history begins.
    earliest: Decimal,
    records: Vec<Record>,
}

impl Sample<'_> {
    fn from(&self, time: Decimal) -> Request<'_> {
        ask(self.probe, "history").with("cp", &self.token).with("from", time.normalize())
    }

    fn range(&self, from: Decimal, to: Decimal) -> Request<'_> {
        self.from(from).with("to", to.normalize())
    }

    fn time(&self, index: usize) -> Decimal {
        self.records[index].time
    }

    fn times(&self, indexes: std::ops::RangeInclusive<usize>) -> Vec<Decimal> {
        indexes.map(|index| self.time(index)).collect()
    }

    /// The time that is so many `quarters` of the way from one record to the next.
    fn between(&self, index: usize, quarters: u8) -> Decimal {
        let quarter = (self.time(index + 1) - self.time(index)) / Decimal::from(4);
        self.time(index) + quarter * Decimal::from(quarters)
    }
}

/// The distinct times of one pair's records.
async fn times(request: Request<'_>) -> Checked<Vec<Decimal>> {
    let mut times: Vec<Decimal> = records(request).await?.iter().map(|record| record.time).collect();
    require!(times.is_sorted(), "the records are not in time order");
    times.dedup();
    Ok(times)
}

fn require_among(found: &[Decimal], expected: &[Decimal]) -> Checked {
    match expected.iter().find(|time| found.binary_search(time).is_err()) {
        Some(time) => fail(format!("the record at {time} is missing from {} that came", found.len())),
        None => Ok(()),
    }
}

/// Looks ever further back, so that a server with a record for every trade is not asked for years of them.
async fn take_sample<'a>(probe: &'a Probe, infos: &[Value]) -> Checked<Sample<'a>> {
    let info = or_skip(infos.iter().find(|info| info["history"].is_number()), "it offers no history")?;
    let earliest = seconds(info, "history")?.unwrap_or_default().clamp(Decimal::ZERO, now()).ceil();
    let end = seconds(info, "archive")?.unwrap_or_else(now).clamp(earliest, now().max(earliest));
    let mut sample = Sample { probe, token: text(&info["cp"]).to_owned(), earliest, records: Vec::new() };
    for length in SAMPLE_SECONDS {
        let mut found = records(sample.from((end - Decimal::from(length)).floor().max(earliest))).await?;
        require!(found.iter().all(|record| record.token == sample.token), "a record is of another pair");
        require!(found.is_sorted_by_key(|record| record.time), "the records are not in time order");
        let is_past = |record: &Record| (Decimal::ZERO..now() * Decimal::TWO).contains(&record.time);
        require!(found.iter().all(is_past), "a record's time is not a past one, in seconds");
        found.dedup_by_key(|record| record.time);
        // The newest may still change.
        found.pop();
        if found.len() >= SAMPLED {
            sample.records = found.split_off(found.len() - SAMPLED);
            return Ok(sample);
        }
    }
    skip("the history has too few records to tell")
}

pub(super) async fn check(probe: &Probe, infos: &Checked<Vec<Value>>) {
    let rule = Rule("history.order", HISTORY, "A pair's records are well formed and in time order");
    let sample = probe.check(rule, async { take_sample(probe, infos.as_ref()?).await }).await;

    let rule =
        Rule("history.edges", HISTORY, "A range has its records, and one beyond each edge that is not an exact hit");
    probe.run(rule, async { has_edges(sample.as_ref()?).await }).await;
    let rule = Rule("history.nearest", HISTORY, "With `nearest`, only the record nearest to `from` is sent");
    probe.run(rule, async { finds_nearest(sample.as_ref()?).await }).await;
    let rule = Rule("history.inclusive", HISTORY, "A range includes the records that are exactly on its edges");
    let inclusive = async {
        let sample = sample.as_ref()?;
        require_among(&times(sample.range(sample.time(1), sample.time(3))).await?, &sample.times(1..=3))
    };
    probe.run(rule, inclusive).await;
    let rule = Rule("history.whole", HISTORY, "A long range has all its records, and without `to` reaches the present");
    probe.run(rule, async { is_never_cut(sample.as_ref()?).await }).await;
    let rule = Rule("history.types", HISTORY, "Each record has the requested types");
    probe.run(rule, async { has_types(sample.as_ref()?).await }).await;
    let rule = Rule("history.deltas", HISTORY, "A record is kept if either its rate or its time has changed enough");
    probe.run(rule, async { obeys_either_delta(sample.as_ref()?).await }).await;
    let rule = Rule("history.drift", HISTORY, "`ratedelta` is measured from the last record that was sent");
    probe.run(rule, async { notices_drift(sample.as_ref()?).await }).await;
    let rule = Rule("history.several", HISTORY, "Each of several pairs gets its history");
    probe.run(rule, async { serves_several(sample.as_ref()?, infos.as_ref()?).await }).await;
}

async fn has_edges(sample: &Sample<'_>) -> Checked {
    let found = times(sample.range(sample.between(1, 2), sample.between(3, 2))).await?;
    let expected = sample.times(1..=4);
    require!(found == expected, "expected the times {expected:?}, got {:?}", &found[..found.len().min(8)]);
    Ok(())
}

async fn finds_nearest(sample: &Sample<'_>) -> Checked {
    for (quarters, nearest) in [(1, sample.time(2)), (3, sample.time(3))] {
        let found = times(sample.from(sample.between(2, quarters)).with("nearest", true)).await?;
        require!(found == [nearest], "expected the time {nearest}, got {:?}", &found[..found.len().min(8)]);
    }
    let range = sample.range(sample.time(1), sample.time(3)).with("nearest", false);
    require_among(&times(range).await?, &sample.times(2..=2))
}

/// A server may cut a long reply at either end, or thin it out. Each shows against a shorter reply.
async fn is_never_cut(sample: &Sample<'_>) -> Checked {
    let end = sample.time(SAMPLED - 1);
    let mut known = sample.times(0..=SAMPLED - 1);
    let mut from = sample.time(0);
    while known.len() <= LONG_HISTORY && from > sample.earliest {
        let growth = (LONG_HISTORY / known.len() + 1).clamp(2, 16);
        let length = (end - from).max(Decimal::ONE) * Decimal::from(growth);
        from = (end - length).floor().max(sample.earliest);
        let found = times(sample.from(from)).await?;
        require_among(&found, &known)?;
        require_among(&found, &times(sample.from(from).with("nearest", true)).await?)?;
        known = found;
        // The newest records are the present's, and may still change.
        known.retain(|time| *time <= end);
    }
    require_among(&times(sample.from(sample.time(0))).await?, &sample.times(0..=SAMPLED - 1))
}

async fn has_types(sample: &Sample<'_>) -> Checked {
    let expected = &sample.records[2];
    let kinds: Vec<&str> = expected.rates.keys().map(String::as_str).collect();
    let last = or_skip(kinds.last(), "a record has no rate")?;
    for asked in [&[*last][..], &kinds] {
        let found = records(sample.range(sample.time(1), sample.time(3)).with("type", asked.join(","))).await?;
        let Some(record) = found.iter().find(|record| record.time == expected.time) else {
            return fail(format!("the record at {} is missing", expected.time));
        };
        require!(asked.iter().all(|kind| record.rates.contains_key(*kind)), "a record lacks one of {asked:?}");
    }
    Ok(())
}

async fn obeys_either_delta(sample: &Sample<'_>) -> Checked {
    let kind = or_skip(sample.records[0].rates.keys().next(), "a record has no rate")?;
    let with_deltas = |rate: Decimal, time: Decimal| {
        let request = sample.range(sample.time(0), sample.time(SAMPLED - 1)).with("type", kind);
        times(request.with("ratedelta", rate.normalize()).with("timedelta", time.normalize()))
    };
    let inner = sample.times(1..=SAMPLED - 2);
    let half_of_least_step = |value: &dyn Fn(&Record) -> Decimal| {
        let steps = sample.records.windows(2).map(|two| value(&two[1]).saturating_sub(value(&two[0])).abs());
        steps.min().unwrap_or_default() / Decimal::TWO
    };
    require_among(&with_deltas(Decimal::ZERO, Decimal::ZERO).await?, &inner)?;
    require_among(&with_deltas(HUGE_DELTA.into(), half_of_least_step(&|record| record.time)).await?, &inner)?;
    let rate_delta = half_of_least_step(&|record| record.rates.get(kind).copied().unwrap_or_default());
    if rate_delta.is_zero() {
        // Some records repeat a rate, and may be left out.
        return Ok(());
    }
    require_among(&with_deltas(rate_delta, HUGE_DELTA.into()).await?, &inner)
}

/// A server that compares neighbours misses a rate that moves far in small steps.
async fn notices_drift(sample: &Sample<'_>) -> Checked {
    let kind = or_skip(sample.records[0].rates.keys().next(), "a record has no rate")?;
    let rate = |record: &Record| record.rates.get(kind).copied().unwrap_or_default();
    let end = sample.time(SAMPLED - 1);
    let start = (end - (end - sample.time(0)) * Decimal::from(SAMPLES_OF_DRIFT)).max(sample.earliest);
    let request = || sample.range(start, end).with("type", kind);
    let all = records(request()).await?;
    let steps = all.windows(2).map(|two| rate(&two[1]).saturating_sub(rate(&two[0])).abs());
    let delta = steps.max().unwrap_or_default();
    let sent = times(request().with("ratedelta", delta.normalize())).await?;
    let mut last_sent = None;
    for record in &all {
        if sent.binary_search(&record.time).is_ok() {
            last_sent = Some(rate(record));
        } else if let Some(last_sent) = last_sent {
            let moved = rate(record).saturating_sub(last_sent).abs();
            require!(moved <= delta, "the record at {} is left out, though the rate has moved by {moved}", record.time);
        }
    }
    Ok(())
}

async fn serves_several(sample: &Sample<'_>, infos: &[Value]) -> Checked {
    let infos: Vec<Value> = infos.iter().filter(|info| info["history"].is_number()).cloned().collect();
    or_skip(infos.get(1), "it needs two pairs with history")?;
    let wanted = tokens(&infos);
    let from = sample.between(1, 2).normalize();
    for (name, value) in [("nearest", "true".to_owned()), ("to", sample.between(3, 2).normalize().to_string())] {
        let ask_for =
            |tokens: &str| ask(sample.probe, "history").with("cp", tokens).with("from", from).with(name, &value);
        let together = records(ask_for(&wanted.join(","))).await?;
        for token in &wanted {
            let among_others = together.iter().filter(|record| record.token == *token).map(|record| record.time);
            let alone = records(ask_for(token)).await?;
            require!(among_others.eq(alone.iter().map(|record| record.time)), "{token} has other records when alone");
        }
    }
    Ok(())
}
