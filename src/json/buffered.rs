//! Reading JSON text from serde's tagged, untagged and flattened containers.
//!
//! Those containers parse their input into a buffer before our types see it. The text is then gone, and each number
//! is a 64-bit integer or a float. This module writes the text again, from [`copies`](super::copies) where there are
//! any, and refuses a float that may have lost digits.

use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, forward_to_deserialize_any};
use serde_json::value::RawValue;

use super::copies::{COPIES, floats_in, load_copies, may_take_a_float, take_copy_of, took_a_float};
use super::{encode_serde, in_field};
use crate::Extra;

/// Any decimal with this many digits comes back unchanged from an `f64`.
pub(super) const FLOAT_DIGITS: u32 = 15;
/// With its `arbitrary_precision` feature, serde_json buffers a number as its text in a map under this key.
const EXACT_NUMBER_KEY: &str = "\"$serde_json::private::Number\"";

/// What to do with a number that the buffer holds as a float.
#[derive(Clone, Copy)]
pub(super) enum Floats {
    /// Take it if it has at most [`FLOAT_DIGITS`] digits.
    AcceptShort,
    /// For money: even a short float may be the rounding of a longer number.
    Refuse,
}

/// The next value as JSON text, straight from the parser if there is one.
#[inline]
pub(super) fn read_json_text<'de, D: Deserializer<'de>>(input: D, floats: Floats) -> Result<Box<RawValue>, D::Error> {
    let mut rewritten = None;
    let direct = Box::<RawValue>::deserialize(Intercept { inner: input, floats, rewritten: &mut rewritten });
    match rewritten {
        None => direct,
        Some(text) => RawValue::from_string(text).map_err(de::Error::custom),
    }
}

/// Whether a trip through the buffer would respell or refuse any number in `json`.
pub(super) fn would_change(json: &str) -> bool {
    let survives =
        |text: &str| serde_json::from_str(text).is_ok_and(|float| is_short(float) && encode_serde(&float) == text);
    !floats_in(json).into_iter().all(survives)
}

/// For amounts that are first read among unknown fields, where a short float is let through.
pub(crate) fn refuse_amounts_from_floats<E: de::Error>(fields: &Extra, names: &[&str]) -> Result<(), E> {
    if !took_a_float() {
        return Ok(());
    }
    for name in names {
        if let Some(number) = fields.get(name).and_then(|amount| floats_in(amount.as_str()).pop()) {
            return Err(in_field(name, lost_digits(number, QUOTE_IT)));
        }
    }
    Ok(())
}

const QUOTE_IT: &str = "put the amount in quotes";

fn lost_digits(number: impl fmt::Display, cure: &str) -> String {
    format!("serde has read the number {number} as a float, which may lose digits; {cure}")
}

/// Stands between `RawValue` and the input, first as its deserializer and then as its visitor.
///
/// `RawValue` asks for a specially named newtype. serde_json's parser answers with a map, which is passed on. Any
/// other input answers with a plain newtype, which `RawValue` cannot read; its text is left in `rewritten`.
struct Intercept<'a, T> {
    inner: T,
    floats: Floats,
    rewritten: &'a mut Option<String>,
}

impl<'de, D: Deserializer<'de>> Deserializer<'de> for Intercept<'_, D> {
    type Error = D::Error;

    #[inline]
    fn deserialize_newtype_struct<V: Visitor<'de>>(self, name: &'static str, visitor: V) -> Result<V::Value, D::Error> {
        let Self { inner, floats, rewritten } = self;
        inner.deserialize_newtype_struct(name, Intercept { inner: visitor, floats, rewritten })
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        self.inner.deserialize_any(visitor)
    }

    forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit unit_struct seq tuple
        tuple_struct map struct enum identifier ignored_any
    }
}

impl<'de, V: Visitor<'de>> Visitor<'de> for Intercept<'_, V> {
    type Value = V::Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.expecting(f)
    }

    #[inline]
    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<V::Value, A::Error> {
        self.inner.visit_map(map)
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, input: D) -> Result<V::Value, D::Error> {
        *self.rewritten = Some(Rewrite(self.floats).deserialize(input)?);
        Err(de::Error::custom("the value was rewritten instead"))
    }
}

/// Writes whatever it is shown as JSON text.
#[derive(Clone, Copy)]
struct Rewrite(Floats);

impl<'de> DeserializeSeed<'de> for Rewrite {
    type Value = String;

    fn deserialize<D: Deserializer<'de>>(self, input: D) -> Result<String, D::Error> {
        input.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Rewrite {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    fn visit_unit<E>(self) -> Result<String, E> {
        Ok("null".to_owned())
    }

    fn visit_none<E: de::Error>(self) -> Result<String, E> {
        self.visit_unit()
    }

    fn visit_some<D: Deserializer<'de>>(self, input: D) -> Result<String, D::Error> {
        self.deserialize(input)
    }

    fn visit_bool<E>(self, value: bool) -> Result<String, E> {
        Ok(value.to_string())
    }

    fn visit_i64<E>(self, value: i64) -> Result<String, E> {
        Ok(value.to_string())
    }

    fn visit_u64<E>(self, value: u64) -> Result<String, E> {
        Ok(value.to_string())
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<String, E> {
        if let Some(text) = take_copy_of(value) {
            return Ok(text);
        }
        let cure = match self.0 {
            Floats::AcceptShort if is_short(value) && may_take_a_float() => return Ok(encode_serde(&value)),
            Floats::AcceptShort => "read this JSON outside any tagged, untagged or flattened container",
            Floats::Refuse => QUOTE_IT,
        };
        Err(E::custom(lost_digits(format_args!("{value:?}"), cure)))
    }

    fn visit_str<E>(self, text: &str) -> Result<String, E> {
        Ok(encode_serde(&text))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<String, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = list.next_element_seed(self)? {
            items.push(item);
        }
        Ok(format!("[{}]", items.join(",")))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<String, A::Error> {
        let mut entries = Vec::new();
        while let Some(key) = map.next_key_seed(self)? {
            if key == EXACT_NUMBER_KEY {
                return map.next_value();
            }
            match key.trim_matches('"') {
                COPIES => load_copies(map.next_value()?)?,
                _ => entries.push(format!("{key}:{}", map.next_value_seed(self)?)),
            }
        }
        Ok(format!("{{{}}}", entries.join(",")))
    }
}

/// Whether `value` has at most `FLOAT_DIGITS` digits. The zeros that end a large number count too, since they may stand
/// for digits that were rounded away.
fn is_short(value: f64) -> bool {
    let scientific = format!("{value:e}");
    let digits = scientific.bytes().take_while(|&byte| byte != b'e').filter(u8::is_ascii_digit).count();
    digits <= FLOAT_DIGITS as usize && value.abs() < 10_u64.pow(FLOAT_DIGITS) as f64
}
