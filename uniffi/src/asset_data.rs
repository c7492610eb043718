//! Asset data as one flat record, since a host's enum could never gain a case.

use sdk::ffi::Fallible;
use sdk::relayer::v3::AssetData as Asset;
use sdk::relayer::{Address, B256, Bytes, U256};
use sdk::{Error, ErrorKind, Result};

use crate::arguments::read;

/// What an order's asset data means. Only the fields of its kind are set.
#[derive(Default, uniffi::Record)]
pub(crate) struct AssetData {
    /// `erc20`, `erc721`, `erc1155`, `multi_asset`, `static_call` or `erc20_bridge`.
    kind: String,
    /// The token's contract.
    #[uniffi(default)]
    token_address: Option<Address>,
    /// Which ERC721 token.
    #[uniffi(default)]
    token_id: Option<U256>,
    /// Which ERC1155 tokens.
    #[uniffi(default)]
    token_ids: Option<Vec<U256>>,
    /// How many of each ERC1155 token.
    #[uniffi(default)]
    token_values: Option<Vec<U256>>,
    /// Passed to an ERC1155 receiver's callback.
    #[uniffi(default)]
    callback_data: Option<Bytes>,
    /// How many of each member of a bundle.
    #[uniffi(default)]
    amounts: Option<Vec<U256>>,
    /// The members of a bundle, still encoded.
    #[uniffi(default)]
    nested_asset_data: Option<Vec<Bytes>>,
    /// The contract that a static call goes to.
    #[uniffi(default)]
    call_target: Option<Address>,
    /// The static call.
    #[uniffi(default)]
    static_call_data: Option<Bytes>,
    /// The hash that its result must have.
    #[uniffi(default)]
    call_result_hash: Option<B256>,
    /// The bridge that supplies the token.
    #[uniffi(default)]
    bridge_address: Option<Address>,
    /// Passed to the bridge.
    #[uniffi(default)]
    bridge_data: Option<Bytes>,
}

impl AssetData {
    fn of_kind(kind: &str) -> Self {
        Self { kind: kind.to_owned(), ..Self::default() }
    }

    /// The name of the first field that is set.
    fn any_field(&self) -> Option<&'static str> {
        let fields = [
            ("token_address", self.token_address.is_some()),
            ("token_id", self.token_id.is_some()),
            ("token_ids", self.token_ids.is_some()),
            ("token_values", self.token_values.is_some()),
            ("callback_data", self.callback_data.is_some()),
            ("amounts", self.amounts.is_some()),
            ("nested_asset_data", self.nested_asset_data.is_some()),
            ("call_target", self.call_target.is_some()),
            ("static_call_data", self.static_call_data.is_some()),
            ("call_result_hash", self.call_result_hash.is_some()),
            ("bridge_address", self.bridge_address.is_some()),
            ("bridge_data", self.bridge_data.is_some()),
        ];
        fields.into_iter().find_map(|(name, is_set)| is_set.then_some(name))
    }
}

/// Reads `0x…` asset data. Never re-encode data that is part of an order: its hash may change.
#[uniffi::export]
fn decode_asset_data(asset_data: String) -> Fallible<AssetData> {
    let bytes: Bytes = read!(asset_data);
    Ok(match Asset::decode(&bytes)? {
        Asset::Erc20 { token_address } => {
            AssetData { token_address: Some(token_address), ..AssetData::of_kind("erc20") }
        }
        Asset::Erc721 { token_address, token_id } => {
            AssetData { token_address: Some(token_address), token_id: Some(token_id), ..AssetData::of_kind("erc721") }
        }
        Asset::Erc1155 { token_address, token_ids, token_values, callback_data } => AssetData {
            token_address: Some(token_address),
            token_ids: Some(token_ids),
            token_values: Some(token_values),
            callback_data: Some(callback_data),
            ..AssetData::of_kind("erc1155")
        },
        Asset::MultiAsset { amounts, nested_asset_data } => AssetData {
            amounts: Some(amounts),
            nested_asset_data: Some(nested_asset_data),
            ..AssetData::of_kind("multi_asset")
        },
        Asset::StaticCall { call_target, static_call_data, call_result_hash } => AssetData {
            call_target: Some(call_target),
            static_call_data: Some(static_call_data),
            call_result_hash: Some(call_result_hash),
            ..AssetData::of_kind("static_call")
        },
        Asset::Erc20Bridge { token_address, bridge_address, bridge_data } => AssetData {
            token_address: Some(token_address),
            bridge_address: Some(bridge_address),
            bridge_data: Some(bridge_data),
            ..AssetData::of_kind("erc20_bridge")
        },
        _ => return Err(Error::new(ErrorKind::Unsupported, "this kind of asset data is not exported").into()),
    })
}

/// The standard encoding, as `0x…` text.
#[uniffi::export]
fn encode_asset_data(mut asset: AssetData) -> Fallible<Bytes> {
    let kind = asset.kind.as_str();
    let typed = match kind {
        "erc20" => Asset::Erc20 { token_address: take(&mut asset.token_address, "token_address", kind)? },
        "erc721" => Asset::Erc721 {
            token_address: take(&mut asset.token_address, "token_address", kind)?,
            token_id: take(&mut asset.token_id, "token_id", kind)?,
        },
        "erc1155" => Asset::Erc1155 {
            token_address: take(&mut asset.token_address, "token_address", kind)?,
            token_ids: take(&mut asset.token_ids, "token_ids", kind)?,
            token_values: take(&mut asset.token_values, "token_values", kind)?,
            callback_data: take(&mut asset.callback_data, "callback_data", kind)?,
        },
        "multi_asset" => Asset::MultiAsset {
            amounts: take(&mut asset.amounts, "amounts", kind)?,
            nested_asset_data: take(&mut asset.nested_asset_data, "nested_asset_data", kind)?,
        },
        "static_call" => Asset::StaticCall {
            call_target: take(&mut asset.call_target, "call_target", kind)?,
            static_call_data: take(&mut asset.static_call_data, "static_call_data", kind)?,
            call_result_hash: take(&mut asset.call_result_hash, "call_result_hash", kind)?,
        },
        "erc20_bridge" => Asset::Erc20Bridge {
            token_address: take(&mut asset.token_address, "token_address", kind)?,
            bridge_address: take(&mut asset.bridge_address, "bridge_address", kind)?,
            bridge_data: take(&mut asset.bridge_data, "bridge_data", kind)?,
        },
        _ => {
            let why = "expected one of: erc20 erc721 erc1155 multi_asset static_call erc20_bridge";
            return Err(Error::invalid_argument("kind", why).into());
        }
    };
    // The fields of its kind have been taken, so any that is left belongs to another.
    match asset.any_field() {
        Some(name) => Err(Error::invalid_argument(name, format_args!("{kind} asset data has no such field")).into()),
        None => Ok(typed.encode()),
    }
}

fn take<T>(field: &mut Option<T>, name: &str, kind: &str) -> Result<T> {
    field.take().ok_or_else(|| Error::invalid_argument(name, format_args!("{kind} asset data needs it")))
}

/// The asset data of an ERC20 token.
#[uniffi::export]
fn erc20_asset_data(token_address: String) -> Fallible<Bytes> {
    Ok(sdk::relayer::v3::erc20_asset_data(read!(token_address)))
}
