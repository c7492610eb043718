//! Frankfurter as a [`RateSource`]: central banks' daily rates between currencies, with no key.
//!
//! It rounds to a fixed number of places, so a small rate has few digits. This module asks with the stronger currency
//! as the base, and turns the rate round.

use std::collections::HashMap;
use std::time::Duration;

use futures::future::join_all;
use tracing::Instrument;

use super::service::{AssetIds, batch_of_one, distinct, fetch_dated, now_at, reciprocal, record, spot};
use super::{HistoryReach, RateSource, Spot};
use crate::http::clock::server_now;
use crate::http::{Endpoint, Query};
use crate::json::{self, json_object};
use crate::macros::{client_constructors, strings};
use crate::rates::assets::is_currency;
use crate::rates::by_type::RateNumber;
use crate::rates::periods::DAY;
use crate::rates::{RatePair, RateRecord, no_rate};
use crate::{Decimal, Error, Http, ItemStream, RawJson, Result, Timestamp, async_trait};

/// A day's rate counts from this time, when the ECB publishes in summer. That morning, it did not exist yet.
const TIME_OF_PUBLICATION: &str = "T14:00:00Z";
/// Easter leaves five days between two rates.
const LONGEST_PAUSE: Duration = Duration::from_secs(6 * 86_400);
/// It may refuse a range of over five years.
const LONGEST_RANGE: Duration = Duration::from_secs(4 * 365 * 86_400);
/// A smaller rate comes with fewer than five digits.
const LEAST_PRECISE_RATE: Decimal = Decimal::from_parts(1, 0, 0, false, 1);
/// Nearly every other currency is worth less than these.
const STRONG_CURRENCIES: [&str; 4] = ["CHF", "EUR", "GBP", "USD"];

/// Frankfurter: one rate for each working day between any two currencies, mostly as the second leg of a cross rate.
///
/// These are reference rates, which nobody trades at. A feed takes one for current for six days, unless its `max_age`
/// says otherwise.
///
/// ```
/// use walletwire::rates::{Frankfurter, RateSource};
///
/// let ecb = Frankfurter::new(Frankfurter::URL)?.with_providers(["ECB"]); // nothing is sent yet
/// assert_eq!(ecb.name(), "frankfurter");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Frankfurter {
    endpoint: Endpoint,
    ids: AssetIds,
    providers: Vec<String>,
}

/// One request's base and one of its quotes, and whether the pair that is wanted is the other way round.
#[derive(Clone)]
struct Question {
    base: String,
    quote: String,
    is_turned: bool,
}

impl Question {
    fn turned(&self) -> Self {
        Self { base: self.quote.clone(), quote: self.base.clone(), is_turned: !self.is_turned }
    }

    fn is_answered_by(&self, row: &Row) -> bool {
        row.base == self.base && row.quote == self.quote
    }

    fn wanted_rate(&self, row: &Row) -> Option<RateNumber> {
        if self.is_turned { reciprocal(row.rate.0) } else { Some(RateNumber(row.rate.0)) }
    }
}

struct Row {
    date: String,
    base: String,
    quote: String,
    rate: RateNumber,
}

json_object!(Row { date: "date", base: "base", quote: "quote", rate: "rate" });

impl Row {
    fn time(&self) -> Result<Timestamp> {
        Timestamp::parse(&format!("{}{TIME_OF_PUBLICATION}", self.date))
            .map_err(|why| json::under("date", Error::decode(why)))
    }

    fn is_coarse(&self) -> bool {
        self.rate.0 < LEAST_PRECISE_RATE
    }
}

/// The latest rows of each base and quote, or why there are none.
type Latest = HashMap<[String; 2], Result<Option<Row>>>;

impl Frankfurter {
    /// The service's public base URL.
    pub const URL: &str = "https://api.frankfurter.dev";

    client_constructors!(&["v2"], |endpoint| Ok(Self { endpoint, ids: AssetIds::default(), providers: Vec::new() }));

    /// Takes the rates of these banks alone, such as `ECB`. By default Frankfurter blends all that it has.
    #[must_use]
    pub fn with_providers(self, providers: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { providers: distinct(strings(providers)), ..self }
    }

    /// Says that `code` is the currency with that `id`, as in `with_asset("RON", "RON")` for the leu and not the coin.
    #[must_use]
    pub fn with_asset(mut self, code: &str, id: impl Into<String>) -> Self {
        self.ids.insert(code, id.into());
        self
    }

    fn question(&self, pair: &str) -> Result<Question> {
        let pair: RatePair = pair.parse()?;
        self.ids.refuse_if_coin_and_currency("Frankfurter", pair.base())?;
        let name = |code: &str| match self.ids.get(code) {
            Some(id) => Ok(id.to_ascii_uppercase()),
            None if is_currency(code) => Ok(code.to_owned()),
            None => Err(no_rate(format!("Frankfurter prices only currencies, not {code}"))),
        };
        let question = Question { base: name(pair.base())?, quote: name(pair.quote())?, is_turned: false };
        let is_strong = |code: &String| STRONG_CURRENCIES.contains(&code.as_str());
        Ok(if is_strong(&question.quote) && !is_strong(&question.base) { question.turned() } else { question })
    }

    async fn rows(&self, operation: &'static str, query: Query) -> Result<Vec<Row>> {
        let query = query.with_list("providers", "providers", &self.providers)?;
        let call = self.endpoint.get(operation, &["rates"]).query(&query);
        let rows: Vec<RawJson> = fetch_dated(call, |body, _| json::decode(body)).await?;
        // A row that has no rate, or cannot be read, leaves only its own currency and day without one.
        Ok(rows.iter().filter_map(|row| row.read_as().ok()).collect())
    }

    /// One request for each base.
    async fn latest(&self, questions: &[Question]) -> Latest {
        let bases = distinct(questions.iter().map(|question| question.base.clone()));
        let of_base = |base: &String| {
            let asked = questions.iter().filter(|question| question.base == *base);
            self.latest_of(base.clone(), distinct(asked.map(|question| question.quote.clone())))
        };
        join_all(bases.iter().map(of_base)).await.into_iter().flatten().collect()
    }

    async fn latest_of(&self, base: String, quotes: Vec<String>) -> Latest {
        let mut latest = Latest::new();
        let mut lists = vec![quotes.as_slice()];
        while let Some(list) = lists.pop() {
            let query = Query::default().with("base", &base).with("quotes", list.join(","));
            let mut reply = self.rows("frankfurter.spot", query).await;
            if reply.as_ref().is_err_and(is_unknown_currency) {
                if list.len() > 1 {
                    let (first, second) = list.split_at(list.len() / 2);
                    lists.extend([first, second]);
                    continue;
                }
                reply = Ok(Vec::new());
            }
            for quote in list {
                let newest = |rows: &mut Vec<Row>| {
                    let ours = rows.extract_if(.., |row| row.base == base && row.quote == *quote);
                    ours.max_by(|one, other| one.date.cmp(&other.date))
                };
                latest.insert([base.clone(), quote.clone()], reply.as_mut().map(newest).map_err(|error| error.clone()));
            }
        }
        latest
    }

    async fn range(&self, question: &Question, from: Timestamp, to: Timestamp) -> Result<Vec<Row>> {
        let query = Query::default()
            .with("base", &question.base)
            .with("quotes", &question.quote)
            .with("from", format!("{from:.10}"))
            .with("to", format!("{to:.10}"));
        match self.rows("frankfurter.history", query).await {
            Err(error) if is_unknown_currency(&error) => {
                Err(no_rate("Frankfurter does not have that pair, for those days"))
            }
            rows => Ok(rows?.into_iter().filter(|row| question.is_answered_by(row)).collect()),
        }
    }

    /// The records from `start` to `end`, with one on each side, which shows that a weekend at either end is no hole.
    async fn records(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<Vec<RateRecord>> {
        let mut question = self.question(pair)?;
        let now = now_at(&self.endpoint);
        let mut from = (start - LONGEST_PAUSE).max(Timestamp::from_unix_seconds(0));
        let last_day = (end + LONGEST_PAUSE).min(now);
        let mut records = Vec::new();
        while from <= last_day {
            let to = (from + LONGEST_RANGE + LONGEST_PAUSE * 2).min(last_day);
            let mut rows = self.range(&question, from, to).await?;
            if !rows.is_empty() && rows.iter().all(Row::is_coarse) {
                question = question.turned();
                rows = self.range(&question, from, to).await?;
            }
            for row in rows {
                records.extend(record(pair, row.time()?, question.wanted_rate(&row)));
            }
            from = to + DAY;
        }

        records.sort_by_key(|record| record.time);
        records.dedup_by_key(|record| record.time);
        records.retain(|record| record.time <= now);
        records.truncate(records.partition_point(|record| record.time < end) + 1);
        let first = records.partition_point(|record| record.time <= start).saturating_sub(1);
        Ok(records.split_off(first))
    }
}

fn is_unknown_currency(error: &Error) -> bool {
    matches!(error.status(), Some(404 | 422))
}

fn row_for<'a>(latest: &'a Latest, question: &Question) -> Result<Option<&'a Row>> {
    match latest.get(&[question.base.clone(), question.quote.clone()]) {
        Some(Ok(row)) => Ok(row.as_ref()),
        Some(Err(error)) => Err(error.clone()),
        None => Ok(None),
    }
}

#[async_trait]
impl RateSource for Frankfurter {
    fn name(&self) -> String {
        "frankfurter".to_owned()
    }

    async fn spot(&self, pair: &str) -> Result<Spot> {
        batch_of_one(self, pair).await
    }

    async fn spot_batch(&self, pairs: &[String]) -> Result<Vec<Result<Spot>>> {
        let mut questions: Vec<Result<Question>> = pairs.iter().map(|pair| self.question(pair)).collect();
        let mut latest = self.latest(&Vec::from_iter(questions.iter().flatten().cloned())).await;
        let mut turned = Vec::new();
        for question in questions.iter_mut().flatten() {
            if row_for(&latest, question).is_ok_and(|row| row.is_some_and(Row::is_coarse)) {
                *question = question.turned();
                turned.push(question.clone());
            }
        }
        latest.extend(self.latest(&turned).await);

        let now = now_at(&self.endpoint);
        let answer = |(pair, question): (&String, Result<Question>)| {
            let question = question?;
            let Some(row) = row_for(&latest, &question)? else { return spot(pair, None, now) };
            // Some banks publish earlier in the day, and some for the day after.
            let time = row.time()?;
            let time = if time < now + DAY * 2 { time.min(now) } else { time };
            Ok(Spot { lifetime: Some(LONGEST_PAUSE), ..spot(pair, question.wanted_rate(row), time)? })
        };
        Ok(pairs.iter().zip(questions).map(answer).collect())
    }

    async fn history(&self, pair: &str, start: Timestamp, end: Timestamp) -> Result<ItemStream<RateRecord>> {
        let records = self.records(pair, start, end).instrument(tracing::info_span!("frankfurter.history", pair));
        Ok(ItemStream::from_items(records.await?))
    }

    async fn reach(&self, pair: &str) -> Result<HistoryReach> {
        self.question(pair)?;
        let reach = HistoryReach::new().step_from(Timestamp::from_unix_seconds(0), DAY).longest_quiet(LONGEST_PAUSE);
        Ok(reach.longest_request(LONGEST_RANGE).flat_cost(true))
    }

    fn clock(&self) -> Option<Timestamp> {
        server_now(&self.endpoint)
    }

    fn transport(&self) -> Option<Http> {
        Some(self.endpoint.http().clone())
    }

    fn series_id(&self, pair: &str) -> Option<String> {
        let Ok(asked) = self.question(pair) else { return Some(String::new()) };
        let Question { base, quote, .. } = if asked.is_turned { asked.turned() } else { asked };
        Some([vec![format!("{base}/{quote}")], self.providers.clone()].concat().join(" "))
    }

    fn upstream(&self) -> Option<String> {
        Some("frankfurter".to_owned())
    }
}
