//! Loopback servers that keep to each service's documented windows, steps and limits.

use std::sync::{Arc, Mutex};

use serde_json::json;
use tempfile::TempDir;
use walletwire::Timestamp;
use walletwire::rates::{Bip171, Client, HistoryCache, RateSource};

use super::{DAY, HOUR};
use crate::support::mock::Request;
use crate::support::*;

pub fn now() -> i64 {
    Timestamp::now().unix_seconds()
}

pub fn days_ago(days: i64) -> i64 {
    (now() / DAY - days) * DAY
}

pub fn dated(reply: Reply, seconds: i64) -> Reply {
    reply.header("date", httpdate::fmt_http_date(at(seconds).into()))
}

fn number(request: &Request, name: &str) -> i64 {
    request.parameter(name).unwrap().parse::<f64>().unwrap() as i64
}

/// A cache in a folder of its own, in which the rate of each record is that record's time.
pub struct Cached {
    pub folder: TempDir,
    pub cache: HistoryCache,
}

impl Cached {
    pub fn new(source: impl RateSource) -> Self {
        let folder = TempDir::new().unwrap();
        Self { cache: HistoryCache::new(folder.path().join("rates"), source), folder }
    }

    /// With a version 1 file that has records at `times` and claims the range from `start` to `end`.
    pub fn version_1(source: impl RateSource, times: impl IntoIterator<Item = i64>, start: i64, end: i64) -> Self {
        let lines: Vec<String> = times.into_iter().map(|time| line(time, &time.to_string())).collect();
        let ranges = json!([{"cp": "XBTUSD", "from": start, "to": end}]);
        let index = json!({"version": 1, "source": source.name(), "records": lines.len(), "appending": false, "ranges": ranges});
        let cached = Self::new(source);
        std::fs::write(cached.folder.path().join("rates"), lines.concat()).unwrap();
        std::fs::write(cached.folder.path().join("rates.index"), index.to_string()).unwrap();
        cached
    }

    pub async fn sync(&self, start: i64, end: impl Into<Option<i64>>) -> walletwire::Result<u64> {
        soon(self.cache.sync("XBTUSD", at(start), end.into().map(at))).await
    }

    pub async fn rate(&self, time: i64) -> Option<i64> {
        let record = self.cache.rate_at("XBTUSD", at(time)).await.unwrap()?;
        Some(record.rates.preferred().unwrap().try_into().unwrap())
    }
}

pub fn line(time: i64, rate: &str) -> String {
    format!("{{\"cp\":\"XBTUSD\",\"time\":{time},\"rates\":{{\"typical\":{rate}}}}}\n")
}

pub fn every(step: i64, start: i64, end: i64) -> impl Iterator<Item = i64> + Clone {
    (start..=end).step_by(step as usize)
}

type History = Box<dyn FnMut(i64, i64) -> Reply + Send>;

/// A BIP 171 server whose history a test can change.
pub struct Archive {
    pub mock: Mock,
    history: Arc<Mutex<History>>,
}

impl Archive {
    pub async fn answering(history: impl FnMut(i64, i64) -> Reply + Send + 'static) -> Self {
        let history: Arc<Mutex<History>> = Arc::new(Mutex::new(Box::new(history)));
        let script = history.clone();
        let mock = Mock::start(move |request| match request.parameter("mode").unwrap().as_str() {
            "history" => script.lock().unwrap()(number(request, "from"), number(request, "to")),
            "rate" => Reply::new(501, ""),
            _ => Reply::ok(r#"{"cp":"XBTUSD","quote":"USD","base":"XBT"}"#),
        });
        Self { mock: mock.await, history }
    }

    pub async fn of(times: impl IntoIterator<Item = i64>) -> Self {
        Self::answering(holding(times)).await
    }

    pub fn becomes(&self, history: impl FnMut(i64, i64) -> Reply + Send + 'static) {
        *self.history.lock().unwrap() = Box::new(history);
    }

    pub fn source(&self) -> Bip171 {
        Bip171::new(Client::builder(&self.mock.url).http(quick().max_retries(0).build().unwrap()).build().unwrap())
    }
}

/// The times from `start` to `end`, and the neighbour of an end that has none.
pub fn with_edges(times: &[i64], start: i64, end: i64) -> &[i64] {
    let first = times.partition_point(|&time| time <= start).saturating_sub(1);
    &times[first..times.len().min(times.partition_point(|&time| time < end) + 1)]
}

pub fn lines(times: &[i64]) -> Reply {
    Reply::ok(times.iter().map(|&time| line(time, &time.to_string())).collect::<String>())
}

pub fn holding(times: impl IntoIterator<Item = i64>) -> impl FnMut(i64, i64) -> Reply + Send + 'static {
    let times: Vec<i64> = times.into_iter().collect();
    move |start, end| lines(with_edges(&times, start, end))
}

/// Gives its newest 720 candles, however old `since` is. Its clock is `ahead` of this machine's.
pub async fn kraken(ahead: i64) -> Mock {
    Mock::start(move |request| {
        if request.path() != "/0/public/OHLC" {
            return dated(Reply::json(r#"{"error":[],"result":{"XXBTZUSD":{"c":["1"]}}}"#), now() + ahead);
        }
        let step = number(request, "interval") * 60;
        let newest = (now() + ahead) / step * step;
        let times = every(step, newest - 719 * step, newest).filter(|&time| time > number(request, "since"));
        let candles: Vec<_> = times.map(|time| json!([time, time.to_string(), "1", "1", "1"])).collect();
        dated(Reply::json(json!({"error": [], "result": {"XXBTZUSD": candles, "last": newest}})), now() + ahead)
    })
    .await
}

/// Refuses a `from` over 365 days old. Its points are daily for a range over 90 days, and otherwise hourly.
pub async fn coingecko() -> Mock {
    Mock::start(|request| {
        let from = number(request, "from");
        let to = number(request, "to").min(now());
        if from < now() - 365 * DAY {
            let status = json!({"error_code": 10012, "error_message": "limited to the past 365 days"});
            return Reply::new(401, json!({"error": {"status": status}}).to_string());
        }
        let step = if to - from > 90 * DAY { DAY } else { HOUR };
        let points: Vec<_> =
            every(step, (from + step - 1) / step * step, to).map(|time| [time * 1_000, time]).collect();
        Reply::json(json!({"prices": points}))
    })
    .await
}

/// Answers as many requests as `quota` holds, and has no price before `listed`.
pub async fn coinbase(quota: Arc<Mutex<u32>>, listed: i64) -> Mock {
    Mock::start(move |request| {
        let mut quota = quota.lock().unwrap();
        if *quota == 0 {
            return Reply::new(429, r#"{"errors":[{"id":"rate_limit_exceeded","message":"Too many requests"}]}"#);
        }
        *quota -= 1;
        let day: Timestamp = format!("{}T00:00:00Z", request.parameter("date").unwrap()).parse().unwrap();
        let amount = Some(day.unix_seconds()).filter(|&day| day >= listed);
        Reply::json(json!({"data": {"amount": amount.map(|amount| amount.to_string())}}))
    })
    .await
}
