//! Recovers the good records from a reply that is cut or broken further on.

use std::fmt;

use serde::Deserializer;
use serde::de::{DeserializeSeed, IgnoredAny, MapAccess, Visitor};

use super::wire::Append;
use super::{Key, Wire, leading_text};

/// The items of the list at `path` that decode, up to the first that does not.
pub(crate) fn salvage<T: Wire>(bytes: &[u8], path: &[&str]) -> Vec<T> {
    let mut items = Vec::new();
    // The error is ignored: the caller already has it, from its attempt to decode the whole reply.
    _ = Descend { path, items: &mut items }.deserialize(&mut serde_json::Deserializer::from_str(leading_text(bytes)));
    items
}

struct Descend<'a, T> {
    path: &'a [&'a str],
    items: &'a mut Vec<T>,
}

impl<'de, T: Wire> DeserializeSeed<'de> for Descend<'_, T> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<(), D::Error> {
        if self.path.is_empty() { input.deserialize_seq(Append(self.items)) } else { input.deserialize_map(self) }
    }
}

impl<'de, T: Wire> Visitor<'de> for Descend<'_, T> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some(Key(key)) = map.next_key()? {
            if key == self.path[0] {
                return map.next_value_seed(Descend { path: &self.path[1..], items: self.items });
            }
            map.next_value::<IgnoredAny>()?;
        }
        Ok(())
    }
}
