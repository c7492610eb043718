//! Reads and writes asset data: the bytes with which a v3 order names what it trades.
//!
//! Orders keep those bytes as they came, so this is only for apps that want their meaning, and for the filters that
//! match a token inside them. The ABI itself is in `abi`.

use super::abi::{self, Argument, Reader};
use crate::relayer::values::Text;
use crate::relayer::{Address, B256, Bytes, Selector, U256};
use crate::{Error, Result};

const ERC20: [u8; 4] = [0xf4, 0x72, 0x61, 0xb0];
const ERC721: [u8; 4] = [0x02, 0x57, 0x17, 0x92];
const ERC1155: [u8; 4] = [0xa7, 0xcb, 0x5f, 0xb7];
const MULTI_ASSET: [u8; 4] = [0x94, 0xcf, 0xcd, 0xd7];
const STATIC_CALL: [u8; 4] = [0xc3, 0x39, 0xd1, 0x0a];
const ERC20_BRIDGE: [u8; 4] = [0xdc, 0x16, 0x00, 0xf3];

/// What an order's asset data means.
///
/// Several byte strings can mean the same thing, so never re-encode data that is part of an order: its hash may change.
///
/// ```
/// use walletwire::relayer::v3::AssetData;
/// use walletwire::relayer::{Address, U256};
///
/// let collectible = AssetData::Erc721 { token_address: Address::repeat_byte(0x11), token_id: U256::from(7) };
/// let bytes = collectible.encode();
/// assert_eq!(bytes.len(), 4 + 32 + 32);
/// assert_eq!(AssetData::decode(&bytes)?, collectible);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum AssetData {
    /// A fungible token.
    Erc20 {
        /// The token's contract.
        token_address: Address,
    },
    /// One non-fungible token.
    Erc721 {
        /// The collection's contract.
        token_address: Address,
        /// Which token.
        token_id: U256,
    },
    /// Tokens of one multi-token contract. Real orders have lists of unequal length.
    Erc1155 {
        /// The contract.
        token_address: Address,
        /// Which tokens.
        token_ids: Vec<U256>,
        /// How many of each, per unit of the order's amount.
        token_values: Vec<U256>,
        /// Passed to the receiver's callback.
        callback_data: Bytes,
    },
    /// A bundle. Its members stay encoded, so decoding never recurses.
    MultiAsset {
        /// How many of each member, per unit of the order's amount.
        amounts: Vec<U256>,
        /// The members' asset data.
        nested_asset_data: Vec<Bytes>,
    },
    /// A condition checked on the chain; nothing is transferred.
    StaticCall {
        /// The contract to call.
        call_target: Address,
        /// The call.
        static_call_data: Bytes,
        /// The hash that its result must have.
        call_result_hash: B256,
    },
    /// A fungible token supplied by a bridge contract.
    Erc20Bridge {
        /// The token's contract.
        token_address: Address,
        /// The bridge.
        bridge_address: Address,
        /// Passed to the bridge.
        bridge_data: Bytes,
    },
}

/// The encoded asset data of an ERC20 token.
pub fn erc20_asset_data(token_address: Address) -> Bytes {
    AssetData::Erc20 { token_address }.encode()
}

impl AssetData {
    /// Reads asset data. Trailing bytes are allowed, as on the chain; more than 1 MiB of output is not.
    pub fn decode(data: &[u8]) -> Result<Self> {
        let refuse = |why: &str| Error::invalid_argument("asset_data", why);
        let (&selector, arguments) = data.split_first_chunk().ok_or_else(|| refuse("it has no 4-byte proxy id"))?;
        let decoded = Self::read(selector, &mut Reader::new(arguments)).map_err(refuse)?;
        decoded.ok_or_else(|| refuse(&format!("the proxy id {} is not known", Selector::new(selector).text())))
    }

    fn read(selector: [u8; 4], input: &mut Reader<'_>) -> Result<Option<Self>, &'static str> {
        Ok(Some(match selector {
            ERC20 => Self::Erc20 { token_address: input.address(0)? },
            ERC721 => Self::Erc721 { token_address: input.address(0)?, token_id: input.word(1)?.into() },
            ERC1155 => Self::Erc1155 {
                token_address: input.address(0)?,
                token_ids: input.numbers(1)?,
                token_values: input.numbers(2)?,
                callback_data: input.bytes(3)?,
            },
            MULTI_ASSET => Self::MultiAsset { amounts: input.numbers(0)?, nested_asset_data: input.list_of_bytes(1)? },
            STATIC_CALL => Self::StaticCall {
                call_target: input.address(0)?,
                static_call_data: input.bytes(1)?,
                call_result_hash: input.word(2)?,
            },
            ERC20_BRIDGE => Self::Erc20Bridge {
                token_address: input.address(0)?,
                bridge_address: input.address(1)?,
                bridge_data: input.bytes(2)?,
            },
            _ => return Ok(None),
        }))
    }

    /// The standard ABI encoding.
    pub fn encode(&self) -> Bytes {
        let address = |address: &Address| Argument::Word(address.into_word());
        let (selector, arguments) = match self {
            Self::Erc20 { token_address } => (ERC20, vec![address(token_address)]),
            Self::Erc721 { token_address, token_id } => {
                (ERC721, vec![address(token_address), Argument::Word((*token_id).into())])
            }
            Self::Erc1155 { token_address, token_ids, token_values, callback_data } => {
                let ids = Argument::Numbers(token_ids);
                let values = Argument::Numbers(token_values);
                (ERC1155, vec![address(token_address), ids, values, Argument::Bytes(callback_data)])
            }
            Self::MultiAsset { amounts, nested_asset_data } => {
                (MULTI_ASSET, vec![Argument::Numbers(amounts), Argument::ListOfBytes(nested_asset_data)])
            }
            Self::StaticCall { call_target, static_call_data, call_result_hash } => {
                let call = Argument::Bytes(static_call_data);
                let hash = Argument::Word(*call_result_hash);
                (STATIC_CALL, vec![address(call_target), call, hash])
            }
            Self::Erc20Bridge { token_address, bridge_address, bridge_data } => {
                (ERC20_BRIDGE, vec![address(token_address), address(bridge_address), Argument::Bytes(bridge_data)])
            }
        };
        [&selector[..], &abi::encode(&arguments)].concat().into()
    }
}

/// The contracts of the tokens that the data transfers, itself or as a bundle.
pub(crate) fn tokens_in(data: &[u8]) -> Vec<Address> {
    // The exchange does not look into a bundle inside a bundle.
    let token_of = |data: &[u8]| match data.split_first_chunk()? {
        (&(ERC20 | ERC721 | ERC1155 | ERC20_BRIDGE), arguments) => Reader::new(arguments).address(0).ok(),
        _ => None,
    };
    match data.strip_prefix(&MULTI_ASSET) {
        Some(bundle) => {
            Reader::new(bundle).list_of_bytes(1).unwrap_or_default().iter().filter_map(|data| token_of(data)).collect()
        }
        None => Vec::from_iter(token_of(data)),
    }
}

/// v0 takes a token's address where v3 takes asset data, and no asset data is as short as an address.
pub(super) fn refuse_addresses(arguments: [(&str, &Bytes); 2]) -> Result<()> {
    match arguments.iter().find(|(_, data)| data.len() == Address::len_bytes()) {
        Some((name, _)) => Err(Error::invalid_argument(name, "it is an address; encode it as ERC20 asset data first")),
        None => Ok(()),
    }
}
