//! Builds the [`Interface`] from uniffi's flat list of exports. What cannot be generated is refused here, by name.

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail, ensure};
use uniffi_meta::{EnumMetadata, FieldMetadata, Metadata, ObjectImpl, ObjectMetadata, RecordMetadata};

use crate::docs::Doc;
use crate::model::{Callable, Case, Enum, Field, Interface, Object, Record};
use crate::types::{Literal, Type};
use crate::{app, callables, facts};

pub(crate) fn interface(exports: &[Metadata]) -> Result<Interface> {
    let mut interface = Interface::default();
    let mut streams = Vec::new();
    // Types come first, because functions attach to them.
    for export in exports.iter().filter(|export| app::declared_by(export).is_none()) {
        add_type(&mut interface, &mut streams, export).with_context(|| cannot_export(export))?;
    }
    for (export, record) in exports.iter().filter_map(|export| Some((export, app::declared_by(export)?))) {
        let declared = app::interface(record, &mut interface.records).with_context(|| cannot_export(export))?;
        interface.app_interfaces.push(declared);
    }
    for export in exports {
        add_callable(&mut interface, &streams, export).with_context(|| cannot_export(export))?;
    }
    for Object { name, constructor, overload, .. } in &interface.objects {
        let check = |overload| app::check_overload(constructor.as_ref(), overload);
        overload.iter().try_for_each(check).with_context(|| format!("cannot export `{name}`"))?;
    }
    mark_blocking_twins(&mut interface);

    let of_records =
        interface.records.iter().flat_map(|it| [&it.properties, &it.methods, &it.static_methods]).flatten();
    let of_objects = interface
        .objects
        .iter()
        .flat_map(|it| it.constructor.iter().chain(&it.overload).chain(&it.named_constructors).chain(&it.methods));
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
        Metadata::Enum(choice) => interface.enums.push(enumeration(choice)?),
        Metadata::Record(metadata) => {
            let mut doc = Doc::parse(metadata.docstring.as_deref());
            match doc.take_flag("constants")? {
                true => interface.constants.push(constants(metadata, doc)?),
                false => interface.records.push(record(metadata, doc)?),
            }
        }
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
            let mut doc = Doc::parse(metadata.docstring.as_deref());
            let overloaded = doc.take("overload");
            let object = object_named(interface, &metadata.self_name)?;
            let constructor = callables::constructor(metadata, doc)?;
            match overloaded.as_deref() {
                None if metadata.is_primary() => object.constructor = Some(constructor),
                None => object.named_constructors.push(constructor),
                Some("new") if object.overload.is_none() => object.overload = Some(constructor),
                Some(_) => bail!("only `new` can have an `@overload`, and only one"),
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
    let mut doc = Doc::parse(metadata.docstring.as_deref());
    let is_internal = doc.take_flag("internal")?;
    let true_case = true_case.map(str::to_owned);
    Ok(Enum { name: metadata.name.clone(), doc: doc.into_text()?, is_internal, cases, true_case })
}

fn constants(metadata: &RecordMetadata, mut doc: Doc) -> Result<Record> {
    let as_text = doc.take_flag("as_text")?;
    let mut set = record(metadata, doc)?;
    set.doc += " Later versions may add more.";
    for Field { name, r#type, default, .. } in &mut set.fields {
        match default.as_ref().with_context(|| format!("the constant `{name}` has no value"))? {
            Literal::Number { digits, .. } if as_text => {
                *r#type = Type::Text;
                *default = Some(Literal::Text(digits.clone()));
            }
            _ => {}
        }
    }
    Ok(set)
}

fn record(metadata: &RecordMetadata, mut doc: Doc) -> Result<Record> {
    ensure!(!metadata.fields.is_empty(), "a Kotlin data class needs a field");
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
    ensure!(
        !matches!(r#type.innermost(), Type::Object(_) | Type::App(_)),
        "a record must be plain data, so that it can be stored"
    );
    let default = metadata.default.as_ref().map(|default| Literal::of(default, &r#type)).transpose()?;
    Ok(Field { name: metadata.name.clone(), doc: Doc::untagged(metadata.docstring.as_deref())?, r#type, default })
}

fn object(metadata: &ObjectMetadata) -> Result<Object> {
    ensure!(metadata.imp == ObjectImpl::Struct, "traits have no bindings");
    let mut doc = Doc::parse(metadata.docstring.as_deref());
    Ok(Object {
        name: metadata.name.clone(),
        is_internal: doc.take_flag("internal")?,
        python_base: doc.take("python_base").unwrap_or_else(|| "_bases.Handle".to_owned()),
        doc: doc.into_text()?,
        clone_symbol: metadata.clone_ffi_symbol_name(),
        free_symbol: metadata.free_ffi_symbol_name(),
        constructor: None,
        overload: None,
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
