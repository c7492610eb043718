//! How content's values cross.

use super::values::lifted;
use crate::content::{Bytes, ContentKind};
use crate::{Error, ItemStream};

uniffi::custom_type!(ContentKind, String, {
    lower: |it| it.to_string(),
    try_lift: |text| lifted(ContentKind::from_name(&text).ok_or_else(|| Error::invalid_argument("kind", "it is not known"))),
});

/// One piece to a batch, so that reading a batch ahead of the host takes no more memory than a block.
pub fn as_vectors(pieces: ItemStream<Bytes>) -> ItemStream<Vec<u8>> {
    pieces.filter_map_checked(|piece| Ok(Some(piece.into())))
}
