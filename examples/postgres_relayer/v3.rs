//! Version 3.

use walletwire::async_trait;
use walletwire::relayer::v3::{
    AssetInfo, AssetPair, AssetPairFilter, Order, OrderConfig, OrderConfigRequest, OrderFilter, OrderRecord,
    erc20_asset_data,
};
use walletwire::relayer::{Address, B256, BookPage, Bytes, Page, PageRequest, ValidationCode};
use walletwire::server::relayer::v3::{Service, check_config, columns, conditions, config_request, sort_key};
use walletwire::server::{Context, Result};

use crate::Relayer;
use crate::keys::side;
use crate::orders::{NewOrder, require};

const VERSION: i16 = 3;

#[async_trait]
impl Service for Relayer {
    async fn asset_pairs(&self, _: &Context, filter: &AssetPairFilter, page: PageRequest) -> Result<Page<AssetPair>> {
        let asset = |token| AssetInfo::new(erc20_asset_data(token));
        let pair = |[base, quote]: [Address; 2]| AssetPair::new(asset(base), asset(quote));
        Ok(page.slice(self.pairs().await?.into_iter().map(pair).filter(|pair| filter.matches(pair))))
    }

    async fn orders(&self, _: &Context, filter: &OrderFilter, page: PageRequest) -> Result<Page<OrderRecord>> {
        self.filtered(VERSION, conditions(filter), page).await
    }

    async fn order(&self, _: &Context, hash: B256) -> Result<Option<OrderRecord>> {
        self.by_hash(VERSION, hash).await
    }

    async fn order_book(
        &self,
        _: &Context,
        base: &Bytes,
        quote: &Bytes,
        page: PageRequest,
    ) -> Result<BookPage<OrderRecord>> {
        let bids = self.book_side(side(VERSION, quote, base), page).await?;
        Ok(BookPage::new(bids, self.book_side(side(VERSION, base, quote), page).await?))
    }

    async fn fee_recipients(&self, _: &Context, page: PageRequest) -> Result<Page<Address>> {
        Ok(page.slice([self.fee_recipient]))
    }

    /// The taker's fee is in the asset that the taker pays with.
    async fn order_config(&self, _: &Context, request: &OrderConfigRequest) -> Result<OrderConfig> {
        let mut config = OrderConfig::default();
        config.fee_recipient_address = self.fee_recipient;
        config.taker_fee = self.taker_fee;
        config.taker_fee_asset_data = request.taker_asset_data.clone();
        Ok(config)
    }

    async fn submit(&self, context: &Context, mut order: Order) -> Result<()> {
        // Nobody signed the unknown fields, and they would be served to every client.
        order.extra = Default::default();
        let unsupported = ValidationCode::ADDRESS_NOT_SUPPORTED;
        let range = ValidationCode::VALUE_OUT_OF_RANGE;
        let gives = &order.maker_asset_data;
        let wants = &order.taker_asset_data;
        let pair = AssetPairFilter::new().asset_data_a(gives.clone()).asset_data_b(wants.clone());
        let is_traded = !self.asset_pairs(context, &pair, PageRequest::default()).await?.records.is_empty();
        require(is_traded, "makerAssetData", unsupported, "This pair is not traded here")?;
        require(order.chain_id == self.chain_id, "chainId", ValidationCode::UNSUPPORTED_OPTION, "Another chain")?;
        require(order.exchange_address == self.exchange, "exchangeAddress", unsupported, "Another exchange")?;
        require(!order.maker_asset_amount.is_zero(), "makerAssetAmount", range, "It is zero")?;
        require(!order.taker_asset_amount.is_zero(), "takerAssetAmount", range, "It is zero")?;
        require(!order.is_expired(), "expirationTimeSeconds", range, "The order has expired")?;
        // The router lets through the kinds of signature that only the chain can check, and there is no chain here.
        require(order.verify().is_valid(), "signature", ValidationCode::UNSUPPORTED_OPTION, "Sign with a key")?;
        check_config(&order, &self.order_config(context, &config_request(&order)).await?)?;
        self.insert(NewOrder {
            version: VERSION,
            hash: order.hash(),
            side: side(VERSION, gives, wants),
            sort_key: sort_key(&order),
            columns: columns(&order),
            expiry: order.expiration_time_seconds,
            order: &OrderRecord::new(order.clone()),
        })
        .await
    }
}
