//! Arguments that are read here rather than by uniffi, so that an error can name them.

use sdk::ffi::{DecimalText, FromText};
use sdk::{Decimal, Result};

/// The host's big integer, as text.
#[derive(Clone)]
pub(crate) struct IntegerText(String);

uniffi::custom_newtype!(IntegerText, String);

#[cfg(feature = "rates")]
impl IntegerText {
    /// As base units of an asset with `decimals`, which may be negative.
    pub(crate) fn signed_quantity(&self, name: &str, decimals: u32) -> Result<sdk::rates::Quantity> {
        let digits = self.0.strip_prefix('-').unwrap_or(&self.0);
        let magnitude = sdk::rates::Quantity::from_base_units(FromText::from_text(name, digits)?, decimals)?;
        Ok(if self.0.starts_with('-') { -magnitude } else { magnitude })
    }
}

/// A path, in whatever form the host has one.
pub(crate) struct FilePath(pub(crate) String);

uniffi::custom_newtype!(FilePath, String);

pub(crate) trait Argument<T> {
    fn read(&self, name: &str) -> Result<T>;
}

impl<T: FromText> Argument<T> for String {
    fn read(&self, name: &str) -> Result<T> {
        T::from_text(name, self)
    }
}

impl Argument<Decimal> for DecimalText {
    fn read(&self, name: &str) -> Result<Decimal> {
        self.exact(name)
    }
}

impl<T: FromText> Argument<T> for IntegerText {
    fn read(&self, name: &str) -> Result<T> {
        self.0.read(name)
    }
}

impl<T, A: Argument<T>> Argument<Option<T>> for Option<A> {
    fn read(&self, name: &str) -> Result<Option<T>> {
        self.as_ref().map(|argument| argument.read(name)).transpose()
    }
}

/// Reads an argument, returning early if it is wrong. It is a macro so that the error's name is the variable's own.
macro_rules! read {
    ($argument:ident) => {
        $crate::arguments::Argument::read(&$argument, stringify!($argument))?
    };
}

pub(crate) use read;

/// Reads an optional rate or fraction, whose digits past the 28th are rounded.
pub(crate) fn rounded(name: &str, argument: &Option<DecimalText>) -> Result<Option<Decimal>> {
    argument.as_ref().map(|text| text.rounded(name)).transpose()
}

/// Passes optional arguments to a builder.
pub(crate) trait Given: Sized {
    /// Calls `set` if the argument was given, and otherwise leaves the builder's default.
    fn given<T>(self, argument: Option<T>, set: impl FnOnce(Self, T) -> Self) -> Self {
        match argument {
            Some(value) => set(self, value),
            None => self,
        }
    }
}

impl<Builder> Given for Builder {}
