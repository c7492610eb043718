//! The requirements of BIP 171 for history.
//!
//! The checker cannot know what a server's history should hold. So it first takes a [`Sample`] of consecutive records,
//! and then asks for ranges whose right answers follow from that sample.

use serde_json::Value;

use super::{ask, now, records, time, tokens};
use crate::conformance::probe::{Probe, Rule};
use crate::conformance::shape::text;
use crate::conformance::verdict::{Checked, or_skip, require, skip};

const HISTORY: &str = "BIP 171, Historical exchange rates";

/// A few consecutive records of one pair, from which the other history checks know what to expect.
struct Sample {
    token: String,
    times: Vec<f64>,
}

impl Sample {
    async fn times(&self, probe: &Probe, from: f64, (name, value): (&str, String)) -> Checked<Vec<f64>> {
        let request = ask(probe, "history").with("cp", &self.token).with("from", from).with(name, value);
        Ok(records(request).await?.iter().map(time).collect())
    }

    /// The time that is `part` of the way from one record to the next.
    fn between(&self, index: usize, part: f64) -> f64 {
        self.times[index] + (self.times[index + 1] - self.times[index]) * part
    }
}

/// Looks ever further back, so that a server with a record for every trade is not asked for years of them.
async fn sample_history(probe: &Probe, infos: &[Value]) -> Checked<Sample> {
    const NEEDED: usize = 6;
    let info = or_skip(infos.iter().find(|info| info["history"].is_number()), "it offers no history")?;
    let token = text(&info["cp"]);
    let end = info["archive"].as_f64().unwrap_or_else(now);
    for days in [0.01, 0.25, 7.0, 400.0, 20_000.0_f64] {
        let from = (end - days * 86_400.0).max(info["history"].as_f64().unwrap_or_default()).floor();
        let found = records(ask(probe, "history").with("cp", token).with("from", from)).await?;
        require!(found.iter().all(|record| record["cp"] == token), "a record is of a pair that was not asked for");
        let mut times: Vec<f64> = found.iter().map(time).collect();
        require!(times.is_sorted(), "the records are not in time order");
        times.dedup();
        if times.len() > NEEDED {
            // The newest may still change.
            let times = times[times.len() - 1 - NEEDED..times.len() - 1].to_vec();
            return Ok(Sample { token: token.to_owned(), times });
        }
    }
    skip("the history has too few records to tell")
}

pub(super) async fn check(probe: &Probe, infos: &Checked<Vec<Value>>) {
    let rule = Rule("history.order", HISTORY, "A pair's records are well formed and in time order");
    let sample = probe.check(rule, async { sample_history(probe, infos.as_ref()?).await }).await;

    let rule =
        Rule("history.edges", HISTORY, "A range has its records, and one beyond each edge that is not an exact hit");
    let edges = async {
        let sample = sample.as_ref()?;
        let mut times = sample.times(probe, sample.between(1, 0.5), ("to", sample.between(3, 0.5).to_string())).await?;
        times.dedup();
        require!(
            times == sample.times[1..=4],
            "expected the times {:?}, got {:?}",
            &sample.times[1..=4],
            first_few(&times)
        );
        Ok(())
    };
    probe.run(rule, edges).await;

    let rule = Rule("history.nearest", HISTORY, "With `nearest`, only the record nearest to `from` is sent");
    let nearest = async {
        let sample = sample.as_ref()?;
        for (part, nearest) in [(0.25, sample.times[2]), (0.75, sample.times[3])] {
            let times = sample.times(probe, sample.between(2, part), ("nearest", "true".to_owned())).await?;
            require!(times == [nearest], "expected the time {nearest}, got {:?}", first_few(&times));
        }
        Ok(())
    };
    probe.run(rule, nearest).await;

    let rule = Rule("history.inclusive", HISTORY, "A range includes the records that are exactly on its edges");
    let inclusive = async {
        let sample = sample.as_ref()?;
        let times = sample.times(probe, sample.times[1], ("to", sample.times[3].to_string())).await?;
        require!(sample.times[1..=3].iter().all(|time| times.contains(time)), "{:?} lacks one", first_few(&times));
        Ok(())
    };
    probe.run(rule, inclusive).await;

    let rule = Rule("history.deltas", HISTORY, "`ratedelta` and `timedelta` of zero leave nothing out");
    let deltas = async {
        let sample = sample.as_ref()?;
        let request = ask(probe, "history").with("cp", &sample.token).with("ratedelta", 0).with("timedelta", 0);
        let found = records(request.with("from", sample.times[1]).with("to", sample.times[3])).await?;
        require!(
            found.iter().any(|record| time(record) == sample.times[2]),
            "the record at {} is missing",
            sample.times[2]
        );
        Ok(())
    };
    probe.run(rule, deltas).await;

    let rule = Rule("history.several", HISTORY, "Each of several pairs gets its history");
    let several = async {
        let from = sample.as_ref()?.times[0];
        let mut infos = infos.as_ref()?.clone();
        infos.retain(|info| info["history"].is_number());
        or_skip(infos.get(1), "it needs two pairs with history")?;
        let request =
            ask(probe, "history").with("cp", tokens(&infos).join(",")).with("from", from).with("nearest", true);
        let found = records(request).await?;
        require!(tokens(&found) == tokens(&infos), "asked for {:?}, and got {:?}", tokens(&infos), tokens(&found));
        Ok(())
    };
    probe.run(rule, several).await;
}

fn first_few(times: &[f64]) -> &[f64] {
    &times[..times.len().min(8)]
}
