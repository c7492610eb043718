//! Maps a struct to a JSON object.
//!
//! Every wire type declares its fields once with `json_object!`. That gives it a reader which keeps unknown fields and
//! names the field in an error, and a writer which leaves out what is absent.

use std::borrow::Cow;
use std::fmt;

use serde::de::{self, Deserialize, Deserializer, MapAccess, Visitor};

/// The reason given for a required field that is absent or null.
pub(crate) const MISSING: &str = "it is missing";

/// Implements `Wire`, `Serialize` and `Deserialize` for a struct.
///
/// Each entry is `field: "name" | "alias" as Codec = default`; all but the name are optional. Null counts as absent,
/// and absent `Option`s are not written. A trailing `..extra` names the [`Extra`](crate::Extra) that keeps unknown
/// fields, and `; field = value` fills fields that are not on the wire.
macro_rules! json_object {
    ($name:ident $(<$param:ident>)? {
        $($field:ident: $key:literal $(| $alias:literal)* $(as $codec:ty)? $(= $default:expr)?),*
        $(, ..$extra:ident)? $(,)?
        $(; $($local:ident = $initial:expr),*)?
    }) => {
        impl$(<$param: $crate::json::Wire>)? $crate::json::Wire for $name$(<$param>)? {
            fn read<'de, D: serde::Deserializer<'de>>(input: D) -> std::result::Result<Self, D::Error> {
                struct ObjectVisitor<T>(std::marker::PhantomData<T>);

                impl<'de $(, $param: $crate::json::Wire)?> serde::de::Visitor<'de> for ObjectVisitor<$name$(<$param>)?> {
                    type Value = $name$(<$param>)?;

                    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                        f.write_str("a JSON object")
                    }

                    fn visit_map<A: serde::de::MapAccess<'de>>(
                        self,
                        mut map: A,
                    ) -> std::result::Result<Self::Value, A::Error> {
                        use $crate::json::{Key, MISSING, Read, in_field};
                        $(let mut $field: Option<Read<_ $(, $codec)?>> = None;)*
                        $(let mut $extra = $crate::Extra::default();)?
                        while let Some(Key(key)) = map.next_key()? {
                            let read = match &*key {
                                $($key $(| $alias)* => $crate::json::read_field(&mut map, &mut $field),)*
                                $crate::json::COPIES => {
                                    $crate::json::load_copies(map.next_value()?)?;
                                    continue;
                                }
                                _ => {
                                    $crate::json::json_object!(@unknown map key $($extra)?);
                                    continue;
                                }
                            };
                            read.map_err(|cause: A::Error| in_field::<A::Error>(&key, cause))?;
                        }
                        $(let $field = Read::or_absent($field) $(.or_else(|| Some($default)))?;)*
                        // One way out for all fields, since each would need its own code to drop the others.
                        let missing = $crate::json::first_missing(&[$($key),*], &[$($field.is_some()),*]);
                        let ($(Some($field),)*) = ($($field,)*) else { return Err(in_field(missing, MISSING)) };
                        Ok($name {
                            $($field,)*
                            $($extra,)?
                            $($($local: $initial,)*)?
                        })
                    }
                }

                input.deserialize_map(ObjectVisitor::<Self>(std::marker::PhantomData))
            }

            fn write<S: serde::Serializer>(&self, output: S) -> std::result::Result<S::Ok, S::Error> {
                use serde::ser::SerializeMap;
                let mut map = output.serialize_map(None)?;
                $(
                    let value: $crate::json::Write<'_, _ $(, $codec)?> = $crate::json::Write::of(&self.$field);
                    if !value.is_absent() {
                        map.serialize_entry($key, &value)?;
                    }
                )*
                let _known = [$($key $(, $alias)*),*];
                $(for (key, value) in self.$extra.iter().filter(|(key, _)| !_known.contains(key)) {
                    map.serialize_entry(key, value)?;
                })?
                map.end()
            }
        }

        $crate::json::serde_through_wire!($name$(<$param>)?);
    };
    (@unknown $map:ident $key:ident $extra:ident) => {
        $extra.insert($key.to_string(), $map.next_value()?)
    };
    (@unknown $map:ident $key:ident) => {
        _ = $map.next_value::<serde::de::IgnoredAny>()?
    };
}

/// Gives a `Wire` type the serde traits. Generic types get none, since `Wire` is private.
macro_rules! serde_through_wire {
    ($name:ident) => {
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, output: S) -> std::result::Result<S::Ok, S::Error> {
                $crate::json::serialize_with_copies(self, output)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> std::result::Result<Self, D::Error> {
                $crate::json::deserialize_with_copies(input)
            }
        }
    };
    ($name:ident<$param:ident>) => {};
}

pub(crate) use {json_object, serde_through_wire};

pub(crate) fn read_field<'de, A: MapAccess<'de>, T: Deserialize<'de>>(
    map: &mut A,
    field: &mut T,
) -> Result<(), A::Error> {
    *field = map.next_value()?;
    Ok(())
}

/// The first of `names` that is not present, or else an empty one.
pub(crate) fn first_missing(names: &[&'static str], are_present: &[bool]) -> &'static str {
    let position = are_present.iter().position(|is_present| !is_present);
    position.map_or("", |position| names[position])
}

/// An object key, borrowed from the input where possible.
pub(crate) struct Key<'de>(pub(crate) Cow<'de, str>);

impl<'de> Deserialize<'de> for Key<'de> {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        struct Text;

        impl<'de> Visitor<'de> for Text {
            type Value = Key<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a field name")
            }

            fn visit_borrowed_str<E>(self, key: &'de str) -> Result<Key<'de>, E> {
                Ok(Key(Cow::Borrowed(key)))
            }

            fn visit_str<E>(self, key: &str) -> Result<Key<'de>, E> {
                Ok(Key(Cow::Owned(key.to_owned())))
            }
        }

        input.deserialize_str(Text)
    }
}

/// Puts a field name, or an `[index]`, in front of the path in an error. Serde errors carry only text.
#[cold]
pub(crate) fn in_field<E: de::Error>(name: &str, cause: impl fmt::Display) -> E {
    let message = cause.to_string();
    let name = &name[..name.floor_char_boundary(80)];
    match split_message(&message) {
        (Some(path), why) if path.starts_with('[') => E::custom(format_args!("field `{name}{path}`: {why}")),
        (Some(path), why) => E::custom(format_args!("field `{name}.{path}`: {why}")),
        (None, why) => E::custom(format_args!("field `{name}`: {why}")),
    }
}

/// Splits a message into its field path and its reason, without serde_json's line and column.
pub(super) fn split_message(message: &str) -> (Option<&str>, &str) {
    let message = message.rsplit_once(" at line ").map_or(message, |(message, _)| message);
    match message.strip_prefix("field `").and_then(|rest| rest.split_once("`: ")) {
        Some((path, why)) => (Some(path), why),
        None => (None, message),
    }
}
