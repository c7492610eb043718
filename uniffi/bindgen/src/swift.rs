//! Swift's spellings, and those of the C header that it imports. The codecs are in
//! `bindings/swift/Sources/Walletwire/Codecs.swift`.

use heck::ToLowerCamelCase;
use minijinja::Environment;

use crate::language::{Language, escaped};
use crate::model::Interface;
use crate::types::{Literal, Type};

const KEYWORDS: &str = "as associatedtype await break case catch class continue default defer deinit do else enum \
    extension fallthrough false fileprivate for func guard if import in init inout internal is let nil operator private \
    protocol public repeat rethrows return self static struct subscript super switch throw throws true try typealias \
    var where while";

pub(crate) struct Swift;

impl Language for Swift {
    const FILES: &[(&str, &str)] = &[
        ("Generated.swift", include_str!("../templates/swift/Generated.swift.jinja")),
        ("WalletwireFFI.h", include_str!("../templates/swift/WalletwireFFI.h.jinja")),
        ("module.modulemap", include_str!("../templates/swift/module.modulemap")),
    ];

    fn member(name: &str) -> String {
        escaped(name.to_lower_camel_case(), KEYWORDS)
    }

    fn type_name(of: &Type) -> String {
        match of {
            Type::Nothing => "Void".to_owned(),
            Type::Bool => "Bool".to_owned(),
            Type::Signed { bits } => format!("Int{bits}"),
            Type::Unsigned { bits } => format!("UInt{bits}"),
            Type::Float { bits: 32 } => "Float".to_owned(),
            Type::Float { .. } => "Double".to_owned(),
            Type::Text | Type::Path | Type::Json => "String".to_owned(),
            Type::Bytes => "Data".to_owned(),
            Type::Decimal => "Foundation.Decimal".to_owned(),
            Type::BigInteger => "UInt256".to_owned(),
            Type::Time => "Date".to_owned(),
            Type::Duration => "TimeInterval".to_owned(),
            Type::Optional(inner) if matches!(**inner, Type::App(_)) => format!("({})?", Self::type_name(inner)),
            Type::Optional(inner) => format!("{}?", Self::type_name(inner)),
            Type::List(item) => format!("[{}]", Self::type_name(item)),
            Type::Map(key, value) => format!("[{}: {}]", Self::type_name(key), Self::type_name(value)),
            Type::Record(name) | Type::Enum(name) | Type::Object(name) => name.clone(),
            Type::App(name) => format!("any {name}"),
            Type::Stream { item, .. } => format!("ItemStream<{}>", Self::type_name(item)),
        }
    }

    fn codec(of: &Type) -> String {
        match of {
            Type::Signed { .. } | Type::Unsigned { .. } => format!("IntegerCodec<{}>", Self::type_name(of)),
            Type::Decimal => "DecimalCodec".to_owned(),
            Type::App(name) => format!("{name}Codec"),
            Type::Optional(inner) => format!("OptionalCodec<{}>", Self::codec(inner)),
            Type::List(item) => format!("ArrayCodec<{}>", Self::codec(item)),
            Type::Map(key, value) => format!("DictionaryCodec<{}, {}>", Self::codec(key), Self::codec(value)),
            Type::Stream { take, .. } => format!("ItemStreamCodec(take: {})", Self::member(take)),
            _ => format!("{}Codec", Self::type_name(of)),
        }
    }

    fn literal(value: &Literal) -> String {
        match value {
            Literal::Absent => "nil".to_owned(),
            Literal::Bool(value) => value.to_string(),
            Literal::Number { digits, of: Type::Decimal | Type::BigInteger } => digits.clone(),
            Literal::Number { digits, of } => format!("{}({digits})", Self::type_name(of)),
            Literal::Text(text) => format!("\"{text}\""),
            Literal::EmptyList => "[]".to_owned(),
            Literal::EmptyMap => "[:]".to_owned(),
        }
    }

    fn doc(text: &str) -> String {
        text.split('\n').map(|line| format!("/// {line}").trim_end().to_owned()).collect::<Vec<_>>().join("\n")
    }

    fn add_filters(filters: &mut Environment<'_>, _: &Interface) {
        // After a `(` or `,` a keyword is already a name, and Swift warns of backticks.
        filters.add_filter("label", |name: &str| name.to_lower_camel_case());
        filters.add_filter("c_type", c_type);
    }
}

fn c_type(abi: &str) -> String {
    match abi {
        "void" => "void".to_owned(),
        "rust_buffer" => "WalletwireBuffer".to_owned(),
        "f32" => "float".to_owned(),
        "f64" => "double".to_owned(),
        _ if abi.starts_with('u') => format!("uint{}_t", &abi[1..]),
        _ => format!("int{}_t", &abi[1..]),
    }
}
