//! The terms that the order builders of both versions collect.
//!
//! [`Draft::terms`] is the check that every new order passes before it can be signed: both sides have an asset and an
//! amount above zero, and it expires in the future.

use super::signature::{expiry_of, has_expired};
use super::{Address, U256};
use crate::system::random;
use crate::{Error, Result, Timestamp};

/// `Asset` is a token address in v0 and asset data in v3.
#[derive(Clone, Debug)]
pub(super) struct Draft<Asset> {
    pub(super) exchange: Address,
    pub(super) maker: Address,
    pub(super) taker: Address,
    pub(super) sell: Option<Leg<Asset>>,
    pub(super) buy: Option<Leg<Asset>>,
    pub(super) expires_at: Option<Timestamp>,
    pub(super) salt: Option<U256>,
}

/// What one party gives, in the asset's smallest unit.
#[derive(Clone, Debug)]
pub(super) struct Leg<Asset> {
    pub(super) asset: Asset,
    pub(super) amount: U256,
}

/// A draft with nothing missing.
pub(super) struct Terms<Asset> {
    pub(super) sell: Leg<Asset>,
    pub(super) buy: Leg<Asset>,
    pub(super) expiry: U256,
    pub(super) salt: U256,
}

impl<Asset: Clone> Draft<Asset> {
    pub(super) fn new(exchange: Address, maker: Address) -> Self {
        Self { exchange, maker, taker: Address::ZERO, sell: None, buy: None, expires_at: None, salt: None }
    }

    /// Draws a new salt each time, unless one was set.
    pub(super) fn terms(&self) -> Result<Terms<Asset>> {
        let require = |name, leg: &Option<Leg<Asset>>| match leg {
            Some(leg) if !leg.amount.is_zero() => Ok(leg.clone()),
            _ => Err(Error::invalid_argument(name, "give an asset and an amount above zero")),
        };
        let sell = require("sell", &self.sell)?;
        let buy = require("buy", &self.buy)?;
        let expiry = match self.expires_at.map(expiry_of) {
            Some(expiry) if !has_expired(expiry) => expiry,
            _ => return Err(Error::invalid_argument("expires_at", "give a time in the future")),
        };
        let salt = match self.salt {
            Some(salt) => salt,
            None => U256::from_be_bytes(random::bytes::<32>()?),
        };
        Ok(Terms { sell, buy, expiry, salt })
    }
}

/// The setters of a builder whose field `draft` is a `Draft<$asset>`. A macro, since callers would have to import a
/// trait.
macro_rules! draft_setters {
    ($asset:ty) => {
        /// What the maker gives, in the asset's smallest unit.
        pub fn sell(mut self, asset: $asset, amount: U256) -> Self {
            self.draft.sell = Some($crate::relayer::draft::Leg { asset, amount });
            self
        }

        /// What the maker wants for it.
        pub fn buy(mut self, asset: $asset, amount: U256) -> Self {
            self.draft.buy = Some($crate::relayer::draft::Leg { asset, amount });
            self
        }

        /// When the order stops being valid.
        pub fn expires_at(mut self, time: impl Into<$crate::Timestamp>) -> Self {
            self.draft.expires_at = Some(time.into());
            self
        }

        /// Lets only this address fill the order.
        pub fn taker(mut self, taker: Address) -> Self {
            self.draft.taker = taker;
            self
        }

        /// Uses this salt rather than a random one.
        pub fn salt(mut self, salt: U256) -> Self {
            self.draft.salt = Some(salt);
            self
        }
    };
}

pub(super) use draft_setters;
