//! Python's spellings. The codecs are in `bindings/python/walletwire/_wire.py`.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use minijinja::Environment;
use minijinja::value::Serde;

use crate::facts;
use crate::language::Language;
use crate::model::{AppInterface, Interface};
use crate::types::{Literal, Type};

const KEYWORDS: &str = "and as assert async await break class continue def del elif else except finally for from global \
    if import in is lambda nonlocal not or pass raise return try while with yield";

pub(crate) struct Python;

impl Language for Python {
    const FILES: &[(&str, &str)] = &[
        // Stored pickles name this module, so every record and enum must stay in it.
        ("walletwire.py", include_str!("../templates/python/walletwire.py.jinja")),
        ("names.py", include_str!("../templates/python/names.py.jinja")),
        ("blocking_names.py", include_str!("../templates/python/blocking_names.py.jinja")),
    ];

    fn member(name: &str) -> String {
        name.to_owned()
    }

    fn type_name(of: &Type) -> String {
        Flavour::Async.type_name(of)
    }

    fn codec(of: &Type) -> String {
        Flavour::Async.codec(of)
    }

    fn literal(value: &Literal) -> String {
        match value {
            Literal::Absent => "None".to_owned(),
            Literal::Bool(value) => if *value { "True" } else { "False" }.to_owned(),
            Literal::Number { digits, of: Type::Decimal } => format!("decimal.Decimal({digits})"),
            Literal::Number { digits, .. } => digits.clone(),
            Literal::Text(text) => format!("\"{text}\""),
            Literal::EmptyList => "()".to_owned(),
            Literal::EmptyMap => "{}".to_owned(),
        }
    }

    fn doc(text: &str) -> String {
        let text = text.replace('\\', "\\\\").replace('"', "\\\"");
        let last_line = if text.contains('\n') { "\n" } else { "" };
        format!("\"\"\"{text}{last_line}\"\"\"")
    }

    fn add_filters(filters: &mut Environment<'_>, interface: &Interface) {
        let twins = interface.blocking_objects.clone();
        filters.add_filter("blocking_type_name", move |of: Serde<Type>| Flavour::Blocking(&twins).type_name(&of.0));
        let twins = interface.blocking_objects.clone();
        filters.add_filter("blocking_codec", move |of: Serde<Type>| Flavour::Blocking(&twins).codec(&of.0));
        let callables: Vec<_> = interface.app_interfaces.iter().filter_map(as_callable).collect();
        filters.add_filter("argument_type_name", move |of: Serde<Type>| argument_type_name(&of.0, &callables));
        filters.add_filter("answer_type_name", |of: Serde<Type>| answer_type_name(&of.0));
        let stream_classes = BTreeSet::from(facts::PYTHON_STREAM_CLASSES.map(|(_, class)| class));
        filters.add_global("stream_classes", Vec::from_iter(stream_classes));
        filters.add_global("version", env!("CARGO_PKG_VERSION"));
    }

    fn check(interface: &Interface) -> Result<()> {
        let fields = interface.records.iter().flat_map(|record| &record.fields).map(|field| &field.name);
        let arguments = interface.callables.iter().flat_map(|it| &it.arguments).map(|argument| &argument.name);
        for name in fields.chain(arguments).chain(interface.callables.iter().map(|callable| &callable.name)) {
            ensure!(!KEYWORDS.split_whitespace().any(|keyword| keyword == name), "`{name}` is a keyword in Python");
        }
        Ok(())
    }
}

/// Which of the two packages a result is for. They differ in their streams, and in the objects named here.
#[derive(Clone, Copy)]
enum Flavour<'a> {
    Async,
    Blocking(&'a [String]),
}

impl Flavour<'_> {
    fn type_name(self, of: &Type) -> String {
        match of {
            Type::Nothing => "None".to_owned(),
            Type::Bool => "bool".to_owned(),
            Type::Signed { .. } | Type::Unsigned { .. } | Type::BigInteger => "int".to_owned(),
            Type::Float { .. } => "float".to_owned(),
            Type::Text | Type::Json => "str".to_owned(),
            Type::Bytes => "bytes".to_owned(),
            Type::Decimal => "decimal.Decimal".to_owned(),
            Type::Path => "typing.Union[str, os.PathLike[str]]".to_owned(),
            Type::Time => "datetime.datetime".to_owned(),
            Type::Duration => "datetime.timedelta".to_owned(),
            Type::Optional(inner) => format!("typing.Optional[{}]", self.type_name(inner)),
            // Not `list`, which inside `Payer` is a method.
            Type::List(item) => format!("typing.List[{}]", self.type_name(item)),
            Type::Map(key, value) => format!("dict[{}, {}]", self.type_name(key), self.type_name(value)),
            Type::Record(name) | Type::Enum(name) | Type::App(name) => name.clone(),
            Type::Object(name) => self.object_class(name),
            Type::Stream { name, .. } if class_of(name) == name => self.stream_class(name),
            Type::Stream { name, item, .. } => format!("{}[{}]", self.stream_class(name), Self::Async.type_name(item)),
        }
    }

    fn codec(self, of: &Type) -> String {
        match of {
            Type::Nothing => "_wire.NOTHING".to_owned(),
            Type::Bool => "_wire.BOOL".to_owned(),
            Type::Signed { .. } | Type::Unsigned { .. } | Type::Float { .. } => {
                format!("_wire.{}", of.abi().to_uppercase())
            }
            Type::Text => "_wire.TEXT".to_owned(),
            Type::Bytes => "_wire.BYTES".to_owned(),
            Type::Decimal => "_wire.DECIMAL".to_owned(),
            Type::BigInteger => "_wire.BIG_INTEGER".to_owned(),
            Type::Path => "_wire.PATH".to_owned(),
            Type::Json => "_wire.JSON".to_owned(),
            Type::Time => "_wire.TIME".to_owned(),
            Type::Duration => "_wire.DURATION".to_owned(),
            Type::Optional(inner) => format!("_composites.OptionalOf({})", self.codec(inner)),
            Type::List(item) => format!("_composites.ListOf({})", self.codec(item)),
            Type::Map(key, value) => format!("_composites.MapOf({}, {})", self.codec(key), self.codec(value)),
            Type::Record(name) | Type::Enum(name) | Type::App(name) => format!("_{name}_codec"),
            Type::Object(name) => format!("_composites.ObjectOf({})", self.object_class(name)),
            Type::Stream { name, take, .. } => {
                let wrap = format!("lambda handle: {}(handle, {take})", self.stream_class(name));
                format!("_composites.StreamOf({}, {wrap})", facts::STREAM_HANDLE)
            }
        }
    }

    fn object_class(self, name: &str) -> String {
        match self {
            Self::Blocking(twins) if twins.iter().any(|twin| twin == name) => format!("Blocking{name}"),
            _ => name.to_owned(),
        }
    }

    fn stream_class(self, stream: &str) -> String {
        let name = class_of(stream);
        match self {
            Self::Async => format!("_streams.{name}"),
            Self::Blocking(_) => format!("_streams.Blocking{name}"),
        }
    }
}

/// The class in `_streams.py`. One that is named like its stream type knows its items, and the others are generic.
fn class_of(stream: &str) -> &'static str {
    facts::PYTHON_STREAM_CLASSES.iter().find(|(name, _)| *name == stream).map_or("Stream", |(_, class)| class)
}

/// An argument may be given in more forms than a result has.
fn argument_type_name(of: &Type, callable_interfaces: &[(String, String)]) -> String {
    let of_inner = |inner| argument_type_name(inner, callable_interfaces);
    let or = |others: &str| format!("typing.Union[{}, {others}]", Python::type_name(of));
    match of {
        Type::List(item) => format!("typing.Sequence[{}]", of_inner(item)),
        Type::Optional(inner) => format!("typing.Optional[{}]", of_inner(inner)),
        Type::Decimal => or("int, str"),
        Type::BigInteger => or("str"),
        Type::Duration => or("float"),
        Type::Json => or("bytes"),
        Type::Object(name) if name == facts::READ_FROM_ARROW => or("_tables.ArrowStream"),
        Type::App(name) => match callable_interfaces.iter().find(|(interface, _)| interface == name) {
            Some((_, callable)) => or(callable),
            None => name.clone(),
        },
        other => Python::type_name(other),
    }
}

/// A plain function can stand for an interface with one method. Gives that interface's name and the function's type.
fn as_callable(interface: &AppInterface) -> Option<(String, String)> {
    let [method] = &interface.methods[..] else { return None };
    let arguments: Vec<String> = method.arguments.iter().map(|argument| Python::type_name(&argument.r#type)).collect();
    let callable = format!("typing.Callable[[{}], {}]", arguments.join(", "), answer_type_name(&method.result));
    Some((interface.name.clone(), callable))
}

/// What an app's method returns, whether or not it is `async`.
fn answer_type_name(of: &Type) -> String {
    format!("typing.Union[{0}, typing.Awaitable[{0}]]", Python::type_name(of))
}
