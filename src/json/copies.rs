//! Keeps numbers exact inside serde's tagged, untagged and flattened containers.
//!
//! Those containers read each bare number as a float before our code sees it, and a type cannot tell that it is being
//! written into one. The numbers must also stay bare, as the APIs define them. So when a float would change any number
//! in a value, its object starts with one more field, which has copies of its numbers as text. When a float then
//! arrives, the copy that gives the same float is read in its place.
//!
//! Only the public serde traits write that field. What we send or store ourselves never has it.
//!
//! The state is in thread-locals because serde cannot pass anything to nested values, and never changes thread.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, VecDeque};

use serde::{Deserializer, Serialize, Serializer, de};

use super::raw::string_length;
use super::{Wire, Write, encode};

/// The field that holds the copies.
pub(crate) const COPIES: &str = "$walletwire::numbers";

thread_local! {
    /// While a value is being surveyed: whether it has shown a number that a float would change.
    static NEEDS_COPIES: Cell<Option<bool>> = const { Cell::new(None) };
    /// Set while a value is being read through the public `Deserialize`.
    static READING: RefCell<Option<Reading>> = const { RefCell::new(None) };
}

#[derive(Default)]
struct Reading {
    /// Those not used yet, by the bits of their float, in the order of the numbers that they copy.
    copies: HashMap<u64, VecDeque<String>>,
    took_a_float: bool,
}

/// Runs a closure when it is dropped, so that a panic cannot leave a thread-local set.
struct Finally<F: FnMut()>(F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

pub(crate) fn serialize_with_copies<T: Wire, S: Serializer>(value: &T, output: S) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    #[serde(bound = "")]
    struct WithCopies<'a, T: Wire> {
        #[serde(rename = "$walletwire::numbers")]
        copies: Vec<&'a str>,
        #[serde(flatten)]
        value: Write<'a, T>,
    }

    let outer = NEEDS_COPIES.replace(Some(false));
    let _restore = Finally(|| NEEDS_COPIES.set(outer));
    let text = encode(value);
    match NEEDS_COPIES.take() {
        Some(true) => WithCopies { copies: floats_in(&text), value: Write::of(value) }.serialize(output),
        _ => value.write(output),
    }
}

/// Called for each value that is written with bare numbers. `would_change` runs only during a survey.
pub(super) fn note_numbers(would_change: impl FnOnce() -> bool) {
    if NEEDS_COPIES.get() == Some(false) && would_change() {
        NEEDS_COPIES.set(Some(true));
    }
}

/// The numbers in `json` that serde would read as floats: all but the 64-bit integers.
pub(super) fn floats_in(mut json: &str) -> Vec<&str> {
    let mut floats = Vec::new();
    while let Some(start) = json.find(|letter: char| matches!(letter, '"' | '-' | '0'..='9')) {
        json = &json[start..];
        if json.starts_with('"') {
            json = &json[string_length(json)..];
            continue;
        }
        let end = json.find(|letter: char| !matches!(letter, '0'..='9' | '-' | '+' | '.' | 'e' | 'E'));
        let (number, rest) = json.split_at(end.unwrap_or(json.len()));
        if number == "-0" || (number.parse::<u64>().is_err() && number.parse::<i64>().is_err()) {
            floats.push(number);
        }
        json = rest;
    }
    floats
}

pub(crate) fn deserialize_with_copies<'de, T: Wire, D: Deserializer<'de>>(input: D) -> Result<T, D::Error> {
    let mut outer = READING.replace(Some(Reading::default()));
    let _restore = Finally(|| READING.set(outer.take()));
    T::read(input)
}

/// Takes the value of the [`COPIES`] field.
pub(crate) fn load_copies<E: de::Error>(copies: Vec<String>) -> Result<(), E> {
    READING.with_borrow_mut(|reading| match reading {
        Some(Reading { took_a_float: true, .. }) => {
            Err(E::custom(format_args!("the field `{COPIES}` must come first, or a number may have lost digits")))
        }
        Some(reading) => {
            for text in copies {
                if let Ok(float) = serde_json::from_str::<f64>(&text) {
                    reading.copies.entry(float.to_bits()).or_default().push_back(text);
                }
            }
            Ok(())
        }
        None => Ok(()),
    })
}

/// The text that `float` was read from, if there is a copy of it.
pub(super) fn take_copy_of(float: f64) -> Option<String> {
    READING.with_borrow_mut(|reading| reading.as_mut()?.copies.get_mut(&float.to_bits())?.pop_front())
}

/// Notes that a float with no copy is being taken as it is. False outside any object of ours, where a copy could not
/// have been written, so that its absence proves nothing.
pub(super) fn may_take_a_float() -> bool {
    READING.with_borrow_mut(|reading| {
        let Some(reading) = reading else { return false };
        reading.took_a_float = true;
        true
    })
}

/// Whether any number in the value being read came from a float.
pub(super) fn took_a_float() -> bool {
    READING.with_borrow(|reading| reading.as_ref().is_some_and(|reading| reading.took_a_float))
}
