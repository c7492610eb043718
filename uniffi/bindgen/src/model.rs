//! The interface as the templates see it. Names are Rust's; each language respells them.

use serde::Serialize;

use crate::types::{Literal, Type};

#[derive(Default, Serialize)]
pub(crate) struct Interface {
    /// Sets of constants: each field is one, and its default is the value.
    pub(crate) constants: Vec<Record>,
    pub(crate) enums: Vec<Enum>,
    pub(crate) records: Vec<Record>,
    pub(crate) objects: Vec<Object>,
    pub(crate) app_interfaces: Vec<AppInterface>,
    pub(crate) functions: Vec<Callable>,
    /// Every function of the library, whichever class it belongs to.
    pub(crate) callables: Vec<Callable>,
    /// The C types that async functions give, since uniffi has a set of future functions for each.
    pub(crate) future_abis: Vec<String>,
    /// The names of the objects that have a twin in Python's `walletwire.blocking`.
    pub(crate) blocking_objects: Vec<String>,
}

#[derive(Serialize)]
pub(crate) struct Enum {
    pub(crate) name: String,
    pub(crate) doc: String,
    pub(crate) is_internal: bool,
    pub(crate) cases: Vec<Case>,
    /// The only case that is true in Python, if it is a verdict.
    pub(crate) true_case: Option<String>,
}

#[derive(Serialize)]
pub(crate) struct Case {
    pub(crate) name: String,
    pub(crate) doc: String,
}

#[derive(Serialize)]
pub(crate) struct Record {
    pub(crate) name: String,
    pub(crate) doc: String,
    pub(crate) is_internal: bool,
    pub(crate) is_error: bool,
    pub(crate) fields: Vec<Field>,
    pub(crate) properties: Vec<Callable>,
    pub(crate) methods: Vec<Callable>,
    pub(crate) static_methods: Vec<Callable>,
}

#[derive(Serialize)]
pub(crate) struct Field {
    pub(crate) name: String,
    pub(crate) doc: String,
    pub(crate) r#type: Type,
    pub(crate) default: Option<Literal>,
}

#[derive(Serialize)]
pub(crate) struct Object {
    pub(crate) name: String,
    pub(crate) doc: String,
    pub(crate) is_internal: bool,
    pub(crate) clone_symbol: String,
    pub(crate) free_symbol: String,
    /// The one that Rust calls `new`.
    pub(crate) constructor: Option<Callable>,
    /// A second form of it, which takes an app's object for one of its arguments.
    pub(crate) overload: Option<Callable>,
    pub(crate) named_constructors: Vec<Callable>,
    pub(crate) methods: Vec<Callable>,
    /// The hand-written class that it derives from in Python.
    pub(crate) python_base: String,
}

/// An interface that the app implements, and that Rust calls.
#[derive(Serialize)]
pub(crate) struct AppInterface {
    pub(crate) name: String,
    pub(crate) doc: String,
    pub(crate) methods: Vec<AppMethod>,
}

#[derive(Serialize)]
pub(crate) struct AppMethod {
    pub(crate) name: String,
    pub(crate) doc: String,
    pub(crate) is_optional: bool,
    pub(crate) arguments: Vec<Field>,
    pub(crate) result: Type,
}

/// A function, method, constructor or property.
#[derive(Clone, Serialize)]
pub(crate) struct Callable {
    pub(crate) name: String,
    pub(crate) doc: String,
    pub(crate) symbol: String,
    /// The function that gives `checksum`, which changes with the signature.
    pub(crate) checksum_symbol: String,
    pub(crate) checksum: u16,
    pub(crate) is_internal: bool,
    pub(crate) is_constructor: bool,
    pub(crate) is_async: bool,
    pub(crate) can_fail: bool,
    /// Whether Python needs another version of it for callers without an event loop.
    pub(crate) has_blocking_twin: bool,
    /// All that the C function takes, in order.
    pub(crate) arguments: Vec<Argument>,
    pub(crate) result: Type,
}

#[derive(Clone, Serialize)]
pub(crate) struct Argument {
    pub(crate) name: String,
    pub(crate) r#type: Type,
    pub(crate) default: Option<Literal>,
    pub(crate) source: Source,
    /// Whether Python takes this argument, and those after it, only by name.
    pub(crate) starts_keyword_only: bool,
}

/// Where the generated code gets an argument from.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Source {
    Caller,
    /// The object or record that the method is called on.
    Receiver,
    /// The receiver's field of the same name.
    Field,
}
