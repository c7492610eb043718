//! What the generator refuses, and shapes that the library does not have yet. Each language's own tests run the rest.

use uniffi_meta::{
    DefaultValueMetadata, FieldMetadata, FnMetadata, FnParamMetadata, LiteralMetadata, Metadata, MethodMetadata,
    ObjectImpl, ObjectMetadata, RecordMetadata, Type as Rust,
};

use crate::kotlin::Kotlin;
use crate::language::{Language, render};
use crate::python::Python;
use crate::swift::Swift;
use crate::{facts, resolve};

fn module() -> String {
    "walletwire::test".to_owned()
}

fn field(name: &str, ty: Rust, default: Option<LiteralMetadata>) -> FieldMetadata {
    let default = default.map(DefaultValueMetadata::Literal);
    FieldMetadata { name: name.to_owned(), orig_name: None, ty, default, docstring: None }
}

fn note(more_fields: &[FieldMetadata]) -> Metadata {
    let fields = [&[field("text", Rust::String, None)], more_fields].concat();
    let name = "Note".to_owned();
    RecordMetadata { module_path: module(), name, orig_name: None, remote: false, fields, docstring: None }.into()
}

fn note_type() -> Rust {
    Rust::Record { module_path: module(), name: "Note".to_owned() }
}

/// A function called `example` that can fail, and returns a `bool`.
fn function(doc: &str, inputs: &[(&str, Rust)]) -> FnMetadata {
    FnMetadata {
        module_path: module(),
        name: "example".to_owned(),
        orig_name: None,
        is_async: false,
        inputs: inputs.iter().map(|(name, ty)| FnParamMetadata::simple(name, ty.clone())).collect(),
        return_type: Some(Rust::Boolean),
        throws: Some(Rust::Enum { module_path: module(), name: facts::ERROR_CARRIER.to_owned() }),
        checksum: Some(1),
        docstring: Some(doc.to_owned()),
    }
}

fn generate<L: Language>(exports: &[Metadata]) -> anyhow::Result<String> {
    Ok(render::<L>(&resolve::interface(exports)?)?.into_iter().map(|(_, text)| text).collect())
}

#[track_caller]
fn assert_generates<L: Language>(exports: &[Metadata], code: &str) {
    let generated = generate::<L>(exports).unwrap();
    assert!(generated.contains(code), "`{code}` is not in:\n{generated}");
}

#[track_caller]
fn assert_refused(function: FnMetadata, words: &str) {
    let error = format!("{:#}", generate::<Python>(&[note(&[]), function.into()]).unwrap_err());
    assert!(error.contains(words), "`{words}` is not in: {error}");
}

#[test]
fn a_tag_that_does_not_fit_the_interface_is_refused() {
    let text = [("text", Rust::String)];
    assert_refused(function("@keywordonly text", &text), "`example` from walletwire::test: `@keywordonly` is unknown");
    assert_refused(function("@keyword_only texts", &text), "names `texts`, which is not an argument");
    assert_refused(function("@internal yes", &text), "nothing may follow");
    assert_refused(function("@static Notes.parse", &text), "`Notes`, which is not an exported record");
    assert_refused(function("@static Note.text", &text), "`Note` already has a `text`");
    assert_refused(function("@method Note.a\n@static Note.b", &text), "`@static` is unknown, repeated or out of place");
    assert_refused(function("@method Note.check", &text), "must be the `Note` itself");
    assert_refused(function("@property Note.empty", &[("text", Rust::Bytes)]), "no field with the name and type");
}

#[test]
fn a_function_that_a_host_could_not_call_safely_is_refused() {
    let method = function("@method Note.check", &[("note", note_type())]);
    assert_refused(
        FnMetadata { throws: None, ..method.clone() },
        "must return `Fallible`, because a bad value in `note`",
    );
    assert_refused(FnMetadata { is_async: true, ..method }, "cannot wait");
    assert_refused(function("", &[("from", Rust::String)]), "`from` is a keyword in Python");
    assert_refused(function("", &[("at", Rust::Timestamp)]), "in the argument `at`: use `Timestamp`");
}

#[test]
fn a_required_argument_may_follow_an_optional_one_only_by_name() {
    let with_doc = |doc| {
        let mut function = function(doc, &[("first", Rust::Boolean), ("second", Rust::String)]);
        function.inputs[0].default = Some(DefaultValueMetadata::Default);
        function
    };
    assert_refused(with_doc(""), "`second` follows an optional argument");
    let exports = [with_doc("Text.\n\n@keyword_only second").into()];
    assert_generates::<Python>(
        &exports,
        "def example(first: bool = False, *, second: str) -> bool:\n    \"\"\"Text.\"\"\"",
    );
}

#[test]
fn a_fact_about_a_type_that_is_gone_is_refused() {
    let error = resolve::check_facts(&[note(&[])]).unwrap_err().to_string();
    assert_eq!(error, "facts.rs names `WalletwireError`, which the library does not export");
}

#[test]
fn a_field_added_with_a_default_is_optional_in_every_language() {
    let exports = [note(&[field("is_default", Rust::Boolean, Some(LiteralMetadata::Boolean(true)))])];
    assert_generates::<Python>(&exports, "class Note(_bases.HasDefaults):");
    assert_generates::<Python>(&exports, "is_default: bool = True");
    assert_generates::<Kotlin>(&exports, "val isDefault: kotlin.Boolean = true");
    assert_generates::<Swift>(&exports, "public init(text: String, isDefault: Bool = true)");
}

#[test]
fn a_doc_comment_cannot_end_itself_early_and_has_no_rust_links() {
    let exports = [function(r#"See [`Error::retry_at`](crate::Error), /ipfs/* and "\""#, &[]).into()];
    assert_generates::<Python>(&exports, r#""""See `retry_at`, /ipfs/* and \"\\\"""""#);
    assert_generates::<Kotlin>(&exports, "/** See `retryAt`, /ipfs/&#42; and");
}

#[test]
fn whatever_returns_a_waiting_object_returns_its_blocking_twin() {
    let object_type =
        |name: &str| Rust::Object { module_path: module(), name: name.to_owned(), imp: ObjectImpl::Struct };
    let object = |name: &str| {
        let name = name.to_owned();
        let imp = ObjectImpl::Struct;
        ObjectMetadata { module_path: module(), name, orig_name: None, remote: false, imp, docstring: None }.into()
    };
    let method = |owner: &str, is_async, return_type| {
        Metadata::Method(MethodMetadata {
            module_path: module(),
            self_name: owner.to_owned(),
            name: "open".to_owned(),
            orig_name: None,
            is_async,
            inputs: Vec::new(),
            return_type,
            throws: None,
            takes_self_by_arc: false,
            checksum: Some(1),
            docstring: None,
        })
    };
    let exports = [
        object("Client"),
        method("Client", true, None),
        object("Factory"),
        method("Factory", false, Some(Rust::Sequence { inner_type: Box::new(object_type("Client")) })),
        FnMetadata { return_type: Some(object_type("Factory")), ..function("", &[]) }.into(),
    ];
    assert_generates::<Python>(&exports, "def open(self) -> typing.List[BlockingClient]:");
    assert_generates::<Python>(&exports, "def blocking_example() -> BlockingFactory:");
    assert_generates::<Python>(&exports, "    BlockingFactory as Factory,\n    blocking_example as example,\n");
}

fn record(name: &str, doc: &str, fields: Vec<FieldMetadata>) -> Metadata {
    let name = name.to_owned();
    let docstring = Some(doc.to_owned());
    RecordMetadata { module_path: module(), name, orig_name: None, remote: false, fields, docstring }.into()
}

#[test]
fn constants_need_values() {
    let set = |value| [record("Colour", "Colours.\n@constants", vec![field("DeepRed", Rust::String, value)])];
    let exports = set(Some(LiteralMetadata::String("deep_red".to_owned())));
    assert_generates::<Kotlin>(&exports, r#"DEEP_RED: String = "deep_red""#);
    let error = format!("{:#}", generate::<Swift>(&set(None)).unwrap_err());
    assert!(error.contains("the constant `DeepRed` has no value"), "{error}");
}

#[test]
fn an_app_interface_takes_its_methods_from_records_that_users_never_see() {
    let method = field("tick", Rust::Record { module_path: module(), name: "TickCall".to_owned() }, None);
    let call = record("TickCall", "", vec![field("zone", Rust::String, None), field("result", Rust::Boolean, None)]);
    let exports = [record("Clock", "@app_interface", vec![method]), call];
    assert_generates::<Swift>(&exports, "func tick(zone: String) async throws -> Bool");
    assert!(!generate::<Kotlin>(&exports).unwrap().contains("TickCall"));
    let error = format!("{:#}", generate::<Python>(&exports[..1]).unwrap_err());
    assert!(error.contains("`tick` has no record"), "{error}");
}
