//! A token named by its chain and address, as in `solana:DezXAZ8z…`. Unlike a code, that can mean only one token.

/// The chains that the services call by different names: ours, DefiLlama's and CoinGecko's. Any of the three is read.
/// A chain that is not here is passed on as it was written.
const CHAINS: [[&str; 3]; 7] = [
    ["arbitrum", "arbitrum", "arbitrum-one"],
    ["avalanche", "avax", "avalanche"],
    ["bsc", "bsc", "binance-smart-chain"],
    ["gnosis", "xdai", "xdai"],
    ["optimism", "optimism", "optimistic-ethereum"],
    ["polygon", "polygon", "polygon-pos"],
    ["zksync", "era", "zksync"],
];
const LONGEST_CHAIN: usize = 40;
const LONGEST_ADDRESS: usize = 200;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Contract {
    chain: String,
    /// As it was written, since on many chains another case is another address.
    pub(super) address: String,
}

impl Contract {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (chain, address) = text.trim().split_once(':')?;
        let is_in_name = |byte: u8| byte.is_ascii_alphanumeric() || b"-_".contains(&byte);
        let is_chain = (1..=LONGEST_CHAIN).contains(&chain.len()) && chain.bytes().all(is_in_name);
        let is_address = address.len() <= LONGEST_ADDRESS
            && address.starts_with(|first: char| first.is_ascii_alphanumeric())
            && address.bytes().all(|byte| is_in_name(byte) || b".:".contains(&byte));
        if !is_chain || !is_address {
            return None;
        }
        Some(Self { chain: chain.to_ascii_lowercase(), address: address.to_owned() })
    }

    fn chain_names(&self) -> [&str; 3] {
        let listed = CHAINS.into_iter().find(|names| names.contains(&self.chain.as_str()));
        listed.unwrap_or([self.chain.as_str(); 3])
    }

    /// The same for every spelling of one token.
    pub(super) fn standard_name(&self) -> String {
        let [chain, ..] = self.chain_names();
        format!("{chain}:{}", self.standard_address())
    }

    /// In lower case where that is the same address, as with hex digits.
    pub(super) fn standard_address(&self) -> String {
        let digits = self.address.strip_prefix("0x");
        if digits.is_some_and(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit())) {
            return self.address.to_ascii_lowercase();
        }
        self.address.clone()
    }

    pub(super) fn at_defillama(&self) -> String {
        let [_, chain, _] = self.chain_names();
        format!("{chain}:{}", self.address)
    }

    pub(super) fn coingecko_platform(&self) -> &str {
        let [.., platform] = self.chain_names();
        platform
    }

    /// The id in `coingecko:bonk`, which is how DefiLlama names a coin that has no address.
    pub(super) fn coingecko_id(&self) -> Option<&str> {
        if self.chain == "coingecko" { Some(&self.address) } else { None }
    }
}
