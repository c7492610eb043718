//! Works out the rates that a feed's sources do not quote, along the routes of [`cross`](crate::rates::cross).
//!
//! Each leg is a pair of the feed like any other, with its own failover or median. The legs of all the pairs in a call
//! are asked for together: first as each is usually quoted, and then, where that failed, the other way round.

use std::collections::{HashMap, HashSet};

use super::asker::Call;
use super::{FeedRate, Shared};
use crate::rates::RatePair;
use crate::rates::cross::{Hop, Route, Via, ratio_of, shown_rate, sources_of};
use crate::rates::rate_pair::PairName;
use crate::{Error, Result};

const HOPS_FOR_A_STEP: usize = 2;

type Quotes = HashMap<RatePair, Result<FeedRate>>;

/// A pair with no fresh rate of its own.
struct Lacking {
    position: usize,
    pair: RatePair,
    routes: Vec<Route>,
}

impl Shared {
    /// Replaces each of `rates` that is missing, stale or an earlier cross, where a route gives a better one.
    pub(super) async fn cross_where_lacking(
        &self,
        via: &Via,
        names: &[PairName],
        rates: &mut [Result<FeedRate>],
        call: &Call,
    ) {
        let mut lacking = Vec::new();
        for (position, name) in names.iter().enumerate() {
            if !is_fresh_quote(&rates[position])
                && let Some(pair) = RatePair::recognised(&name.key)
            {
                lacking.push(Lacking { position, routes: via.routes(&pair), pair });
            }
        }

        let mut quotes = Quotes::new();
        for choice in 0..HOPS_FOR_A_STEP {
            let wanted = wanted_pairs(&lacking, &quotes, choice);
            let leg_names: Vec<PairName> = wanted.iter().map(PairName::of).collect();
            quotes.extend(wanted.into_iter().zip(self.quoted_rates(&leg_names, call).await));
        }

        for pair in lacking {
            let own = &mut rates[pair.position];
            match (best_cross(&pair, &quotes), &*own) {
                (Some(cross), Ok(own_rate)) => {
                    *own = self.keep_unless_superseded(&names[pair.position], Ok(cross), own_rate.failures.clone());
                }
                (Some(cross), Err(error)) => {
                    *own = self.keep_unless_superseded(&names[pair.position], Ok(cross), vec![error.clone()]);
                }
                (None, Ok(_)) => {}
                (None, Err(error)) => *own = Err(with_failed_legs(error.clone(), &pair, &quotes)),
            }
        }
    }
}

fn is_fresh_quote(rate: &Result<FeedRate>) -> bool {
    rate.as_ref().is_ok_and(|rate| rate.legs.is_empty() && !rate.is_stale())
}

/// The hop at `choice` of each step that has no fresh rate yet, for each pair that has no fresh cross yet.
fn wanted_pairs(lacking: &[Lacking], quotes: &Quotes, choice: usize) -> Vec<RatePair> {
    let mut seen = HashSet::new();
    let mut wanted = Vec::new();
    for pair in lacking.iter().filter(|pair| best_cross(pair, quotes).is_none_or(|cross| cross.is_stale())) {
        for step in pair.routes.iter().flatten() {
            let is_made = step.iter().any(|hop| quotes.get(&hop.pair).is_some_and(is_fresh_quote));
            if let Some(hop) = step.get(choice)
                && !is_made
                && !quotes.contains_key(&hop.pair)
                && seen.insert(&hop.pair)
            {
                wanted.push(hop.pair.clone());
            }
        }
    }
    wanted
}

/// The first route that is fresh, or else the first that has rates at all.
fn best_cross(lacking: &Lacking, quotes: &Quotes) -> Option<FeedRate> {
    let crosses = lacking.routes.iter().filter_map(|route| cross_along(route, &lacking.pair, quotes));
    crosses.min_by_key(FeedRate::is_stale)
}

fn best_hop<'a>(step: &'a [Hop], quotes: &'a Quotes) -> Option<(&'a Hop, &'a FeedRate)> {
    let quoted = step.iter().filter_map(|hop| Some((hop, quotes.get(&hop.pair)?.as_ref().ok()?)));
    // A leg that is itself worked out has been rounded, and one from the future has no known age.
    quoted
        .filter(|(_, rate)| rate.legs.is_empty() && !rate.is_from_the_future())
        .min_by_key(|(_, rate)| rate.is_stale())
}

fn cross_along(route: &Route, pair: &RatePair, quotes: &Quotes) -> Option<FeedRate> {
    let hops: Vec<(&Hop, &FeedRate)> = route.iter().map(|step| best_hop(step, quotes)).collect::<Option<_>>()?;
    let legs: Vec<_> = hops.iter().map(|(hop, rate)| hop.leg(rate.rate, rate.time, rate.sources.clone())).collect();
    let oldest = hops.iter().map(|(_, rate)| *rate).min_by_key(|rate| rate.time)?;
    // It is stale as soon as either leg is.
    let fresh_until = hops.iter().map(|(_, rate)| rate.time + rate.max_age).min()?;
    Some(FeedRate {
        rate: shown_rate(ratio_of(&legs)?)?,
        max_age: fresh_until.since(oldest.time),
        sources: sources_of(&legs),
        asset: Some(pair.base().to_owned()),
        legs,
        ..oldest.clone()
    })
}

fn with_failed_legs(error: Error, lacking: &Lacking, quotes: &Quotes) -> Error {
    let failed_steps =
        lacking.routes.iter().filter(|route| route.len() > 1).flatten().filter(|step| best_hop(step, quotes).is_none());
    let causes: Vec<&Error> = failed_steps.filter_map(|step| quotes.get(&step.first()?.pair)?.as_ref().err()).collect();
    error.with(|details| {
        for cause in causes {
            details.retryable |= cause.is_retryable();
            details.detail += &format!("; and for a leg of a cross rate, {cause}");
        }
    })
}
