//! v0's filters, and which records pass them. The client and our server apply the same ones.

use super::{Order, TokenPair};
use crate::relayer::Address;
use crate::relayer::filter::{filter, pair_passes, passes};

/// The query parameters that name a book's base and quote.
pub(crate) const MARKET: [&str; 2] = ["baseTokenAddress", "quoteTokenAddress"];

filter! {
    /// Which token pairs to list: those that hold the given tokens, either way round.
    TokenPairFilter {
        /// One token of the pair.
        token_a: Address = "tokenA",
        /// The other.
        token_b: Address = "tokenB",
    }
}

impl TokenPairFilter {
    /// Whether `pair` passes.
    pub fn matches(&self, pair: &TokenPair) -> bool {
        pair_passes(&self.token_a, &self.token_b, [&pair.token_a.address, &pair.token_b.address])
    }
}

filter! {
    /// Which orders to list. An order must pass every filter that is set.
    ///
    /// ```
    /// use walletwire::relayer::{Address, v0};
    ///
    /// let alice = Address::repeat_byte(0xa1);
    /// let mut order = v0::Order::default();
    /// order.taker = alice;
    /// assert!(v0::OrderFilter::new().trader(alice).matches(&order));
    /// assert!(!v0::OrderFilter::new().maker(alice).matches(&order));
    /// ```
    OrderFilter {
        /// The exchange contract.
        exchange_contract_address: Address = "exchangeContractAddress",
        /// The maker's or the taker's token.
        token_address: Address = "tokenAddress",
        /// The token that the maker gives. With `taker_token_address`, results come cheapest first.
        maker_token_address: Address = "makerTokenAddress",
        /// The token that the maker wants.
        taker_token_address: Address = "takerTokenAddress",
        /// One of the order's two tokens.
        token_a: Address = "tokenA",
        /// The other.
        token_b: Address = "tokenB",
        /// The maker.
        maker: Address = "maker",
        /// The taker.
        taker: Address = "taker",
        /// The maker or the taker.
        trader: Address = "trader",
        /// Who gets the fees.
        fee_recipient: Address = "feeRecipient",
    }
}

impl OrderFilter {
    /// Whether `order` passes.
    pub fn matches(&self, order: &Order) -> bool {
        let tokens = [&order.maker_token_address, &order.taker_token_address];
        passes(&self.exchange_contract_address, [&order.exchange_contract_address])
            && passes(&self.token_address, tokens)
            && passes(&self.maker_token_address, [tokens[0]])
            && passes(&self.taker_token_address, [tokens[1]])
            && pair_passes(&self.token_a, &self.token_b, tokens)
            && passes(&self.maker, [&order.maker])
            && passes(&self.taker, [&order.taker])
            && passes(&self.trader, [&order.maker, &order.taker])
            && passes(&self.fee_recipient, [&order.fee_recipient])
    }
}
