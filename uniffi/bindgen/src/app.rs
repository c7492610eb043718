//! What an app implements: the interfaces that `app_interface!` declares, and the constructors that take one.

use anyhow::{Context, Result, bail, ensure};
use uniffi_meta::{FieldMetadata, Metadata, RecordMetadata};

use crate::docs::Doc;
use crate::model::{AppInterface, AppMethod, Callable, Record};
use crate::types::Type;

/// The interface that this record stands for. The records of its methods are taken out of `records`.
pub(crate) fn interface(metadata: &RecordMetadata, records: &mut Vec<Record>) -> Result<AppInterface> {
    let mut doc = Doc::parse(metadata.docstring.as_deref());
    doc.take_flag("app_interface")?;
    let methods = metadata.fields.iter().map(|field| method(field, records)).collect::<Result<_>>()?;
    Ok(AppInterface { name: metadata.name.clone(), doc: doc.into_text()?, methods })
}

/// The record inside `export`, if it stands for an interface.
pub(crate) fn declared_by(export: &Metadata) -> Option<&RecordMetadata> {
    let Metadata::Record(record) = export else { return None };
    Doc::parse(record.docstring.as_deref()).take("app_interface").map(|_| record)
}

fn method(field: &FieldMetadata, records: &mut Vec<Record>) -> Result<AppMethod> {
    let call = records.iter().position(|record| Some(record.name.as_str()) == field.ty.name());
    let mut arguments = records.remove(call.with_context(|| format!("`{}` has no record", field.name))?).fields;
    let result = arguments.pop_if(|last| last.name == "result").map_or(Type::Nothing, |result| result.r#type);
    let mut doc = Doc::parse(field.docstring.as_deref());
    let is_optional = doc.take_flag("optional")?;
    Ok(AppMethod { name: field.name.clone(), doc: doc.into_text()?, is_optional, arguments, result })
}

/// Python has one `__init__` for both forms, and picks one by the argument that may be the app's object.
pub(crate) fn check_overload(constructor: Option<&Callable>, overload: &Callable) -> Result<()> {
    let Some(constructor) = constructor else { bail!("there is no `new` to overload") };
    let pairs = || constructor.arguments.iter().zip(&overload.arguments);
    let has_same_names = pairs().filter(|(ours, its)| ours.name == its.name).count() == constructor.arguments.len();
    let differing: Vec<_> = pairs().filter(|(ours, its)| ours.r#type != its.r#type).collect();
    ensure!(
        has_same_names && matches!(differing[..], [(_, its)] if matches!(its.r#type, Type::App(_))),
        "an `@overload` starts with the arguments of `new`, and takes an app's object for exactly one of them"
    );
    Ok(())
}
