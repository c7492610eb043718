//! An invented 0x market, for the order benchmarks. The same seed gives the same bytes.
//!
//! A reader must not be able to win by remembering what it has just seen, so everything varies that varies between
//! real orders: makers, assets and their kinds, the length of every number, fees and metadata. JSON does not fix the
//! order of fields either, so each page has its own, as if it came from another relayer.

use serde_json::{Map, Value, json};
use walletwire::Timestamp;
use walletwire::relayer::v3::{AssetData, Order, OrderBuilder, OrderConfig, erc20_asset_data};
use walletwire::relayer::{Address, Bytes, U256};
use walletwire::sandbox::demo::{self, Wallet};

use crate::Result;

const MAKERS: usize = 500;
const TOKENS: usize = 200;
const FEE_RECIPIENTS: usize = 12;
/// The start of the year 2100, so that no order has expired.
const EARLIEST_EXPIRY: u64 = 4_102_444_800;
const YEAR: u64 = 365 * 86_400;

/// Seeded choices, from a linear congruential generator.
struct Dice(u64);

impl Dice {
    fn roll(&mut self) -> u32 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 32) as u32
    }

    fn below(&mut self, bound: u64) -> u64 {
        u64::from(self.roll()) % bound
    }

    fn percent(&mut self, chance: u64) -> bool {
        self.below(100) < chance
    }

    fn bytes<const N: usize>(&mut self) -> [u8; N] {
        std::array::from_fn(|_| self.roll().to_be_bytes()[0])
    }

    /// One of `all`. The first few come up far more often than the rest, as a market's largest makers and tokens do.
    fn favouring_the_first<'a, T>(&mut self, all: &'a [T]) -> &'a T {
        let some = 1 + self.below(all.len() as u64);
        let fewer = 1 + self.below(some);
        &all[self.below(fewer) as usize]
    }

    /// From 6 to 24 digits. A person asks for a round amount, and a program for an exact one.
    fn amount(&mut self) -> U256 {
        let digits = 6 + self.below(19);
        let significant = if self.percent(40) { 3 } else { digits };
        let mut amount = U256::from(1 + self.below(9));
        for place in 1..digits {
            let digit = if place < significant { self.below(10) } else { 0 };
            amount = amount * U256::from(10) + U256::from(digit);
        }
        amount
    }

    /// 256 random bits, or the time in milliseconds, which lets a maker cancel all its older orders at once.
    fn salt(&mut self) -> U256 {
        if self.percent(60) {
            U256::from_be_bytes(self.bytes::<32>())
        } else {
            U256::from(1_600_000_000_000 + self.below(4_000_000_000))
        }
    }

    fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last as u64 + 1) as usize);
        }
    }
}

pub struct Market {
    dice: Dice,
    makers: Vec<Wallet>,
    tokens: Vec<Address>,
    fee_recipients: Vec<Address>,
}

impl Market {
    pub fn new(seed: u64) -> Self {
        let mut dice = Dice(seed);
        let makers = (0..MAKERS).map(|number| Wallet::new(&format!("maker {number}"))).collect();
        let tokens = (0..TOKENS).map(|_| Address::new(dice.bytes())).collect();
        let fee_recipients = (0..FEE_RECIPIENTS).map(|_| Address::new(dice.bytes())).collect();
        Self { dice, makers, tokens, fee_recipients }
    }

    /// The JSON of each of a page's `count` records.
    pub fn records(&mut self, count: usize) -> Result<Vec<String>> {
        let mut names: Vec<String> = fields_of(&Order::default())?.keys().cloned().collect();
        self.dice.shuffle(&mut names);

        let mut records = Vec::new();
        for _ in 0..count {
            let order = self.signed_order()?;
            let values = fields_of(&order)?;
            let fields: Vec<String> = names.iter().map(|name| format!(r#""{name}":{}"#, values[name])).collect();
            let meta_data = self.meta_data(&order);
            records.push(format!(r#"{{"order":{{{}}},"metaData":{meta_data}}}"#, fields.join(",")));
        }
        Ok(records)
    }

    fn signed_order(&mut self) -> Result<Order> {
        let maker = self.dice.favouring_the_first(&self.makers).clone();
        let expiry = EARLIEST_EXPIRY + self.dice.below(YEAR);
        let mut builder = OrderBuilder::new(demo::CHAIN_ID, demo::EXCHANGE, maker.address())
            .sell(self.asset(), self.dice.amount())
            .buy(self.token(), self.dice.amount())
            .salt(self.dice.salt())
            .expires_at(Timestamp::from_unix_seconds(expiry as i64));
        if self.dice.percent(5) {
            builder = builder.taker(Address::new(self.dice.bytes()));
        }
        let unsigned = builder.build(&self.fees())?;
        Ok(unsigned.with_signature(&maker.sign_hash(unsigned.hash()))?)
    }

    fn token(&mut self) -> Bytes {
        erc20_asset_data(*self.dice.favouring_the_first(&self.tokens))
    }

    /// Usually a fungible token, but sometimes a collectible or a bundle, whose data is several times as long.
    fn asset(&mut self) -> Bytes {
        let token_address = *self.dice.favouring_the_first(&self.tokens);
        let asset = match self.dice.below(100) {
            0..88 => AssetData::Erc20 { token_address },
            88..98 => AssetData::Erc721 { token_address, token_id: U256::from(self.dice.roll()) },
            _ => AssetData::MultiAsset {
                amounts: vec![self.dice.amount(), self.dice.amount()],
                nested_asset_data: vec![self.token(), self.token()],
            },
        };
        asset.encode()
    }

    fn fees(&mut self) -> OrderConfig {
        let mut config = OrderConfig::default();
        config.fee_recipient_address = *self.dice.favouring_the_first(&self.fee_recipients);
        if self.dice.percent(10) {
            config.maker_fee = self.dice.amount();
            config.maker_fee_asset_data = self.token();
        }
        if self.dice.percent(30) {
            config.taker_fee = self.dice.amount();
            config.taker_fee_asset_data = self.token();
        }
        config
    }

    /// The specification leaves metadata to each relayer. These have two to four fields of several types, or none.
    fn meta_data(&mut self, order: &Order) -> Value {
        let hash = order.hash().to_string();
        let remaining = (order.taker_asset_amount / U256::from(1 + self.dice.below(3))).to_string();
        let created = Timestamp::from_unix_seconds(1_600_000_000 + self.dice.below(YEAR) as i64).to_string();
        match self.dice.below(10) {
            0..3 => json!({"orderHash": hash, "remainingFillableTakerAssetAmount": remaining}),
            3..5 => json!({"orderHash": hash, "remainingFillableTakerAssetAmount": remaining, "createdAt": created}),
            5..7 => json!({
                "hash": hash,
                "takerAssetAmountRemaining": remaining,
                "feeRate": self.dice.below(50),
                "status": "OPEN",
            }),
            7..9 => json!({
                "remainingTakerAssetAmount": remaining,
                "source": {"name": "mesh", "hops": self.dice.below(6), "pinned": self.dice.percent(20)},
            }),
            _ => json!({}),
        }
    }
}

fn fields_of(order: &Order) -> Result<Map<String, Value>> {
    Ok(serde_json::from_str(&serde_json::to_string(order)?)?)
}
