//! Kotlin's spellings. The codecs are in `bindings/kotlin/src/main/kotlin/walletwire/Codecs.kt`.

use heck::ToLowerCamelCase;
use minijinja::Environment;
use minijinja::value::Serde;

use crate::facts;
use crate::language::{Language, escaped};
use crate::model::Interface;
use crate::types::{Literal, Type};

const KEYWORDS: &str = "as break class continue do else false for fun if in interface is null object package return \
    super this throw true try typealias typeof val var when while";

pub(crate) struct Kotlin;

impl Language for Kotlin {
    const FILES: &[(&str, &str)] = &[
        ("Walletwire.kt", include_str!("../templates/kotlin/Walletwire.kt.jinja")),
        ("Library.kt", include_str!("../templates/kotlin/Library.kt.jinja")),
    ];

    fn member(name: &str) -> String {
        escaped(name.to_lower_camel_case(), KEYWORDS)
    }

    fn type_name(of: &Type) -> String {
        match of {
            Type::Nothing => "kotlin.Unit".to_owned(),
            Type::Bool => "kotlin.Boolean".to_owned(),
            Type::Signed { .. } | Type::Unsigned { .. } | Type::Float { .. } => format!("kotlin.{}", number_name(of)),
            Type::Text | Type::Path | Type::Json => "kotlin.String".to_owned(),
            Type::Bytes => "kotlin.ByteArray".to_owned(),
            Type::Decimal => "java.math.BigDecimal".to_owned(),
            Type::BigInteger => "java.math.BigInteger".to_owned(),
            Type::Time => "java.time.Instant".to_owned(),
            Type::Duration => "kotlin.time.Duration".to_owned(),
            Type::Optional(inner) => format!("{}?", Self::type_name(inner)),
            Type::List(item) => format!("List<{}>", Self::type_name(item)),
            Type::Map(key, value) => format!("Map<{}, {}>", Self::type_name(key), Self::type_name(value)),
            Type::Record(name) | Type::Enum(name) | Type::Object(name) | Type::App(name) => class_name(name),
            Type::Stream { item, .. } => format!("kotlinx.coroutines.flow.Flow<{}>", Self::type_name(item)),
        }
    }

    fn codec(of: &Type) -> String {
        match of {
            Type::Nothing => "UnitCodec".to_owned(),
            Type::Bool => "BooleanCodec".to_owned(),
            Type::Signed { .. } | Type::Unsigned { .. } | Type::Float { .. } => format!("{}Codec", number_name(of)),
            Type::Text | Type::Path | Type::Json => "StringCodec".to_owned(),
            Type::Bytes => "ByteArrayCodec".to_owned(),
            Type::Decimal => "BigDecimalCodec".to_owned(),
            Type::BigInteger => "BigIntegerCodec".to_owned(),
            Type::Time => "InstantCodec".to_owned(),
            Type::Duration => "DurationCodec".to_owned(),
            Type::Optional(inner) => format!("OptionalCodec({})", Self::codec(inner)),
            Type::List(item) => format!("ListCodec({})", Self::codec(item)),
            Type::Map(key, value) => format!("MapCodec({}, {})", Self::codec(key), Self::codec(value)),
            Type::Record(name) | Type::Enum(name) | Type::Object(name) | Type::App(name) => format!("{name}Codec"),
            Type::Stream { take, .. } => format!("FlowCodec(::{})", Self::member(take)),
        }
    }

    fn literal(value: &Literal) -> String {
        match value {
            Literal::Absent => "null".to_owned(),
            Literal::Bool(value) => value.to_string(),
            Literal::Number { digits, of } => match of {
                Type::Unsigned { bits: 64 } => format!("{digits}uL"),
                Type::Unsigned { .. } => format!("{digits}u"),
                Type::Float { bits: 32 } => format!("{digits}f"),
                Type::Decimal | Type::BigInteger => format!("{}(\"{digits}\")", Self::type_name(of)),
                _ => digits.clone(),
            },
            Literal::Text(text) => format!("\"{text}\""),
            Literal::EmptyList => "listOf()".to_owned(),
            Literal::EmptyMap => "mapOf()".to_owned(),
        }
    }

    fn doc(text: &str) -> String {
        // Kotlin's comments nest, so either of these would change where this one ends.
        let text = text.replace("/*", "/&#42;").replace("*/", "&#42;/");
        if !text.contains('\n') {
            return format!("/** {text} */");
        }
        let lines: Vec<String> = text.lines().map(|line| format!(" * {line}").trim_end().to_owned()).collect();
        format!("/**\n{}\n */", lines.join("\n"))
    }

    fn add_filters(filters: &mut Environment<'_>, _: &Interface) {
        filters.add_filter("class_name", class_name);
        filters.add_filter("jna_type", jna_type);
        filters.add_filter("by_content", |of: Serde<Type>| by_content(&of.0));
    }
}

fn class_name(name: &str) -> String {
    if name == facts::ERROR { "WalletwireException" } else { name }.to_owned()
}

fn number_name(of: &Type) -> String {
    let integer = |bits| match bits {
        8 => "Byte",
        16 => "Short",
        32 => "Int",
        _ => "Long",
    };
    match *of {
        Type::Signed { bits } => integer(bits).to_owned(),
        Type::Unsigned { bits } => format!("U{}", integer(bits)),
        Type::Float { bits: 32 } => "Float".to_owned(),
        _ => "Double".to_owned(),
    }
}

/// Small integers travel as `Int`: JNA would fill a register with a `Byte`'s sign, where Rust may expect zeroes.
fn jna_type(abi: &str) -> &'static str {
    match abi {
        "void" => "Unit",
        "rust_buffer" => "RustBuffer.ByValue",
        "i64" | "u64" => "Long",
        "f32" => "Float",
        "f64" => "Double",
        _ => "Int",
    }
}

/// What to append to a value so that `==` compares its content. Only a `ByteArray` needs anything.
fn by_content(of: &Type) -> String {
    match of {
        Type::Bytes => ".asList()".to_owned(),
        _ if *of.innermost() != Type::Bytes => String::new(),
        Type::Optional(inner) => format!("?{}", by_content(inner)),
        Type::List(item) => format!(".map {{ it{} }}", by_content(item)),
        Type::Map(_, value) => format!(".mapValues {{ it.value{} }}", by_content(value)),
        _ => String::new(),
    }
}
