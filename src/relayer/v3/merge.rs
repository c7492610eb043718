//! One order book from many relayers, none of which is trusted.
//!
//! [`merge_books`] fetches every relayer's book at once, within a time and a number of orders for each. It then drops
//! what cannot be traded, checks each signature, keeps each order once and sorts by price. No relayer can hide another's
//! order by listing a forged copy, and a relayer that fails is named in the result.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use futures::future::join_all;
use tracing::{Instrument, info_span};

use super::asset_data::refuse_addresses;
use super::client::ORDER_BOOK;
use super::verify_all::verify_all;
use super::{Client, Order, OrderRecord};
use crate::macros::setters;
use crate::relayer::price::{Priced, sort_by_price};
use crate::relayer::{B256, Bytes, Side, SignatureCheck, U256};
use crate::runtime::task::blocking;
use crate::{Error, ErrorKind, Limit, Result};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const DEFAULT_MAX_ORDERS: u64 = 100_000;
/// A real order has about 700 bytes besides its fixed fields. Any order may have this many, and a book so many more.
const USUAL_ORDER_BYTES: usize = 2 << 10;
const MAX_EXCESS_BYTES: usize = 64 << 20;
/// What keeping one field of metadata costs besides its text.
const FIELD_OVERHEAD_BYTES: usize = 64;

/// Bounds on a merge, so that no relayer can hold it up or swamp it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct MergeOptions {
    /// Keeps only the orders of this chain.
    pub chain_id: Option<u64>,
    /// How long each relayer has for its whole book. Default: 30 s.
    pub timeout: Option<Duration>,
    /// The most orders taken from one relayer. Default: 100,000.
    pub max_orders: Option<u64>,
}

impl MergeOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    setters!(chain_id: u64, timeout: Duration, max_orders: u64);
}

/// The orders of several relayers, each once, best price first. The counts are of distinct orders.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// use walletwire::relayer::v3::{Client, MergeOptions, erc20_asset_data, merge_books};
/// use walletwire::sandbox::demo::{BASE_TOKEN, CHAIN_ID, QUOTE_TOKEN};
///
/// let relayers = [Client::new(&sandbox.urls().relayer_v3)?];
/// let base = erc20_asset_data(BASE_TOKEN);
/// let quote = erc20_asset_data(QUOTE_TOKEN);
/// let book = merge_books(&relayers, base, quote, MergeOptions::new().chain_id(CHAIN_ID)).await?;
///
/// assert!(book.failures.is_empty());
/// assert!(book.asks[0].signature_check.is_valid());
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct MergedBook {
    /// Orders that buy the base asset, highest price first.
    pub bids: Vec<MergedOrder>,
    /// Orders that sell it, lowest price first.
    pub asks: Vec<MergedOrder>,
    /// How many were dropped for a bad signature.
    pub forged: u64,
    /// How many were dropped because they had expired.
    pub expired: u64,
    /// How many were dropped for being of another market or chain, or for an amount of zero.
    pub unusable: u64,
    /// The relayers whose book is missing or incomplete.
    pub failures: Vec<RelayerFailure>,
}

/// An order of a merged book.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct MergedOrder {
    /// Its hash.
    pub hash: B256,
    /// The order, with the metadata of the relayer that says that the least of it is left, or else of the first.
    pub record: OrderRecord,
    /// Valid, or in need of the chain. A relayer can invent orders of the second kind.
    pub signature_check: SignatureCheck,
    /// The base URLs of the relayers that list it.
    pub relayers: Vec<String>,
}

impl Priced for MergedOrder {
    fn rank(&self) -> impl Ord + use<> {
        self.record.rank()
    }
}

/// Why one relayer's book is missing or incomplete.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct RelayerFailure {
    /// Its base URL.
    pub relayer: String,
    /// What went wrong.
    pub error: Error,
}

/// Fetches one book from all `relayers` at once, verifies every order and merges them.
///
/// A relayer that fails is reported in the result, and what it sent before is kept. The call fails only when every
/// relayer fails with nothing sent, since that is not an empty book.
pub async fn merge_books(relayers: &[Client], base: Bytes, quote: Bytes, options: MergeOptions) -> Result<MergedBook> {
    if relayers.is_empty() {
        return Err(Error::invalid_argument("relayers", "give at least one"));
    }
    refuse_addresses([("base", &base), ("quote", &quote)])?;
    let fetches = relayers.iter().map(|relayer| fetch_book(relayer, &base, &quote, &options));
    let books = join_all(fetches).instrument(info_span!("relayer.v3.merge_books")).await;
    if books.iter().all(|book| book.records.is_empty() && book.error.is_some()) {
        let errors: Vec<Error> = books.into_iter().filter_map(|book| book.error).collect();
        return Err(Error::all_failed("relayer", &errors).during("relayer.v3.merge_books"));
    }
    blocking(move || Ok(merge(books, &base, &quote, options.chain_id))).await
}

struct Book {
    relayer: String,
    records: Vec<OrderRecord>,
    error: Option<Error>,
}

async fn fetch_book(client: &Client, base: &Bytes, quote: &Bytes, options: &MergeOptions) -> Book {
    let allowed = options.timeout.unwrap_or(DEFAULT_TIMEOUT);
    let max_orders = options.max_orders.unwrap_or(DEFAULT_MAX_ORDERS);
    // Forged orders are counted later; here they must not end the stream.
    let mut entries = client.with_verify(false).order_book(base.clone(), quote.clone());
    let mut records = Vec::new();
    let reading = async {
        let mut excess_bytes = 0;
        while let Some(entry) = entries.try_next().await? {
            if records.len() as u64 >= max_orders {
                return Err(Error::exceeded(Limit::Orders, max_orders, "the book"));
            }
            excess_bytes += variable_bytes(&entry.record).saturating_sub(USUAL_ORDER_BYTES);
            if excess_bytes > MAX_EXCESS_BYTES {
                records.clear();
                return Err(Error::exceeded(Limit::BookBytes, MAX_EXCESS_BYTES, "the extra data in the book's orders"));
            }
            records.push(entry.record);
        }
        Ok(())
    };
    let endpoint = &client.0.endpoint;
    let error = match tokio::time::timeout(allowed, reading).await {
        Ok(outcome) => outcome.err(),
        Err(_) => {
            endpoint.retire_connections("a book timed out");
            Some(Error::new(ErrorKind::Timeout, format!("the book did not arrive within {allowed:?}")))
        }
    };
    let error = error.map(|error| endpoint.add_context(ORDER_BOOK, error));
    if let Some(error) = &error {
        tracing::warn!(%error, "a relayer's book is missing or incomplete");
    }
    Book { relayer: endpoint.identity(), records, error }
}

/// The size of the parts of a record that a relayer can make as long as it likes.
fn variable_bytes(OrderRecord { order, meta_data, extra }: &OrderRecord) -> usize {
    let fields = meta_data.iter().chain(extra.iter()).chain(order.extra.iter());
    let in_fields: usize = fields.map(|(name, value)| name.len() + value.as_str().len() + FIELD_OVERHEAD_BYTES).sum();
    let assets =
        [&order.maker_asset_data, &order.taker_asset_data, &order.maker_fee_asset_data, &order.taker_fee_asset_data];
    in_fields + assets.iter().map(|data| data.len()).sum::<usize>() + order.signature.len()
}

/// A tradable order as one relayer listed it. Its signature has not been checked.
struct Listed {
    /// The relayer's position among those asked.
    relayer: usize,
    hash: B256,
    side: Side,
    record: OrderRecord,
}

fn merge(books: Vec<Book>, base: &Bytes, quote: &Bytes, chain_id: Option<u64>) -> MergedBook {
    let mut merged = MergedBook::default();
    let mut relayers = Vec::new();
    let mut listed = Vec::new();
    let mut expired = HashSet::new();
    let mut unusable = HashSet::new();
    for Book { relayer, records, error } in books {
        for record in records {
            let order = &record.order;
            let hash = record.order.hash();
            let tradable = chain_id.is_none_or(|chain| chain == order.chain_id)
                && !order.maker_asset_amount.is_zero()
                && !order.taker_asset_amount.is_zero();
            match order.side(base, quote) {
                Some(side) if tradable => {
                    if order.is_expired() {
                        expired.insert(hash);
                    } else {
                        listed.push(Listed { relayer: relayers.len(), hash, side, record });
                    }
                }
                _ => {
                    unusable.insert(hash);
                }
            }
        }
        if let Some(error) = error {
            merged.failures.push(RelayerFailure { relayer: relayer.clone(), error });
        }
        relayers.push(relayer);
    }

    let (verdicts, forged) = check_signatures(&listed);
    let mut genuine: Vec<_> = listed.into_iter().zip(verdicts).collect();
    genuine.retain(|(_, verdict)| *verdict != SignatureCheck::Invalid);
    // Brings the copies of each order together, still in the relayers' order.
    genuine.sort_by_cached_key(|(listed, _)| listed.hash);
    for (Listed { relayer, hash, side, record }, signature_check) in genuine {
        let orders = if side == Side::Bid { &mut merged.bids } else { &mut merged.asks };
        let relayer = &relayers[relayer];
        let Some(known) = orders.last_mut().filter(|known| known.hash == hash) else {
            orders.push(MergedOrder { hash, record, signature_check, relayers: vec![relayer.clone()] });
            continue;
        };
        // An order is only ever filled further, so the relayer with the least left has the latest news.
        let remaining = |record: &OrderRecord| record.remaining_taker_amount().unwrap_or(U256::MAX);
        if remaining(&record) < remaining(&known.record) {
            known.record.meta_data = record.meta_data;
        }
        // A signature that we could check is worth more than one that needs the chain.
        if signature_check.is_valid() && !known.signature_check.is_valid() {
            known.record.order = record.order;
            known.signature_check = signature_check;
        }
        if !known.relayers.contains(relayer) {
            known.relayers.push(relayer.clone());
        }
    }
    sort_by_price(&mut merged.bids);
    sort_by_price(&mut merged.asks);
    MergedBook { forged, expired: expired.len() as u64, unusable: unusable.len() as u64, ..merged }
}

/// The verdict on each order, and how many distinct ones are forged. Copies are checked once.
fn check_signatures(listed: &[Listed]) -> (Vec<SignatureCheck>, u64) {
    let mut distinct: Vec<(B256, &Order)> = Vec::new();
    // For each listed order, its position in `distinct`.
    let mut positions = Vec::with_capacity(listed.len());
    // By hash and signature, so that a forged copy neither hides the real order nor passes for it.
    let mut seen = HashMap::with_capacity(listed.len());
    for Listed { hash, record, .. } in listed {
        let position = seen.entry((*hash, &record.order.signature)).or_insert_with(|| {
            distinct.push((*hash, &record.order));
            distinct.len() - 1
        });
        positions.push(*position);
    }
    let verdicts = verify_all(&distinct);
    let forged = verdicts.iter().filter(|&&verdict| verdict == SignatureCheck::Invalid).count() as u64;
    (positions.into_iter().map(|position| verdicts[position]).collect(), forged)
}
