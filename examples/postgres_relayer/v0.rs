//! Version 0.

use walletwire::async_trait;
use walletwire::relayer::v0::{Fees, FeesRequest, Order, OrderFilter, TokenInfo, TokenPair, TokenPairFilter};
use walletwire::relayer::{Address, B256, BookPage, Page, PageRequest, ValidationCode};
use walletwire::server::relayer::v0::{Service, check_fees, columns, conditions, fees_request, sort_key};
use walletwire::server::{Context, Result};

use crate::Relayer;
use crate::keys::side;
use crate::orders::{NewOrder, require};

const VERSION: i16 = 0;

#[async_trait]
impl Service for Relayer {
    async fn token_pairs(&self, _: &Context, filter: &TokenPairFilter, page: PageRequest) -> Result<Page<TokenPair>> {
        let pair = |[base, quote]: [Address; 2]| TokenPair::new(TokenInfo::new(base), TokenInfo::new(quote));
        Ok(page.slice(self.pairs().await?.into_iter().map(pair).filter(|pair| filter.matches(pair))))
    }

    async fn orders(&self, _: &Context, filter: &OrderFilter, page: PageRequest) -> Result<Page<Order>> {
        self.filtered(VERSION, conditions(filter), page).await
    }

    async fn order(&self, _: &Context, hash: B256) -> Result<Option<Order>> {
        self.by_hash(VERSION, hash).await
    }

    async fn order_book(
        &self,
        _: &Context,
        base: Address,
        quote: Address,
        page: PageRequest,
    ) -> Result<BookPage<Order>> {
        let bids = self.book_side(side(VERSION, quote, base), page).await?;
        Ok(BookPage::new(bids, self.book_side(side(VERSION, base, quote), page).await?))
    }

    async fn fees(&self, _: &Context, _: &FeesRequest) -> Result<Fees> {
        let mut fees = Fees::default();
        fees.fee_recipient = self.fee_recipient;
        fees.taker_fee = self.taker_fee;
        Ok(fees)
    }

    async fn submit(&self, context: &Context, mut order: Order) -> Result<()> {
        // Nobody signed the unknown fields, and they would be served to every client.
        order.extra = Default::default();
        let unsupported = ValidationCode::ADDRESS_NOT_SUPPORTED;
        let range = ValidationCode::VALUE_OUT_OF_RANGE;
        let gives = order.maker_token_address;
        let wants = order.taker_token_address;
        let pairs = self.pairs().await?;
        let is_traded = pairs.contains(&[gives, wants]) || pairs.contains(&[wants, gives]);
        require(is_traded, "makerTokenAddress", unsupported, "This pair is not traded here")?;
        require(
            order.exchange_contract_address == self.exchange,
            "exchangeContractAddress",
            unsupported,
            "Another exchange",
        )?;
        require(!order.maker_token_amount.is_zero(), "makerTokenAmount", range, "It is zero")?;
        require(!order.taker_token_amount.is_zero(), "takerTokenAmount", range, "It is zero")?;
        require(!order.is_expired(), "expirationUnixTimestampSec", range, "The order has expired")?;
        check_fees(&order, &self.fees(context, &fees_request(&order)).await?)?;
        self.insert(NewOrder {
            version: VERSION,
            hash: order.hash(),
            side: side(VERSION, gives, wants),
            sort_key: sort_key(&order),
            columns: columns(&order),
            expiry: order.expiration_unix_timestamp_sec,
            order: &order,
        })
        .await
    }
}
