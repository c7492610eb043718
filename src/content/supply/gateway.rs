//! One trustless gateway: asking it for a block or a CAR, and what later fetches should know of it.

use std::sync::Mutex;
use std::time::Duration;

use bytes::Bytes;
use http::header::CONTENT_LENGTH;

use super::failures::Failure;
use super::transfer::Transfer;
use crate::content::file::ByteRange;
use crate::content::formats::block::{Block, BlockId, MAX_BLOCK_BYTES};
use crate::content::formats::car::{CarReader, Section, too_large};
use crate::content::path::Want;
use crate::content::{CAR, RAW_BLOCK};
use crate::http::clock::Moment;
use crate::http::{Body, Call, Endpoint, Query, header_text, media_type};
use crate::runtime::task::lock;
use crate::{Check, Error, ErrorKind, Result, Timestamp};

const OPERATION: &str = "content.fetch";
/// In this order and with repeats, each block comes just when the walk needs it. Any other CAR is read too.
const ACCEPTED_CARS: &str = "application/vnd.ipld.car; version=1; order=dfs; dups=y, application/vnd.ipld.car; q=0.5";
/// How long a gateway that failed is asked last, and one that has no CARs is not asked for any.
const MEMORY: Duration = Duration::from_secs(300);
/// How long the end of a reply is waited for, once it has brought all that was needed.
const END_WAIT: Duration = Duration::from_millis(50);
/// What a section counts for beyond its block. A block that is used counts for the same, so a CAR in order is never ahead.
const SECTION_OVERHEAD_BYTES: usize = 256;

pub(in crate::content) struct Gateway {
    endpoint: Endpoint,
    failed_at: Mutex<Option<Moment>>,
    refused_car_at: Mutex<Option<Moment>>,
}

impl Gateway {
    pub(in crate::content) fn new(endpoint: Endpoint) -> Self {
        Self { endpoint, failed_at: Mutex::default(), refused_car_at: Mutex::default() }
    }

    pub(in crate::content) fn host(&self) -> &str {
        self.endpoint.host()
    }

    pub(super) fn note_failure(&self) {
        *lock(&self.failed_at) = Some(Moment::now());
    }

    pub(super) fn has_failed_lately(&self) -> bool {
        lock(&self.failed_at).is_some_and(|moment| moment.age() < MEMORY)
    }

    pub(super) fn note_no_cars(&self) {
        *lock(&self.refused_car_at) = Some(Moment::now());
    }

    pub(super) fn may_serve_cars(&self) -> bool {
        lock(&self.refused_car_at).is_none_or(|moment| moment.age() >= MEMORY)
    }

    pub(super) async fn block(&self, id: &BlockId, patience: Duration) -> Result<Block, Failure> {
        let query = Query::default().with("format", "raw");
        let call = self.endpoint.get(OPERATION, &["ipfs", &id.to_string()]).query(&query).accept(RAW_BLOCK);
        let body = self.open(call, patience).await?;
        let is_said_to_be_a_block = media_type(body.headers()) == RAW_BLOCK;
        let bytes = read_block(body, patience).await.map_err(|error| self.in_context(error))?;
        match id.hash.check(bytes) {
            Some(block) => Ok(block),
            None if is_said_to_be_a_block => Err(self.in_context(wrong_block(id))),
            None => Err(self.in_context(Error::decode("the reply is not a block, as if it ignored `format=raw`"))),
        }
    }

    pub(super) async fn open_car(&self, want: Want<'_>, patience: Duration) -> Result<Car, Failure> {
        let root = want.root.to_string();
        let mut segments = vec!["ipfs", &root];
        for name in want.path {
            // A gateway would read a slash as the end of the name.
            let name = str::from_utf8(name).ok().filter(|name| !name.contains('/'));
            let unfit = || Failure::Lacks(Error::new(ErrorKind::Unsupported, "a URL cannot hold this path"));
            segments.push(name.ok_or_else(unfit)?);
        }
        let scope = if want.range.is_some() { "entity" } else { "block" };
        let query = Query::default().with("format", "car").with("dag-scope", scope);
        let query = query.with_optional("entity-bytes", want.range.and_then(entity_bytes));
        // Caches often leave `Accept` out of their key, so the query says the same.
        let query = query.with("car-order", "dfs").with("car-dups", "y");

        let call = self.endpoint.get(OPERATION, &segments).query(&query).accept(ACCEPTED_CARS).lasting();
        let body = self.open(call, patience).await?;
        if ![CAR, "application/octet-stream"].contains(&media_type(body.headers()).as_str()) {
            return Err(self.in_context(Error::decode("the reply is not a CAR")));
        }
        Ok(Car {
            endpoint: self.endpoint.clone(),
            transfer: Transfer::new(body, patience),
            reader: CarReader::default(),
            input: Bytes::new(),
            bytes_read: 0,
            bytes_used: 0,
            has_been_useful: false,
        })
    }

    /// Neither waits nor retries, since another gateway may answer at once.
    async fn open(&self, call: Call, patience: Duration) -> Result<Body, Failure> {
        let wait = self.endpoint.quota_wait();
        if !wait.is_zero() {
            let time = Timestamp::now() + wait;
            let error = Error::new(ErrorKind::RateLimited, format!("it has asked for no request until {time}"));
            return Err(self.in_context(error.with(|details| details.retry_at = Some(time))));
        }
        Box::pin(call.timeout(patience).tried_once().open_body()).await.map_err(|error| self.in_context(error))
    }

    pub(super) fn in_context(&self, error: Error) -> Failure {
        judge(self.endpoint.add_context(OPERATION, error))
    }
}

fn judge(error: Error) -> Failure {
    if error.check() == Some(Check::BlockHash) {
        return Failure::Lied(error);
    }
    match (error.kind(), error.status()) {
        // boxo's gateway says 500 for a path that it cannot follow, and may well have the blocks.
        (ErrorKind::Refused, Some(..=501)) if error.status() != Some(408) => Failure::Lacks(error),
        (ErrorKind::Decode | ErrorKind::LimitExceeded, _) => Failure::Lacks(error),
        _ => Failure::Broke(error),
    }
}

/// Whether the failure to get a CAR means that the gateway has none to give, for any content.
pub(super) fn refuses_cars(error: &Error) -> bool {
    error.kind() == ErrorKind::Decode || matches!(error.status(), Some(400 | 406 | 415 | 501))
}

pub(super) fn wrong_block(id: &BlockId) -> Error {
    Error::failed(Check::BlockHash, format_args!("what it sent as {id} has another hash"))
}

/// Both ends are included, and are signed numbers to a gateway.
fn entity_bytes(range: ByteRange) -> Option<String> {
    if range == ByteRange::ALL {
        return None;
    }
    let first = i64::try_from(range.start).unwrap_or(i64::MAX);
    match i64::try_from(range.end) {
        Ok(end) => Some(format!("{first}:{}", (end - 1).max(first))),
        Err(_) => Some(format!("{first}:*")),
    }
}

async fn read_block(body: Body, patience: Duration) -> Result<Bytes> {
    let announced = header_text(body.headers(), CONTENT_LENGTH).and_then(|text| text.parse::<usize>().ok());
    let mut bytes = Vec::with_capacity(announced.unwrap_or(0).min(MAX_BLOCK_BYTES));
    let mut transfer = Transfer::new(body, patience);
    while let Some(chunk) = transfer.chunk().await? {
        if bytes.len() + chunk.len() > MAX_BLOCK_BYTES {
            return Err(too_large());
        }
        bytes.extend_from_slice(&chunk);
    }
    // It is counted by its length wherever it is kept.
    bytes.shrink_to_fit();
    Ok(bytes.into())
}

/// A CAR that is arriving.
pub(super) struct Car {
    endpoint: Endpoint,
    transfer: Transfer,
    reader: CarReader,
    input: Bytes,
    bytes_read: u64,
    /// What the walk has used since this was opened, wherever that came from.
    bytes_used: u64,
    pub(super) has_been_useful: bool,
}

impl Car {
    /// It is only read for a block that is needed, so its end is a failure.
    pub(super) async fn next(&mut self) -> Result<Section, Failure> {
        let section = self.read().await.map_err(|error| judge(self.endpoint.add_context(OPERATION, error)))?;
        self.bytes_read += (section.bytes.len() + SECTION_OVERHEAD_BYTES) as u64;
        Ok(section)
    }

    async fn read(&mut self) -> Result<Section> {
        loop {
            if let Some(section) = self.reader.next(&mut self.input)? {
                return Ok(section);
            }
            self.input = self.transfer.chunk().await?.ok_or_else(|| Error::decode("its CAR ended early"))?;
        }
    }

    pub(super) fn note_used(&mut self, block: &Block) {
        self.bytes_used += block.weight() as u64;
    }

    /// How far it is ahead of the walk. A limit on that ends a CAR that never gets to the point.
    pub(super) fn unused_bytes(&self) -> usize {
        usize::try_from(self.bytes_read.saturating_sub(self.bytes_used)).unwrap_or(usize::MAX)
    }

    /// A connection can carry another request only once the reply has been read whole.
    pub(super) async fn read_to_end(mut self) {
        _ = tokio::time::timeout(END_WAIT, self.transfer.chunk()).await;
    }
}
