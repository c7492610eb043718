//! Arguments that are read here rather than by uniffi, so that an error can name them.

use sdk::ffi::{DecimalText, FromText};
use sdk::relayer::U256;
use sdk::{Decimal, Result};

/// The host's big integer, as text.
#[derive(Clone)]
pub(crate) struct IntegerText(String);

uniffi::custom_newtype!(IntegerText, String);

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

impl Argument<U256> for IntegerText {
    fn read(&self, name: &str) -> Result<U256> {
        self.0.read(name)
    }
}

impl<T, A: Argument<T>> Argument<Option<T>> for Option<A> {
    fn read(&self, name: &str) -> Result<Option<T>> {
        self.as_ref().map(|argument| argument.read(name)).transpose()
    }
}

/// Reads the argument of that name, returning early if it is wrong.
macro_rules! read {
    ($argument:ident) => {
        $crate::arguments::Argument::read(&$argument, stringify!($argument))?
    };
}

/// Like `read!`, for an optional rate or fraction.
macro_rules! read_rounded {
    ($argument:ident) => {
        $argument.as_ref().map(|text| text.rounded(stringify!($argument))).transpose()?
    };
}

/// Calls the builder method of the same name for each optional argument that was given.
macro_rules! with_given {
    ($builder:expr, $($argument:ident),*) => {{
        let mut builder = $builder;
        $(if let Some(value) = $argument {
            builder = builder.$argument(value);
        })*
        builder
    }};
}

pub(crate) use {read, read_rounded, with_given};
