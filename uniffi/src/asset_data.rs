//! Asset data as one flat record, since a host's enum could never gain a case.

use sdk::ffi::Fallible;
use sdk::relayer::v3::AssetData as Asset;
use sdk::relayer::{Address, B256, Bytes, U256};
use sdk::{Error, ErrorKind};

use crate::arguments::read;

macro_rules! asset_data {
    (
        fields { $($(#[doc = $doc:literal])* $field:ident: $type:ty,)* }
        kinds { $($kind:literal = $case:ident { $($member:ident),* },)* }
    ) => {
        /// What an order's asset data means. Only the fields of its kind are set.
        #[derive(Default, uniffi::Record)]
        pub(crate) struct AssetData {
            /// `erc20`, `erc721`, `erc1155`, `multi_asset`, `static_call` or `erc20_bridge`.
            kind: String,
            $($(#[doc = $doc])* #[uniffi(default)] $field: Option<$type>,)*
        }

        /// Reads `0x…` asset data. Never re-encode data that is part of an order: its hash may change.
        #[uniffi::export]
        fn decode_asset_data(asset_data: String) -> Fallible<AssetData> {
            let bytes: Bytes = read!(asset_data);
            match Asset::decode(&bytes)? {
                $(Asset::$case { $($member),* } => Ok(AssetData { kind: $kind.to_owned(), $($member: Some($member),)* ..AssetData::default() }),)*
                _ => Err(Error::new(ErrorKind::Unsupported, "this kind of asset data is not exported").into()),
            }
        }

        /// The standard encoding, as `0x…` text.
        #[uniffi::export]
        fn encode_asset_data(mut asset: AssetData) -> Fallible<Bytes> {
            let missing = |name| Error::invalid_argument(name, format_args!("{} asset data needs it", asset.kind));
            let typed = match asset.kind.as_str() {
                $($kind => Asset::$case { $($member: asset.$member.take().ok_or_else(|| missing(stringify!($member)))?),* },)*
                _ => return Err(Error::invalid_argument("kind", concat!("expected one of:" $(, " ", $kind)*)).into()),
            };
            $(if asset.$field.is_some() {
                let why = format_args!("{} asset data has no such field", asset.kind);
                return Err(Error::invalid_argument(stringify!($field), why).into());
            })*
            Ok(typed.encode())
        }
    };
}

asset_data! {
    fields {
        /// The token's contract.
        token_address: Address,
        /// Which ERC721 token.
        token_id: U256,
        /// Which ERC1155 tokens.
        token_ids: Vec<U256>,
        /// How many of each ERC1155 token.
        token_values: Vec<U256>,
        /// Passed to an ERC1155 receiver's callback.
        callback_data: Bytes,
        /// How many of each member of a bundle.
        amounts: Vec<U256>,
        /// The members of a bundle, still encoded.
        nested_asset_data: Vec<Bytes>,
        /// The contract that a static call goes to.
        call_target: Address,
        /// The static call.
        static_call_data: Bytes,
        /// The hash that its result must have.
        call_result_hash: B256,
        /// The bridge that supplies the token.
        bridge_address: Address,
        /// Passed to the bridge.
        bridge_data: Bytes,
    }
    kinds {
        "erc20" = Erc20 { token_address },
        "erc721" = Erc721 { token_address, token_id },
        "erc1155" = Erc1155 { token_address, token_ids, token_values, callback_data },
        "multi_asset" = MultiAsset { amounts, nested_asset_data },
        "static_call" = StaticCall { call_target, static_call_data, call_result_hash },
        "erc20_bridge" = Erc20Bridge { token_address, bridge_address, bridge_data },
    }
}

/// The asset data of an ERC20 token.
#[uniffi::export]
fn erc20_asset_data(token_address: String) -> Fallible<Bytes> {
    Ok(sdk::relayer::v3::erc20_asset_data(read!(token_address)))
}
