//! The codes of the coins and currencies that we know.
//!
//! `rate_pair` uses them to find where `ETHUSD` splits, and the sources to name an asset to a service. Any other code
//! works too, given a separator and, for some services, an id.

use super::XBT;
use super::contract::Contract;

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

/// ISO 4217's currencies and metals. `FIAT` cannot grow, since the names of stored pairs depend on it.
const CURRENCIES: &str = "\
    AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BHD BIF BMD BND BOB BRL BSD BTN BWP BYN BZD CAD CDF CHF \
    CLP CNY COP CRC CUP CVE CZK DJF DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP GMD GNF GTQ GYD HKD HNL HRK \
    HTG HUF IDR ILS INR IQD IRR ISK JMD JOD JPY KES KGS KHR KMF KPW KRW KWD KYD KZT LAK LBP LKR LRD LSL LYD MAD MDL \
    MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD OMR PAB PEN PGK PHP PKR PLN PYG QAR RON \
    RSD RUB RWF SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP STN SVC SYP SZL THB TJS TMT TND TOP TRY TTD TWD TZS UAH \
    UGX USD UYU UZS VES VND VUV WST XAF XAG XAU XCD XCG XDR XOF XPD XPF XPT YER ZAR ZMW ZWG";

/// Each of these is a well-known coin and also a country's currency: `MNT` is Mantle, and Mongolia's tugrik.
const COINS_NAMED_LIKE_CURRENCIES: [&str; 7] = ["BOB", "ERN", "GEL", "MNT", "RON", "SCR", "SOS"];

/// In upper case, with bitcoin as `XBT`. A token's address keeps its case.
pub(super) fn standard_code(code: &str) -> String {
    if let Some(contract) = Contract::parse(code) {
        return contract.standard_name();
    }
    match code.trim().to_ascii_uppercase() {
        code if code == "BTC" => XBT.to_owned(),
        code => code,
    }
}

pub(crate) fn is_currency(code: &str) -> bool {
    CURRENCIES.split(' ').any(|currency| currency == code)
}

pub(super) fn is_coin_and_currency(code: &str) -> bool {
    COINS_NAMED_LIKE_CURRENCIES.contains(&code)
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
