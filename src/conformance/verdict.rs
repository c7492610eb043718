//! How a check ends early.
//!
//! A check is an async block that gives a [`Checked`]. It fails when the server breaks the rule, and is skipped when the
//! rule cannot be tried. `probe` turns either into a finding.

/// Why a check did not pass.
#[derive(Clone, Debug)]
pub(super) enum Stop {
    Failed(String),
    Skipped(String),
}

/// What a check gives. Later checks take its value with `.as_ref()?`, which skips them if there is none.
pub(super) type Checked<T = ()> = Result<T, Stop>;

impl From<&Stop> for Stop {
    fn from(earlier: &Stop) -> Self {
        match earlier {
            Self::Failed(name) => Self::Skipped(format!("it depends on {name}, which failed")),
            Self::Skipped(why) => Self::Skipped(why.clone()),
        }
    }
}

/// The checker's own trouble, such as having no random bytes, says nothing about the server.
impl From<crate::Error> for Stop {
    fn from(error: crate::Error) -> Self {
        Self::Skipped(error.to_string())
    }
}

pub(super) fn skip<T>(why: impl Into<String>) -> Checked<T> {
    Err(Stop::Skipped(why.into()))
}

pub(super) fn fail<T>(why: impl Into<String>) -> Checked<T> {
    Err(Stop::Failed(why.into()))
}

pub(super) fn or_skip<T>(value: Option<T>, why: &str) -> Checked<T> {
    value.map_or_else(|| skip(why), Ok)
}

/// Fails the check unless the condition holds. A macro, so that the message is only made when it is needed.
macro_rules! require {
    ($condition:expr, $($why:tt)+) => {{
        let holds: bool = $condition;
        if !holds {
            return Err($crate::conformance::verdict::Stop::Failed(format!($($why)+)));
        }
    }};
}

pub(super) use require;
