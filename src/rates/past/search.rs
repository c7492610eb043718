//! Finds one pair's rate at each of many times.
//!
//! It tries the pair itself and then each route to it, and on each of those every source in turn, always for only the
//! times that are still open. It goes through them twice: first for what is already held, and then fetching. So a
//! second run makes no request for a row that the first one settled.

use super::PastRate;
use super::fetcher::Fetcher;
use crate::rates::cache::{Point, Times};
use crate::rates::cross::{Hop, Route, Via, shown_rate, sources_of};
use crate::rates::exact::Ratio;
use crate::rates::{RateLeg, RatePair, no_rate};
use crate::{Decimal, Error, ErrorKind, Result, Timestamp};

/// What one lookup found, for each of the times that it was for.
struct Lookup {
    hop: Hop,
    source: String,
    points: Vec<Point>,
}

/// Where a time's rate is among the lookups.
#[derive(Clone, Copy, PartialEq)]
struct Place {
    lookup: u32,
    point: u32,
}

const NOWHERE: Place = Place { lookup: 0, point: u32::MAX };

/// One leg of a time's rate.
#[derive(Clone, Copy)]
pub(super) struct Leg<'a> {
    pub(super) point: Point,
    pub(super) source: &'a str,
    hop: &'a Hop,
}

/// What a search came to.
pub(super) struct Prices {
    pair: RatePair,
    times: Times,
    lookups: Vec<Lookup>,
    /// Each time's first leg. `second_legs` is empty until some time has one.
    first_legs: Vec<Place>,
    second_legs: Vec<Place>,
    failures: Vec<Error>,
}

impl Prices {
    #[inline]
    fn leg_at(&self, place: Place) -> Option<Leg<'_>> {
        let lookup = self.lookups.get(place.lookup as usize)?;
        Some(Leg { point: *lookup.points.get(place.point as usize)?, source: &lookup.source, hop: &lookup.hop })
    }

    pub(super) fn legs(&self, position: usize) -> impl Iterator<Item = Leg<'_>> {
        let places = [self.first_legs.get(position), self.second_legs.get(position)];
        places.into_iter().flatten().filter_map(|&place| self.leg_at(place))
    }

    /// The time's rate, if a source quoted the pair itself.
    #[inline]
    pub(super) fn quote(&self, position: usize) -> Option<Leg<'_>> {
        let leg = self.leg_at(*self.first_legs.get(position)?)?;
        let has_second_leg = self.second_legs.get(position).is_some_and(|&place| place != NOWHERE);
        if leg.hop.inverted || has_second_leg { None } else { Some(leg) }
    }

    pub(super) fn ratio(&self, position: usize) -> Result<Ratio> {
        if self.legs(position).next().is_none() && !self.pair.is_in_itself() {
            return Err(self.reason(position));
        }
        let legs = self.legs(position).map(|leg| (leg.point.rate, leg.hop.inverted));
        Ratio::of_legs(legs).ok_or_else(|| self.reason(position))
    }

    pub(super) fn rate_time(&self, position: usize) -> Timestamp {
        self.legs(position).map(|leg| leg.point.time).min().unwrap_or(self.times[position])
    }

    pub(super) fn rate(&self, position: usize) -> Result<Decimal> {
        if let Some(quote) = self.quote(position) {
            return Ok(quote.point.rate);
        }
        shown_rate(self.ratio(position)?).ok_or_else(|| no_rate("the cross rate is too small or too large to write"))
    }

    pub(super) fn past_rate(&self, position: usize, pair: &str) -> Result<PastRate> {
        let shown = |leg: Leg<'_>| leg.hop.leg(leg.point.rate, leg.point.time, vec![leg.source.to_owned()]);
        let legs: Vec<RateLeg> = self.legs(position).map(shown).collect();
        Ok(PastRate {
            pair: pair.to_owned(),
            rate: self.rate(position)?,
            time: self.rate_time(position),
            sources: sources_of(&legs),
            legs: if self.quote(position).is_some() { Vec::new() } else { legs },
        })
    }

    /// Why a time has no rate. A failure that may pass comes first, since then it is worth running again.
    fn reason(&self, position: usize) -> Error {
        let time = self.times[position];
        let what = format!("no source has a rate for {}/{} at {time}", self.pair.base(), self.pair.quote());
        if time > Timestamp::now() {
            return no_rate(format!("{what}, which is in the future"));
        }
        let causes: String = self.failures.iter().map(|failure| format!("; {failure}")).collect();
        let Some(passing) = self.failures.iter().find(|failure| failure.is_outage()) else {
            return no_rate(format!("{what}{causes}"));
        };
        passing.clone().with(|details| {
            details.detail = format!("{what} yet{causes}");
            details.operation = None;
            details.host = None;
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Pass {
    Held,
    Fetched,
}

pub(super) struct Search {
    prices: Prices,
    routes: Vec<Route>,
}

impl Search {
    pub(super) fn new(pair: RatePair, times: Times, via: Option<&Via>) -> Self {
        let mut routes = vec![vec![vec![Hop { pair: pair.clone(), inverted: false }]]];
        routes.extend(via.into_iter().flat_map(|via| via.routes(&pair)));
        let first_legs = vec![NOWHERE; times.len()];
        let prices =
            Prices { pair, times, lookups: Vec::new(), first_legs, second_legs: Vec::new(), failures: Vec::new() };
        Self { prices, routes }
    }

    /// Fails only if a cache cannot be used.
    pub(super) async fn run(self, fetcher: &mut Fetcher<'_>) -> Result<Prices> {
        self.make(&[Pass::Held, Pass::Fetched], fetcher).await
    }

    /// Chooses again among what is held now, as the next run will. A later fetch may have filled an earlier source.
    pub(super) async fn choose_again(earlier: Prices, via: Option<&Via>, fetcher: &mut Fetcher<'_>) -> Result<Prices> {
        let mut search = Self::new(earlier.pair, earlier.times, via);
        search.prices.failures = earlier.failures;
        search.make(&[Pass::Held], fetcher).await
    }

    async fn make(mut self, passes: &[Pass], fetcher: &mut Fetcher<'_>) -> Result<Prices> {
        if self.prices.pair.is_in_itself() {
            return Ok(self.prices);
        }
        let mut open: Vec<usize> = (0..self.prices.times.len()).collect();
        let routes = std::mem::take(&mut self.routes);
        for &pass in passes {
            for route in &routes {
                self.follow(route, &open, pass, fetcher).await?;
                open.retain(|&position| self.prices.first_legs[position] == NOWHERE);
            }
        }
        Ok(self.prices)
    }

    /// Settles those of the `open` times for which every step of `route` has a rate.
    async fn follow(&mut self, route: &Route, open: &[usize], pass: Pass, fetcher: &mut Fetcher<'_>) -> Result<()> {
        let firsts = self.take_step(&route[0], open.to_vec(), pass, fetcher).await?;
        let Some(second_step) = route.get(1) else {
            for (position, place) in firsts {
                self.prices.first_legs[position] = place;
            }
            return Ok(());
        };
        let halfway = firsts.iter().map(|&(position, _)| position).collect();
        let seconds = self.take_step(second_step, halfway, pass, fetcher).await?;
        if !seconds.is_empty() {
            self.prices.second_legs.resize(self.prices.times.len(), NOWHERE);
        }
        for (position, place) in seconds {
            self.prices.second_legs[position] = place;
        }
        for (position, place) in firsts {
            if self.prices.second_legs.get(position).is_some_and(|&second| second != NOWHERE) {
                self.prices.first_legs[position] = place;
            }
        }
        Ok(())
    }

    /// Those of the `open` times for which some source has a rate on one of the `step`'s hops, each with its place.
    async fn take_step(
        &mut self,
        step: &[Hop],
        mut open: Vec<usize>,
        pass: Pass,
        fetcher: &mut Fetcher<'_>,
    ) -> Result<Vec<(usize, Place)>> {
        let mut settled = Vec::with_capacity(open.len());
        // What one source holds must not be fetched from an earlier one, which may never have it.
        let passes: &[Pass] = if pass == Pass::Held { &[Pass::Held] } else { &[Pass::Held, Pass::Fetched] };
        for &pass in passes {
            for hop in step {
                for source in 0..fetcher.caches.len() {
                    if open.is_empty() {
                        return Ok(settled);
                    }
                    let points = self.look_up(hop, source, &open, pass, fetcher).await?;
                    let lookup = self.prices.lookups.len() as u32;
                    let mut still_open = Vec::new();
                    for (index, &position) in open.iter().enumerate() {
                        if points[index].has_rate() {
                            settled.push((position, Place { lookup, point: index as u32 }));
                        } else {
                            still_open.push(position);
                        }
                    }
                    if still_open.len() < open.len() {
                        let source = fetcher.caches[source].source().name();
                        self.prices.lookups.push(Lookup { hop: hop.clone(), source, points });
                    }
                    open = still_open;
                }
            }
        }
        Ok(settled)
    }

    async fn look_up(
        &mut self,
        hop: &Hop,
        source: usize,
        open: &[usize],
        pass: Pass,
        fetcher: &mut Fetcher<'_>,
    ) -> Result<Vec<Point>> {
        let all = &self.prices.times;
        // Positions that come from an earlier step are not in order.
        let times = if open.len() == all.len() && open.is_sorted() {
            all.clone()
        } else {
            Times::new(Vec::from_iter(open.iter().map(|&position| all[position])))
        };
        let pair = hop.pair.to_string();
        if pass == Pass::Fetched {
            match fetcher.fetch(source, &pair, times.to_vec()).await {
                Err(error) if error.kind() == ErrorKind::Storage => return Err(error),
                Err(error) if !self.prices.failures.contains(&error) => self.prices.failures.push(error),
                _ => {}
            }
        }
        fetcher.caches[source].points_at(&pair, times).await
    }
}
