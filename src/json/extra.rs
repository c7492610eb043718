//! The fields that a type does not know.
//!
//! `json_object!` collects them in an [`Extra`] and writes them back, so that nothing a server sent is lost. Code that
//! picks a few fields out of a foreign reply reads the whole object as one.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt;

use serde::de::{MapAccess, Visitor};
use serde::{Deserializer, Serialize, Serializer};

use super::copies::{COPIES, load_copies};
use super::{Key, RawJson, Wire, serde_through_wire};

/// The fields of a JSON object that have no typed home. They are written back when the object is.
///
/// ```
/// use walletwire::Extra;
///
/// let extra: Extra = serde_json::from_str(r#"{"fee":0.1000000000000000000001}"#)?;
/// assert_eq!(extra.get("fee").map(|fee| fee.as_str()), Some("0.1000000000000000000001"));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Extra(
    /// `None` whenever there is no field, which is nearly always: that is smaller than an empty map, and quicker to drop.
    Option<Box<ByName>>,
);

type ByName = BTreeMap<Cow<'static, str>, RawJson>;

impl fmt::Debug for Extra {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Extra").field(self.fields()).finish()
    }
}

impl Wire for Extra {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Fields;

        impl<'de> Visitor<'de> for Fields {
            type Value = Extra;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a map")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Extra, A::Error> {
                let mut fields = Extra::default();
                while let Some(Key(name)) = map.next_key()? {
                    match &*name {
                        COPIES => load_copies(map.next_value()?)?,
                        _ => fields.insert(name, map.next_value()?),
                    }
                }
                Ok(fields)
            }
        }

        input.deserialize_map(Fields)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        self.fields().serialize(output)
    }
}

serde_through_wire!(Extra);

impl Extra {
    /// The field of that name.
    pub fn get(&self, name: &str) -> Option<&RawJson> {
        self.fields().get(name)
    }

    /// Adds or replaces a field.
    pub fn insert(&mut self, name: impl Into<String>, value: RawJson) {
        self.insert_named(name.into().into(), value);
    }

    /// Like `insert`, for a name that may need no copy.
    pub(crate) fn insert_named(&mut self, name: Cow<'static, str>, value: RawJson) {
        self.0.get_or_insert_default().insert(name, value);
    }

    /// Takes a field out.
    pub fn remove(&mut self, name: &str) -> Option<RawJson> {
        let removed = self.0.as_mut()?.remove(name);
        self.0.take_if(|fields| fields.is_empty());
        removed
    }

    /// The fields, by name.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &RawJson)> {
        self.fields().iter().map(|(name, value)| (&**name, value))
    }

    /// Whether there are no fields.
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    fn fields(&self) -> &ByName {
        static NONE: ByName = BTreeMap::new();
        self.0.as_deref().unwrap_or(&NONE)
    }

    /// The field of that name, if it is there and is a `T`.
    pub(crate) fn read<T: Wire>(&self, name: &str) -> Option<T> {
        self.get(name)?.read_as().ok()
    }

    /// Takes the field out if it is a `T`, and otherwise leaves it.
    pub(crate) fn take<T: Wire>(&mut self, name: &str) -> Option<T> {
        let value = self.read(name)?;
        self.remove(name);
        Some(value)
    }

    /// Sets the field, unless the value is absent.
    pub(crate) fn set<T: Wire>(&mut self, name: &str, value: &T) {
        if !value.is_absent() {
            self.insert(name, RawJson::of(value));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn taking_out_the_last_field_leaves_it_as_if_it_never_had_one() {
        let mut extra = Extra::default();
        extra.set("a", &true);
        extra.set("b", &true);
        assert_eq!((extra.take("a"), extra.is_empty()), (Some(true), false));
        assert_eq!((extra.take("b"), extra.is_empty()), (Some(true), true));
        assert_eq!(extra, Extra::default());
    }
}
