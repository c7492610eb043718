//! The codes of the coins and currencies that we know.
//!
//! `rate_pair` uses them to find where `ETHUSD` splits, and the sources to name an asset to a service. Any other code
//! works too, given a separator and, for some services, an id.

use super::XBT;

/// Each coin's code, and CoinGecko's id for it.
const COINS: [(&str, &str); 16] = [
    (XBT, "bitcoin"),
    ("ETH", "ethereum"),
    ("USDC", "usd-coin"),
    ("USDT", "tether"),
    ("DAI", "dai"),
    ("WETH", "weth"),
    ("WBTC", "wrapped-bitcoin"),
    ("ZRX", "0x"),
    ("LINK", "chainlink"),
    ("UNI", "uniswap"),
    ("LTC", "litecoin"),
    ("BCH", "bitcoin-cash"),
    ("XRP", "ripple"),
    ("SOL", "solana"),
    ("DOGE", "dogecoin"),
    ("FIL", "filecoin"),
];

const FIAT: [&str; 44] = [
    "AED", "ARS", "AUD", "BDT", "BHD", "BRL", "CAD", "CHF", "CLP", "CNY", "COP", "CZK", "DKK", "EGP", "EUR", "GBP",
    "HKD", "HUF", "IDR", "ILS", "INR", "JPY", "KES", "KRW", "KWD", "LKR", "MXN", "MYR", "NGN", "NOK", "NZD", "PHP",
    "PKR", "PLN", "RUB", "SAR", "SEK", "SGD", "THB", "TRY", "TWD", "UAH", "USD", "ZAR",
];

/// In upper case, with bitcoin as `XBT`.
pub(super) fn standard_code(code: &str) -> String {
    match code.trim().to_ascii_uppercase() {
        code if code == "BTC" => XBT.to_owned(),
        code => code,
    }
}

pub(super) fn coingecko_id(code: &str) -> Option<&'static str> {
    COINS.iter().find(|(listed, _)| *listed == code).map(|&(_, id)| id)
}

pub(super) fn is_coin(code: &str) -> bool {
    coingecko_id(code).is_some()
}

pub(super) fn is_fiat(code: &str) -> bool {
    FIAT.contains(&code)
}

pub(super) fn is_listed(code: &str) -> bool {
    is_coin(code) || is_fiat(code)
}
