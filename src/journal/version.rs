//! The format version that each entry carries.

use serde::{Deserializer, Serializer};

use crate::Extra;
use crate::json::{self, Wire};

/// A format version that this release understands. Checked while decoding, so that a store using serde is safe too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FormatVersion(u32);

impl FormatVersion {
    pub(crate) const CURRENT: Self = Self(3);

    /// Whether it is one of the formats in which all users shared their keys and rows.
    pub(crate) fn predates_users(self) -> bool {
        self.0 < 3
    }

    pub(crate) fn new(version: u32) -> Result<Self, String> {
        if version > Self::CURRENT.0 {
            return Err(format!("a journal entry has format version {version}, from a newer walletwire"));
        }
        Ok(Self(version))
    }
}

impl Wire for FormatVersion {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Self::new(u32::read(input)?).map_err(serde::de::Error::custom)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        self.0.write(output)
    }
}

/// Says so if `text` is an entry of a later release, which may fail at any field before its version is reached.
pub(super) fn newer_format(text: &str) -> Option<String> {
    FormatVersion::new(json::decode::<Extra>(text.as_bytes()).ok()?.read("version")?).err()
}
