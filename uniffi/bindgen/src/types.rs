//! Types and default values as the hosts see them, and how uniffi's are turned into those.

use anyhow::{Result, bail, ensure};
use serde::{Deserialize, Serialize};
use uniffi_meta::{DefaultValueMetadata, LiteralMetadata, ObjectImpl, Type as Rust};

use crate::facts;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Type {
    /// What a function without a result returns.
    Nothing,
    Bool,
    Signed {
        bits: u8,
    },
    Unsigned {
        bits: u8,
    },
    Float {
        bits: u8,
    },
    Text,
    Bytes,
    Decimal,
    /// Unsigned, of 256 bits.
    BigInteger,
    Path,
    /// Text, which Python also takes as bytes.
    Json,
    Time,
    Duration,
    Optional(Box<Type>),
    List(Box<Type>),
    Map(Box<Type>, Box<Type>),
    Record(String),
    Enum(String),
    Object(String),
    /// An interface that the app implements. Only ever an argument.
    App(String),
    /// Only ever a result. `take` names the function that gives each batch of items.
    Stream {
        name: String,
        item: Box<Type>,
        take: String,
    },
}

impl Type {
    pub(crate) fn of(rust: &Rust) -> Result<Self> {
        let boxed = |inner| Self::of(inner).map(Box::new);
        Ok(match rust {
            Rust::Boolean => Self::Bool,
            Rust::Int8 => Self::Signed { bits: 8 },
            Rust::Int16 => Self::Signed { bits: 16 },
            Rust::Int32 => Self::Signed { bits: 32 },
            Rust::Int64 => Self::Signed { bits: 64 },
            Rust::UInt8 => Self::Unsigned { bits: 8 },
            Rust::UInt16 => Self::Unsigned { bits: 16 },
            Rust::UInt32 => Self::Unsigned { bits: 32 },
            Rust::UInt64 => Self::Unsigned { bits: 64 },
            Rust::Float32 => Self::Float { bits: 32 },
            Rust::Float64 => Self::Float { bits: 64 },
            Rust::String => Self::Text,
            Rust::Bytes => Self::Bytes,
            Rust::Duration => Self::Duration,
            Rust::Optional { inner_type } => {
                let inner = boxed(inner_type)?;
                ensure!(!matches!(*inner, Self::Optional(_)), "the hosts cannot tell `Some(None)` from `None`");
                Self::Optional(inner)
            }
            Rust::Sequence { inner_type } => Self::List(boxed(inner_type)?),
            Rust::Map { key_type, value_type } => Self::Map(boxed(key_type)?, boxed(value_type)?),
            Rust::Record { name, .. } => Self::Record(name.clone()),
            Rust::Enum { name, .. } => Self::Enum(name.clone()),
            Rust::Object { name, imp: ObjectImpl::Struct, .. } => Self::Object(name.clone()),
            Rust::Custom { name, .. } if stream_name(rust).is_some() => {
                bail!("the stream `{name}` can only be the whole of a result")
            }
            Rust::Custom { name, builtin, .. } if builtin.name() == Some(facts::APP_OBJECT) => Self::App(name.clone()),
            Rust::Custom { name, builtin, .. } => {
                match facts::host_types().into_iter().find(|(custom, _)| custom == name) {
                    Some((_, host_type)) => host_type,
                    None => Self::of(builtin)?,
                }
            }
            Rust::Timestamp => bail!("use `Timestamp` in place of `SystemTime`"),
            Rust::Box { .. } | Rust::Set { .. } | Rust::Object { .. } | Rust::CallbackInterface { .. } => {
                bail!("boxes, sets and traits have no bindings; for a trait, use `app_interface!`")
            }
        })
    }

    /// What it is passed as in a C call, by the name that uniffi uses in its symbols.
    pub(crate) fn abi(&self) -> String {
        match self {
            Self::Nothing => "void".to_owned(),
            Self::Bool => "i8".to_owned(),
            Self::Signed { bits } => format!("i{bits}"),
            Self::Unsigned { bits } => format!("u{bits}"),
            Self::Float { bits } => format!("f{bits}"),
            Self::Object(_) | Self::App(_) | Self::Stream { .. } => "u64".to_owned(),
            _ => "rust_buffer".to_owned(),
        }
    }

    /// The type at the bottom of any options, lists and maps.
    pub(crate) fn innermost(&self) -> &Self {
        match self {
            Self::Optional(inner) | Self::List(inner) | Self::Map(_, inner) => inner.innermost(),
            other => other,
        }
    }
}

/// The name of a type that `stream_type!` declared.
pub(crate) fn stream_name(rust: &Rust) -> Option<&str> {
    match rust {
        Rust::Custom { name, builtin, .. } if builtin.name() == Some(facts::STREAM_HANDLE) => Some(name),
        _ => None,
    }
}

/// Whether Rust may refuse a value of this type before the exported function runs.
pub(crate) fn can_be_refused(rust: &Rust) -> bool {
    match rust {
        Rust::Record { .. } => true,
        Rust::Custom { builtin, .. } if matches!(**builtin, Rust::Object { .. }) => false,
        Rust::Custom { name, .. } => !facts::NEVER_REFUSED.contains(&name.as_str()),
        Rust::Optional { inner_type } | Rust::Sequence { inner_type } => can_be_refused(inner_type),
        Rust::Map { key_type, value_type } => can_be_refused(key_type) || can_be_refused(value_type),
        _ => false,
    }
}

/// The default of an argument or field.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Literal {
    Absent,
    Bool(bool),
    Number { digits: String, of: Type },
    Text(String),
    EmptyList,
    EmptyMap,
}

impl Literal {
    pub(crate) fn of(default: &DefaultValueMetadata, of: &Type) -> Result<Self> {
        let DefaultValueMetadata::Literal(literal) = default else { return Self::natural(of) };
        let number = |digits: String| Self::Number { digits, of: of.clone() };
        Ok(match (literal, of) {
            (LiteralMetadata::None, Type::Optional(_)) => Self::Absent,
            (LiteralMetadata::Some { inner }, Type::Optional(of)) => Self::of(inner, of)?,
            (LiteralMetadata::Boolean(value), Type::Bool) => Self::Bool(*value),
            (LiteralMetadata::UInt(value, ..), Type::Unsigned { .. }) => number(value.to_string()),
            (LiteralMetadata::Int(value, ..), Type::Signed { .. }) => number(value.to_string()),
            (LiteralMetadata::Float(value, _), Type::Float { .. }) => number(value.clone()),
            (LiteralMetadata::String(text), Type::Text) => {
                let is_plain = |letter: char| matches!(letter, ' '..='~') && !matches!(letter, '"' | '\\' | '$');
                ensure!(text.chars().all(is_plain), "the default {text:?} would need escaping");
                Self::Text(text.clone())
            }
            (LiteralMetadata::EmptySequence, Type::List(_)) => Self::EmptyList,
            (LiteralMetadata::EmptyMap, Type::Map(..)) => Self::EmptyMap,
            _ => bail!("{literal:?} cannot be the default of a {of:?}"),
        })
    }

    /// What a bare `#[uniffi(default)]` means.
    fn natural(of: &Type) -> Result<Self> {
        let number = |digits: &str| Self::Number { digits: digits.to_owned(), of: of.clone() };
        Ok(match of {
            Type::Optional(_) => Self::Absent,
            Type::Bool => Self::Bool(false),
            Type::Signed { .. } | Type::Unsigned { .. } | Type::Decimal | Type::BigInteger => number("0"),
            Type::Float { .. } => number("0.0"),
            Type::Text => Self::Text(String::new()),
            Type::List(_) => Self::EmptyList,
            Type::Map(..) => Self::EmptyMap,
            _ => bail!("a {of:?} has no default of its own; make it optional"),
        })
    }
}
