//! How each kind of value looks on the wire.
//!
//! `json_object!` reads and writes each field through [`Wire`]. A number is always read from its text, bare or in quotes,
//! so none passes through a float.

use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

use serde::de::{self, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::value::RawValue;

use super::buffered::{FLOAT_DIGITS, Floats, read_json_text};
use super::copies::note_numbers;
use super::in_field;
use crate::values::decimal::{self, Fit};
use crate::values::time::{duration_from_seconds, duration_to_seconds};
use crate::{Decimal, RawJson, Timestamp};

/// A value's usual form.
pub(crate) struct Plain;
/// A time as RFC 3339 text rather than POSIX seconds.
pub(crate) struct Iso;

/// Like serde's traits, but ours to implement for other crates' types.
pub(crate) trait Wire<Codec = Plain>: Sized {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error>;
    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error>;

    /// The value of a field that is not there; `None` makes the field required.
    fn absent() -> Option<Self> {
        None
    }

    fn is_absent(&self) -> bool {
        false
    }
}

pub(crate) struct Read<T, Codec = Plain>(pub(crate) T, PhantomData<Codec>);

impl<T: Wire<Codec>, Codec> Read<T, Codec> {
    pub(crate) fn or_absent(read: Option<Self>) -> Option<T> {
        read.map(|read| read.0).or_else(T::absent)
    }
}

impl<'de, T: Wire<Codec>, Codec> Deserialize<'de> for Read<T, Codec> {
    #[inline]
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        T::read(input).map(|value| Self(value, PhantomData))
    }
}

pub(crate) struct Write<'a, T, Codec = Plain>(&'a T, PhantomData<Codec>);

impl<'a, T: Wire<Codec>, Codec> Write<'a, T, Codec> {
    pub(crate) fn of(value: &'a T) -> Self {
        Self(value, PhantomData)
    }

    pub(crate) fn is_absent(&self) -> bool {
        self.0.is_absent()
    }
}

impl<T: Wire<Codec>, Codec> Serialize for Write<'_, T, Codec> {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        self.0.write(output)
    }
}

/// Reads a JSON string through `parse`, without copying it.
#[inline]
pub(crate) fn read_text<'de, D: Deserializer<'de>, T>(
    input: D,
    expected: &'static str,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<T, D::Error> {
    struct Text<F>(&'static str, F);

    impl<T, F: FnOnce(&str) -> Result<T, String>> Visitor<'_> for Text<F> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str(self.0)
        }

        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            (self.1)(text).map_err(E::custom)
        }
    }

    input.deserialize_str(Text(expected, parse))
}

/// Reads the text of a number, bare or in quotes, through `parse`.
#[inline]
pub(crate) fn read_number<'de, D: Deserializer<'de>, T>(
    input: D,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<T, D::Error> {
    read_number_with(input, Floats::AcceptShort, parse)
}

#[inline]
fn read_number_with<'de, D: Deserializer<'de>, T>(
    input: D,
    floats: Floats,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<T, D::Error> {
    let raw = read_json_text(input, floats)?;
    let text = raw.get();
    let unquoted = text.strip_prefix('"').and_then(|text| text.strip_suffix('"')).unwrap_or(text);
    parse(unquoted).map_err(de::Error::custom)
}

/// Writes a decimal as a bare JSON number.
pub(crate) fn write_number<S: Serializer>(value: Decimal, output: S) -> Result<S::Ok, S::Error> {
    /// serde_json divides by a power of ten to read a fraction, and larger powers are not exact floats.
    const FLOAT_SCALE: u32 = 22;
    note_numbers(|| value.mantissa().abs() >= 10_i128.pow(FLOAT_DIGITS) || value.scale() > FLOAT_SCALE);
    RawValue::from_string(value.to_string()).map_err(serde::ser::Error::custom)?.serialize(output)
}

macro_rules! wire_via_serde {
    ($($type:ty),*) => {$(
        impl Wire for $type {
            #[inline]
            fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                Self::deserialize(input)
            }

            fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
                self.serialize(output)
            }
        }
    )*};
}

wire_via_serde!(String, bool, RawJson);

macro_rules! whole_numbers {
    ($($type:ty),*) => {$(
        impl Wire for $type {
            fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                read_number(input, |text| {
                    text.parse().map_err(|_| format!("{} is not a whole number in range", crate::error::quoted(text)))
                })
            }

            fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
                self.serialize(output)
            }
        }
    )*};
}

whole_numbers!(u8, u32, u64);

/// An amount: written as a string, and never rounded.
impl Wire for Decimal {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_number_with(input, Floats::Refuse, |text| decimal::parse(text, Fit::Exact))
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_str(self)
    }
}

impl Wire for Timestamp {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_number(input, |text| Self::from_posix(decimal::parse(text, Fit::Round)?))
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        write_number(self.to_posix(), output)
    }
}

impl Wire<Iso> for Timestamp {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_text(input, "an ISO 8601 time", Self::parse)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_str(self)
    }
}

impl Wire for Duration {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        read_number(input, |text| duration_from_seconds(decimal::parse(text, Fit::Round)?))
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        write_number(duration_to_seconds(*self), output)
    }
}

impl<T: Wire<Codec>, Codec> Wire<Codec> for Option<T> {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Ok(Option::<Read<T, Codec>>::deserialize(input)?.map(|read| read.0))
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        self.as_ref().map(Write::<T, Codec>::of).serialize(output)
    }

    fn absent() -> Option<Self> {
        Some(None)
    }

    fn is_absent(&self) -> bool {
        self.is_none()
    }
}

impl<T: Wire> Wire for Vec<T> {
    fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let mut items = Vec::new();
        input.deserialize_seq(Append(&mut items))?;
        Ok(items)
    }

    fn write<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        output.collect_seq(self.iter().map(Write::<T>::of))
    }
}

/// Reads a list onto the end of a `Vec`, which keeps the good items if a later one fails.
pub(super) struct Append<'a, T>(pub(super) &'a mut Vec<T>);

impl<'de, T: Wire> Visitor<'de> for Append<'_, T> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON list")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        loop {
            match list.next_element::<Read<T>>() {
                Ok(Some(item)) => self.0.push(item.0),
                Ok(None) => return Ok(()),
                Err(cause) => return Err(in_field(&format!("[{}]", self.0.len()), cause)),
            }
        }
    }
}
