//! Builds the [`Interface`] from uniffi's flat list of exports. What cannot be generated is refused here, by name.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail, ensure};
use uniffi_meta::{EnumMetadata, FieldMetadata, Metadata, ObjectImpl, ObjectMetadata, RecordMetadata};

use crate::docs::Doc;
use crate::model::{Callable, Case, Enum, Field, Interface, Object, Record};
use crate::types::{Literal, Type};
use crate::{callables, facts};

pub(crate) fn interface(exports: &[Metadata]) -> Result<Interface> {
    let (mut interface, mut streams) = (Interface::default(), Vec::new());
    // Types come first, because functions attach to them.
    for export in exports {
        add_type(&mut interface, &mut streams, export).with_context(|| cannot_export(export))?;
    }
    for export in exports {
        add_callable(&mut interface, &streams, export).with_context(|| cannot_export(export))?;
    }
    mark_blocking_twins(&mut interface);

    let of_records =
        interface.records.iter().flat_map(|it| [&it.properties, &it.methods, &it.static_methods]).flatten();
    let of_objects =
        interface.objects.iter().flat_map(|it| it.constructor.iter().chain(&it.named_constructors).chain(&it.methods));
    interface.callables = of_records.chain(of_objects).chain(&interface.functions).cloned().collect();
    let futures = interface.callables.iter().filter(|callable| callable.is_async);
    interface.future_abis = Vec::from_iter(futures.map(|future| future.result.abi()).collect::<BTreeSet<_>>());
    Ok(interface)
}

fn name_of(export: &Metadata) -> Option<String> {
    Some(match export {
        Metadata::Func(function) => function.name.clone(),
        Metadata::Constructor(constructor) => format!("{}::{}", constructor.self_name, constructor.name),
        Metadata::Method(method) => format!("{}::{}", method.self_name, method.name),
        Metadata::Object(object) => object.name.clone(),
        Metadata::Record(record) => record.name.clone(),
        Metadata::Enum(choice) => choice.name.clone(),
        Metadata::CustomType(custom) => custom.name.clone(),
        _ => return None,
    })
}

fn cannot_export(export: &Metadata) -> String {
    format!("cannot export `{}` from {}", name_of(export).as_deref().unwrap_or("a trait"), export.module_path())
}

/// Refuses a library that lacks a type which `facts.rs` names.
pub(crate) fn check_facts(exports: &[Metadata]) -> Result<()> {
    let exported: BTreeSet<String> = exports.iter().filter_map(name_of).collect();
    for name in facts::type_names() {
        ensure!(exported.contains(name), "facts.rs names `{name}`, which the library does not export");
    }
    Ok(())
}

fn add_type(interface: &mut Interface, streams: &mut Vec<Type>, export: &Metadata) -> Result<()> {
    match export {
        Metadata::Enum(carrier) if carrier.name == facts::ERROR_CARRIER => {}
        Metadata::Enum(choice) => match facts::CONSTANTS.iter().find(|(name, _)| *name == choice.name) {
            Some((_, doc)) => interface.constants.push(Enum { doc: (*doc).to_owned(), ..enumeration(choice)? }),
            None => interface.enums.push(enumeration(choice)?),
        },
        Metadata::Record(metadata) => interface.records.push(record(metadata)?),
        Metadata::Object(metadata) => interface.objects.push(object(metadata)?),
        Metadata::Func(function) => streams.extend(callables::stream_read_by(function)?),
        Metadata::Constructor(_) | Metadata::Method(_) | Metadata::CustomType(_) | Metadata::Namespace(_) => {}
        _ => bail!("traits have no bindings"),
    }
    Ok(())
}

fn add_callable(interface: &mut Interface, streams: &[Type], export: &Metadata) -> Result<()> {
    match export {
        Metadata::Func(function) => {
            interface.functions.extend(callables::place_function(function, streams, &mut interface.records)?);
        }
        Metadata::Method(method) => {
            object_named(interface, &method.self_name)?.methods.push(callables::method(method, streams)?);
        }
        Metadata::Constructor(metadata) => {
            let (object, constructor) =
                (object_named(interface, &metadata.self_name)?, callables::constructor(metadata)?);
            match metadata.is_primary() {
                true => object.constructor = Some(constructor),
                false => object.named_constructors.push(constructor),
            }
        }
        _ => {}
    }
    Ok(())
}

fn object_named<'a>(interface: &'a mut Interface, name: &str) -> Result<&'a mut Object> {
    let object = interface.objects.iter_mut().find(|object| object.name == name);
    object.with_context(|| format!("`{name}` is not an object; a record's method is a function tagged `@method`"))
}

fn enumeration(metadata: &EnumMetadata) -> Result<Enum> {
    let mut cases = Vec::new();
    for case in &metadata.variants {
        ensure!(case.fields.is_empty(), "`{}` has fields; export a record with a `kind` instead", case.name);
        cases.push(Case { name: case.name.clone(), doc: Doc::untagged(case.docstring.as_deref())? });
    }
    let true_case = facts::TRUE_CASES.iter().find(|(name, _)| *name == metadata.name).map(|(_, case)| *case);
    if let Some(name) = true_case {
        ensure!(cases.iter().any(|case| case.name == name), "facts.rs names the case `{name}`, which it lacks");
    }
    let doc = Doc::untagged(metadata.docstring.as_deref())?;
    Ok(Enum { name: metadata.name.clone(), doc, cases, true_case: true_case.map(str::to_owned) })
}

fn record(metadata: &RecordMetadata) -> Result<Record> {
    ensure!(!metadata.fields.is_empty(), "a Kotlin data class needs a field");
    let mut doc = Doc::parse(metadata.docstring.as_deref());
    let fields = metadata.fields.iter().map(|it| field(it).with_context(|| format!("in the field `{}`", it.name)));
    Ok(Record {
        name: metadata.name.clone(),
        is_internal: doc.take_flag("internal")?,
        doc: doc.into_text()?,
        is_error: metadata.name == facts::ERROR,
        fields: fields.collect::<Result<_>>()?,
        properties: Vec::new(),
        methods: Vec::new(),
        static_methods: Vec::new(),
    })
}

fn field(metadata: &FieldMetadata) -> Result<Field> {
    let r#type = Type::of(&metadata.ty)?;
    ensure!(!matches!(r#type.innermost(), Type::Object(_)), "a record must be plain data, so that it can be stored");
    let default = metadata.default.as_ref().map(|default| Literal::of(default, &r#type)).transpose()?;
    Ok(Field { name: metadata.name.clone(), doc: Doc::untagged(metadata.docstring.as_deref())?, r#type, default })
}

fn object(metadata: &ObjectMetadata) -> Result<Object> {
    ensure!(metadata.imp == ObjectImpl::Struct, "traits have no bindings");
    let mut doc = Doc::parse(metadata.docstring.as_deref());
    Ok(Object {
        name: metadata.name.clone(),
        is_internal: doc.take_flag("internal")?,
        doc: doc.into_text()?,
        clone_symbol: metadata.clone_ffi_symbol_name(),
        free_symbol: metadata.free_ffi_symbol_name(),
        constructor: None,
        named_constructors: Vec::new(),
        methods: Vec::new(),
    })
}

/// An object with a member that waits has a blocking twin. So does whatever returns such an object, since it must
/// return the twin; that can give a further object a twin, hence the loop.
fn mark_blocking_twins(interface: &mut Interface) {
    loop {
        let has_twin = |object: &&Object| {
            object.named_constructors.iter().chain(&object.methods).any(|member| member.has_blocking_twin)
        };
        let names: Vec<String> = interface.objects.iter().filter(has_twin).map(|object| object.name.clone()).collect();
        if names == interface.blocking_objects {
            return;
        }
        let members =
            interface.objects.iter_mut().flat_map(|it| it.named_constructors.iter_mut().chain(&mut it.methods));
        for Callable { result, has_blocking_twin, .. } in members.chain(&mut interface.functions) {
            *has_blocking_twin |= matches!(result.innermost(), Type::Object(name) if names.contains(name));
        }
        interface.blocking_objects = names;
    }
}
