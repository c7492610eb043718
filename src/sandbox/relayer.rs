//! The sandbox's two relayers. Each starts with the same signed book, and keeps the orders that it is sent in memory.

use std::sync::{Arc, LazyLock, Mutex};

use super::demo::{BASE_TOKEN, CHAIN_ID, EXCHANGE, FEE_RECIPIENT, QUOTE_TOKEN, Wallet};
use crate::relayer::v3::erc20_asset_data;
use crate::relayer::{Address, B256, BookPage, Bytes, Page, PageRequest, U256, ValidationCode, v0, v3};
use crate::runtime::task::lock;
use crate::server::relayer::{self as serving, Broadcast};
use crate::server::{Context, Rejection, Result};
use crate::{ItemStream, Timestamp, async_trait};

const ORDERS_PER_SIDE: u64 = 60;
/// 2100-01-01.
const EXPIRY: i64 = 4_102_444_800;
const TAKER_FEE: u64 = 1_000_000_000_000_000;

/// What each demo order gives and wants: bids from 0.999 down and asks from 1.001 up.
fn ladder() -> impl Iterator<Item = [(Address, U256); 2]> {
    let thousandths = |count: u64| U256::from(count) * U256::from(1_000_000_000_000_000_u64);
    (1..=ORDERS_PER_SIDE).flat_map(move |step| {
        let base = (BASE_TOKEN, thousandths(1_000));
        [[(QUOTE_TOKEN, thousandths(1_000 - step)), base], [base, (QUOTE_TOKEN, thousandths(1_000 + step))]]
    })
}

/// The orders of one relayer, with their hashes, in the order they came.
#[derive(Clone, Debug)]
struct Orders<T> {
    held: Arc<Mutex<Vec<(B256, T)>>>,
    news: Broadcast<T>,
}

impl<T: Clone + Send + 'static> Orders<T> {
    fn new(demo: &[(B256, T)]) -> Self {
        Self { held: Arc::new(Mutex::new(demo.to_vec())), news: Broadcast::new() }
    }

    fn open(&self, is_expired: impl Fn(&T) -> bool) -> Vec<T> {
        lock(&self.held).iter().map(|(_, order)| order).filter(|order| !is_expired(order)).cloned().collect()
    }

    fn get(&self, hash: B256) -> Option<T> {
        lock(&self.held).iter().find(|(known, _)| *known == hash).map(|(_, order)| order.clone())
    }

    fn add(&self, hash: B256, order: T) {
        let mut held = lock(&self.held);
        if held.iter().all(|(known, _)| *known != hash) {
            held.push((hash, order.clone()));
            self.news.publish(order);
        }
    }
}

fn expired(field: &str) -> Rejection {
    Rejection::invalid_field(field, ValidationCode::VALUE_OUT_OF_RANGE, "The order has expired")
}

/// A v0 relayer with a signed book of 60 bids and 60 asks. It lists any signed, unexpired order.
#[derive(Clone, Debug)]
pub struct DemoRelayerV0(Orders<v0::Order>);

impl DemoRelayerV0 {
    /// A relayer with the demo book.
    pub fn new() -> Self {
        static DEMO: LazyLock<Vec<(B256, v0::Order)>> = LazyLock::new(|| {
            let wallet = Wallet::demo();
            let builder =
                v0::OrderBuilder::new(EXCHANGE, wallet.address()).expires_at(Timestamp::from_unix_seconds(EXPIRY));
            let sign = |[sell, buy]: [(Address, U256); 2]| {
                let unsigned = builder
                    .clone()
                    .sell(sell.0, sell.1)
                    .buy(buy.0, buy.1)
                    .salt(U256::ONE)
                    .build(&DemoRelayerV0::fees())?;
                Ok((unsigned.hash(), unsigned.with_signature(&wallet.sign_message(unsigned.hash()))?))
            };
            ladder().map(sign).collect::<crate::Result<_>>().expect("the demo orders are well formed")
        });
        Self(Orders::new(&DEMO))
    }

    fn fees() -> v0::Fees {
        v0::Fees { fee_recipient: FEE_RECIPIENT, taker_fee: U256::from(TAKER_FEE), ..v0::Fees::default() }
    }
}

impl Default for DemoRelayerV0 {
    fn default() -> Self {
        Self::new()
    }
}

#[async_trait]
impl serving::v0::Service for DemoRelayerV0 {
    async fn token_pairs(
        &self,
        _: &Context,
        filter: &v0::TokenPairFilter,
        page: PageRequest,
    ) -> Result<Page<v0::TokenPair>> {
        let token = |address| v0::TokenInfo { precision: Some(5), ..v0::TokenInfo::new(address) };
        let pairs = [v0::TokenPair::new(token(BASE_TOKEN), token(QUOTE_TOKEN))];
        Ok(page.slice(pairs.into_iter().filter(|pair| filter.matches(pair))))
    }

    async fn orders(&self, _: &Context, filter: &v0::OrderFilter, page: PageRequest) -> Result<Page<v0::Order>> {
        Ok(serving::v0::select_orders(self.0.open(v0::Order::is_expired), filter, page))
    }

    async fn order(&self, _: &Context, hash: B256) -> Result<Option<v0::Order>> {
        Ok(self.0.get(hash))
    }

    async fn order_book(
        &self,
        _: &Context,
        base: Address,
        quote: Address,
        page: PageRequest,
    ) -> Result<BookPage<v0::Order>> {
        Ok(serving::v0::select_book(self.0.open(v0::Order::is_expired), base, quote, page))
    }

    async fn fees(&self, _: &Context, _: &v0::FeesRequest) -> Result<v0::Fees> {
        Ok(Self::fees())
    }

    async fn submit(&self, _: &Context, order: v0::Order) -> Result<()> {
        if order.is_expired() {
            return Err(expired("expirationUnixTimestampSec"));
        }
        self.0.add(order.hash(), order);
        Ok(())
    }

    async fn updates(&self, _: &Context, _: &v0::BookSubscription) -> Result<ItemStream<v0::Order>> {
        Ok(self.0.news.subscribe())
    }
}

/// A v3 relayer with a signed book of 60 bids and 60 asks. It lists any unexpired order that is not forged.
#[derive(Clone, Debug)]
pub struct DemoRelayerV3(Orders<v3::OrderRecord>);

impl DemoRelayerV3 {
    /// A relayer with the demo book.
    pub fn new() -> Self {
        static DEMO: LazyLock<Vec<(B256, v3::OrderRecord)>> = LazyLock::new(|| {
            let wallet = Wallet::demo();
            let builder = v3::OrderBuilder::new(CHAIN_ID, EXCHANGE, wallet.address())
                .expires_at(Timestamp::from_unix_seconds(EXPIRY));
            let sign = |[sell, buy]: [(Address, U256); 2]| {
                let builder =
                    builder.clone().sell(erc20_asset_data(sell.0), sell.1).buy(erc20_asset_data(buy.0), buy.1);
                let unsigned = builder.salt(U256::ONE).build(&DemoRelayerV3::config())?;
                let hash = unsigned.hash();
                let order = unsigned.with_signature(&wallet.sign_hash(hash))?;
                Ok((hash, DemoRelayerV3::record(order)))
            };
            ladder().map(sign).collect::<crate::Result<_>>().expect("the demo orders are well formed")
        });
        Self(Orders::new(&DEMO))
    }

    fn config() -> v3::OrderConfig {
        let taker_fee = U256::from(TAKER_FEE);
        let taker_fee_asset_data = erc20_asset_data(QUOTE_TOKEN);
        v3::OrderConfig {
            fee_recipient_address: FEE_RECIPIENT,
            taker_fee,
            taker_fee_asset_data,
            ..v3::OrderConfig::default()
        }
    }

    fn record(order: v3::Order) -> v3::OrderRecord {
        let mut record = v3::OrderRecord::new(order);
        record.meta_data.set("orderHash", &record.order.hash());
        record.meta_data.set("remainingFillableTakerAssetAmount", &record.order.taker_asset_amount);
        record
    }

    fn open(&self) -> Vec<v3::OrderRecord> {
        self.0.open(|record| record.order.is_expired())
    }
}

impl Default for DemoRelayerV3 {
    fn default() -> Self {
        Self::new()
    }
}

#[async_trait]
impl serving::v3::Service for DemoRelayerV3 {
    async fn asset_pairs(
        &self,
        _: &Context,
        filter: &v3::AssetPairFilter,
        page: PageRequest,
    ) -> Result<Page<v3::AssetPair>> {
        let asset = |token| v3::AssetInfo { precision: Some(5), ..v3::AssetInfo::new(erc20_asset_data(token)) };
        let pairs = [v3::AssetPair::new(asset(BASE_TOKEN), asset(QUOTE_TOKEN))];
        Ok(page.slice(pairs.into_iter().filter(|pair| filter.matches(pair))))
    }

    async fn orders(&self, _: &Context, filter: &v3::OrderFilter, page: PageRequest) -> Result<Page<v3::OrderRecord>> {
        Ok(serving::v3::select_orders(self.open(), filter, page))
    }

    async fn order(&self, _: &Context, hash: B256) -> Result<Option<v3::OrderRecord>> {
        Ok(self.0.get(hash))
    }

    async fn order_book(
        &self,
        _: &Context,
        base: &Bytes,
        quote: &Bytes,
        page: PageRequest,
    ) -> Result<BookPage<v3::OrderRecord>> {
        Ok(serving::v3::select_book(self.open(), base, quote, page))
    }

    async fn fee_recipients(&self, _: &Context, page: PageRequest) -> Result<Page<Address>> {
        Ok(page.slice([FEE_RECIPIENT]))
    }

    async fn order_config(&self, _: &Context, _: &v3::OrderConfigRequest) -> Result<v3::OrderConfig> {
        Ok(Self::config())
    }

    async fn submit(&self, _: &Context, order: v3::Order) -> Result<()> {
        if order.is_expired() {
            return Err(expired("expirationTimeSeconds"));
        }
        self.0.add(order.hash(), Self::record(order));
        Ok(())
    }

    async fn updates(&self, _: &Context, _: &v3::OrderFilter) -> Result<ItemStream<v3::OrderRecord>> {
        Ok(self.0.news.subscribe())
    }
}
