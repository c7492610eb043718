//! Turns uniffi's functions, methods and constructors into [`Callable`]s, applying and checking their tags.

use anyhow::{Context, Result, bail, ensure};
use uniffi_meta::{ConstructorMetadata, FnMetadata, FnParamMetadata, MethodMetadata, PassBy, Type as Rust};

use crate::docs::Doc;
use crate::facts;
use crate::model::{Argument, Callable, Record, Source};
use crate::types::{Literal, Type, can_be_refused, stream_name};

/// What uniffi says of any of the three.
struct Signature<'a> {
    name: &'a str,
    symbol: String,
    checksum_symbol: String,
    checksum: Option<u16>,
    is_async: bool,
    inputs: &'a [FnParamMetadata],
    throws: Option<&'a Rust>,
}

/// Adds a free function to the record that its tag names. Without such a tag, gives it back.
pub(crate) fn place_function(
    function: &FnMetadata,
    streams: &[Type],
    records: &mut [Record],
) -> Result<Option<Callable>> {
    let mut doc = Doc::parse(function.docstring.as_deref());
    let place = ["method", "property", "static"].into_iter().find_map(|tag| Some((tag, doc.take(tag)?)));
    let signature = Signature {
        name: &function.name,
        symbol: function.ffi_symbol_name(),
        checksum_symbol: function.checksum_symbol_name(),
        checksum: function.checksum,
        is_async: function.is_async,
        inputs: &function.inputs,
        throws: function.throws.as_ref(),
    };
    let mut callable = callable(signature, doc, result(function.return_type.as_ref(), streams)?)?;
    let Some((tag, path)) = place else { return Ok(Some(callable)) };

    let (owner, name) = path.split_once('.').with_context(|| format!("write `@{tag} Record.name`"))?;
    let record = records.iter_mut().find(|record| record.name == owner);
    let record = record.with_context(|| format!("`@{tag}` names `{owner}`, which is not an exported record"))?;
    let members = record.properties.iter().chain(&record.methods).chain(&record.static_methods);
    let mut taken = record.fields.iter().map(|field| &field.name).chain(members.map(|member| &member.name));
    ensure!(!taken.any(|taken| taken == name), "`{owner}` already has a `{name}`");
    let is_stream = matches!(callable.result, Type::Stream { .. });
    ensure!(!callable.is_async && !is_stream, "a record's member cannot wait: `walletwire.blocking` shares the record");
    callable.name = name.to_owned();

    match tag {
        "method" => record.methods.push(with_record_as_receiver(callable, owner)?),
        "property" => record.properties.push(with_fields_as_arguments(callable, record)?),
        _ => record.static_methods.push(callable),
    }
    Ok(None)
}

fn with_record_as_receiver(mut method: Callable, record: &str) -> Result<Callable> {
    match method.arguments.first_mut() {
        Some(first) if first.r#type == Type::Record(record.to_owned()) && !first.starts_keyword_only => {
            *first = receiver(first.r#type.clone());
        }
        _ => bail!("the first argument of a `@method` must be the `{record}` itself"),
    }
    Ok(method)
}

/// Only the fields that a property needs cross to Rust, so a bad value in another field cannot make it fail.
fn with_fields_as_arguments(mut property: Callable, record: &Record) -> Result<Callable> {
    for Argument { name, r#type, source, .. } in &mut property.arguments {
        let is_field = record.fields.iter().any(|field| field.name == *name && field.r#type == *r#type);
        ensure!(is_field, "`{}` has no field with the name and type of the argument `{name}`", record.name);
        *source = Source::Field;
    }
    ensure!(property.result != Type::Nothing, "a property must return something");
    Ok(property)
}

pub(crate) fn method(method: &MethodMetadata, streams: &[Type]) -> Result<Callable> {
    ensure!(method.name != "close", "Kotlin's objects already have a `close`");
    let signature = Signature {
        name: &method.name,
        symbol: method.ffi_symbol_name(),
        checksum_symbol: method.checksum_symbol_name(),
        checksum: method.checksum,
        is_async: method.is_async,
        inputs: &method.inputs,
        throws: method.throws.as_ref(),
    };
    let doc = Doc::parse(method.docstring.as_deref());
    let mut callable = callable(signature, doc, result(method.return_type.as_ref(), streams)?)?;
    callable.arguments.insert(0, receiver(Type::Object(method.self_name.clone())));
    Ok(callable)
}

pub(crate) fn constructor(constructor: &ConstructorMetadata, doc: Doc) -> Result<Callable> {
    ensure!(!(constructor.is_primary() && constructor.is_async), "a constructor that waits cannot be called `new`");
    let signature = Signature {
        name: &constructor.name,
        symbol: constructor.ffi_symbol_name(),
        checksum_symbol: constructor.checksum_symbol_name(),
        checksum: constructor.checksum,
        is_async: constructor.is_async,
        inputs: &constructor.inputs,
        throws: constructor.throws.as_ref(),
    };
    let object = Type::Object(constructor.self_name.clone());
    Ok(Callable { is_constructor: true, ..callable(signature, doc, object)? })
}

/// The stream type that a function takes batches from, if that is its job: `fn(SomeStream) -> Fallible<Vec<Item>>`.
pub(crate) fn stream_read_by(function: &FnMetadata) -> Result<Option<Type>> {
    let Some(name) = function.inputs.first().and_then(|input| stream_name(&input.ty)) else { return Ok(None) };
    let (Some(Rust::Sequence { inner_type }), [_]) = (&function.return_type, function.inputs.as_slice()) else {
        bail!("only the function that `stream_type!` declares may take a stream");
    };
    Ok(Some(Type::Stream { name: name.to_owned(), item: Box::new(Type::of(inner_type)?), take: function.name.clone() }))
}

fn result(rust: Option<&Rust>, streams: &[Type]) -> Result<Type> {
    let Some(rust) = rust else { return Ok(Type::Nothing) };
    let Some(wanted) = stream_name(rust) else { return Type::of(rust) };
    let stream = streams.iter().find(|stream| matches!(stream, Type::Stream { name, .. } if name == wanted));
    stream.cloned().with_context(|| format!("`{wanted}` must be declared with `stream_type!`"))
}

fn callable(signature: Signature<'_>, mut doc: Doc, result: Type) -> Result<Callable> {
    let Signature { name, symbol, checksum_symbol, checksum, is_async, inputs, throws } = signature;
    ensure!(throws.is_none_or(|error| error.name() == Some(facts::ERROR_CARRIER)), "it must return `Fallible`");
    // uniffi would panic, and a Swift function that does not throw can then only stop the process.
    if let Some(input) = inputs.iter().find(|input| throws.is_none() && can_be_refused(&input.ty)) {
        bail!("it must return `Fallible`, because a bad value in `{}` is refused before it runs", input.name);
    }

    ensure!(!matches!(result.innermost(), Type::App(_)), "an app's object cannot be handed back to it");

    let mut arguments = inputs.iter().map(argument).collect::<Result<Vec<_>>>()?;
    if let Some(first) = doc.take("keyword_only") {
        let argument = arguments.iter_mut().find(|argument| argument.name == first);
        argument
            .with_context(|| format!("`@keyword_only` names `{first}`, which is not an argument"))?
            .starts_keyword_only = true;
    }
    let positional = arguments.iter().take_while(|argument| !argument.starts_keyword_only);
    if let Some(late) = positional.skip_while(|early| early.default.is_none()).find(|late| late.default.is_none()) {
        bail!("`{}` follows an optional argument, so it needs a default or `@keyword_only`", late.name);
    }

    Ok(Callable {
        name: name.to_owned(),
        is_internal: doc.take_flag("internal")?,
        doc: doc.into_text()?,
        symbol,
        checksum_symbol,
        checksum: checksum.context("it has no checksum")?,
        is_constructor: false,
        is_async,
        can_fail: throws.is_some(),
        has_blocking_twin: is_async || matches!(result, Type::Stream { .. }),
        arguments,
        result,
    })
}

fn argument(input: &FnParamMetadata) -> Result<Argument> {
    let convert = || {
        ensure!(input.pass_by == PassBy::Value || input.ty != Rust::Bytes, "take `Vec<u8>` in place of a slice");
        let r#type = match stream_name(&input.ty) {
            Some(_) => Type::Object(facts::STREAM_HANDLE.to_owned()),
            None => Type::of(&input.ty)?,
        };
        let default = input.default.as_ref().map(|default| Literal::of(default, &r#type)).transpose()?;
        Ok(Argument { name: input.name.clone(), r#type, default, source: Source::Caller, starts_keyword_only: false })
    };
    convert().with_context(|| format!("in the argument `{}`", input.name))
}

fn receiver(r#type: Type) -> Argument {
    Argument { name: "self".to_owned(), r#type, default: None, source: Source::Receiver, starts_keyword_only: false }
}
