//! Real dataclasses, typed defaults, one error class, and a blocking twin of each client.

use std::fmt::Write;

use anyhow::{Result, ensure};
use regex::Captures;
use uniffi_bindgen::ComponentInterface;
use uniffi_bindgen::interface::{DefaultValue, Literal};

use crate::source::{Source, pattern, snake};
use crate::{STATIC_METHODS, error_kinds, python_speed};

/// The rest of a top-level class or function: its indented and blank lines, and its docstrings' closing quotes.
const BODY: &str = r#"(?:(?:[ ].*|"""|)\n)*"#;

pub(crate) fn adapt(source: &mut Source, interface: &ComponentInterface) -> Result<()> {
    let imports = "import dataclasses\nimport decimal\nfrom walletwire import _calls, _streams, _values\n";
    source.replace("from dataclasses import dataclass\n", imports)?;
    source.0.insert_str(0, "# mypy: ignore-errors\n");
    source.rewrite(&format!(r"^class \w+Protocol\(typing.Protocol\):\n{BODY}"), "")?;
    source.rewrite(r"^class (\w+)\(\w+Protocol\):", "class $1(_calls.Handle):")?;
    source.inline_aliases(r"^([A-Z]\w+) = ((?:[^_\n]|_streams).*)\n", r"^ *(?:async )?def .*")?;
    records(source, interface)?;
    arguments(source)?;
    errors(source)?;
    static_methods(source)?;
    for (verdict, success) in [("SignatureCheck", "VALID"), ("ProofCheck", "MATCH")] {
        let truth = format!("$0    def __bool__(self) -> bool:\n        return self is {verdict}.{success}\n\n");
        source.rewrite(&format!(r"^class {verdict}\(enum.Enum\):\n{BODY}"), truth)?;
    }
    // Rounded down, as the packed form of a history is.
    source.replace("buf.read_u32() / 1000", "buf.read_u32() // 1000")?;
    python_speed::adapt(source)?;
    let blocking = blocking_classes(source)?;
    source.rewrite(r"^__all__ = \[\n(?:.*\n)*?\]", "")?;
    source.0 += &(blocking + &error_kinds::python()?);
    Ok(())
}

/// uniffi's records are dataclasses in name only: no fields, no `repr`, and an `==` that raises on other types.
fn records(source: &mut Source, interface: &ComponentInterface) -> Result<()> {
    for field in interface.record_definitions().iter().flat_map(|record| record.fields()) {
        let is_empty = |default| matches!(default, &DefaultValue::Default | &DefaultValue::Literal(Literal::None));
        ensure!(field.default_value().is_none_or(is_empty), "the default of `{}` is not its type's own", field.name());
    }
    let parameter = pattern(r"(\w+):((?:[^,\[=]|\[[^=:]*\])+?)(?: = (\w+))?(?:, |$)");
    let record = r#"^@dataclass\nclass (\w+):\n((?:    """\n(?:.*\n)*?"""\n)?)    def __init__\(self, \*, (.*)\):\n(?:        .*\n)*"#;
    source.rewrite(record, |found: &Captures<'_>| {
        let (name, doc) = (&found[1], &found[2]);
        let mut class = match name {
            "WalletwireError" => {
                format!("@dataclasses.dataclass(kw_only=True, eq=False)\nclass {name}(_calls.Failure):\n{doc}")
            }
            _ => format!("@dataclasses.dataclass(kw_only=True, slots=True)\nclass {name}:\n{doc}"),
        };
        let fields = interface.get_record_definition(name).map_or(&[][..], |record| record.fields());
        for (parameter, field) in parameter.captures_iter(&found[3]).zip(fields) {
            let default = match (parameter.get(3).map(|default| default.as_str()), &parameter[2]) {
                (None, _) => "",
                (_, kind) if kind.starts_with("dict") => " = dataclasses.field(default_factory=dict)",
                (_, kind) if kind.starts_with("typing.List") => " = dataclasses.field(default_factory=list)",
                (_, kind) if kind.starts_with("typing.Optional") => " = None",
                (_, kind) => &format!(" = {kind}()"),
            };
            _ = writeln!(class, "    {}: {}{default}", &parameter[1], &parameter[2]);
            _ = field.docstring().map(|doc| writeln!(class, "    \"\"\"{}\"\"\"", doc.trim()));
        }
        class
    })?;
    source.rewrite(r"^    def __str__\(self\):\n        return .*\.format\(self.*\n", "")?;
    source.rewrite(
        r"^    def __eq__\(self, other\):\n(?:        if self.*\n            return False\n)+        return True\n",
        "",
    )
}

/// uniffi types every optional argument as `object`, and its checks do not say which argument failed.
fn arguments(source: &mut Source) -> Result<()> {
    source.rewrite(r"typing\.Union\[object, (typing\.List\[\w+\])\] = _DEFAULT", "$1 = ()")?;
    source.rewrite(r"typing\.Union\[object, (typing\.Optional\[[\w.]+\])\] = _DEFAULT", "$1 = None")?;
    source.rewrite(r"^ +if \w+ is _DEFAULT:\n +\w+ = (?:None|\[\])\n", "")?;
    source.rewrite(r"(\w): typing\.List(\[[\w.]+\](?: = \(\))?[,)])", "$1: typing.Sequence$2")?;
    // From these on, arguments go by name: two amounts, or a long list of options, are easily swapped.
    source.rewrite(r"^( +(?:async )?def (?:pay|prepare)\(.*?)(currency: )", "$1*, $2")?;
    source.rewrite(r"^( +async def quote\(.*?)(destination_amount: )", "$1*, $2")?;
    source.rewrite(r"^( +async def setup\(.*?)(destination_amount: )", "$1*, $2")?;
    source.rewrite(r"^( +async def (?:alert|long_poll)\(.*?)(below: )", "$1*, $2")?;
    source.rewrite(r"^( *def \w*to_satoshis\(.*?amount: decimal.Decimal,)(rate: )", "$1*, $2")?;
    source.rewrite(r"^( +def __init__\(self, )(timeout: |url: typing.Optional)", "$1*, $2")?;
    // Otherwise a lone surrogate is found only while lowering, where no argument is named.
    source.rewrite(r#"^(            raise TypeError\("argument must be str.*\n)"#, "$1        value.encode()\n")?;
    source.rewrite(r"^( +def __init__\(self, .*?)(sell_(?:token|asset_data): )", "$1*, $2")?;
    source.rewrite(r"^( +(?:async )?def \w*orders\w*\(.*?)(exchange_(?:contract_)?address: )", "$1*, $2")?;
    source.rewrite(
        &format!(r"^(?:class [A-Z]\w+(?:\(_calls\.Handle\))?:|(?:async )?def [a-z]\w+\(.*)\n{BODY}"),
        |public: &Captures<'_>| {
            let checked =
                pattern(r"(\w+)\.check_lower\((\w+)\)").replace_all(&public[0], "_values.check($1, $2, \"$2\")");
            // uniffi does not check the record that a method is called on.
            pattern(r"(\w+)\.lower\(self\)")
                .replace_all(&checked, "$1.lower(_values.check($1, self, \"self\"))")
                .into_owned()
        },
    )
}

fn errors(source: &mut Source) -> Result<()> {
    source.replace(
        "raise error_ffi_converter.lift(call_status.error_buf)",
        "raise error_ffi_converter.lift(call_status.error_buf).error",
    )?;
    source.replace("raise InternalError(msg)", "raise WalletwireError(kind=\"internal\", message=msg)")
}

fn static_methods(source: &mut Source) -> Result<()> {
    for (record, method) in STATIC_METHODS {
        let mut function = String::new();
        source.rewrite(&format!(r"^def {}_{method}(\(.*\n{BODY})", snake(record)), |found: &Captures<'_>| {
            function = format!("@staticmethod\ndef {method}{}", &found[1]);
            ""
        })?;
        let indented: String = function.lines().map(|line| format!("    {line}\n")).collect();
        source.rewrite(&format!(r"^class {record}:\n{BODY}"), |class: &Captures<'_>| {
            format!("{}{indented}\n", &class[0])
        })?;
    }
    Ok(())
}

/// For each class or function that awaits or streams, a `Blocking` one that waits on the calling thread instead.
fn blocking_classes(source: &Source) -> Result<String> {
    let method = pattern(r#"^(?:    @classmethod\n)?    (?:async )?def [a-z].*\n(?:(?:[ ]{8}.*|"""|)\n)*"#);
    let mut twins = Source(String::from("\n"));
    for class in pattern(&format!(r"^class ([A-Z]\w+)\(_calls\.Handle\):\n{BODY}")).captures_iter(&source.0) {
        let (name, methods) = (&class[1], method.find_iter(&class[0]).map(|method| method.as_str()));
        let waits = |method: &str| method.contains("async def") || method.contains("-> _streams.");
        if waits(&class[0]) {
            // What makes another of the class must make a blocking one.
            let waiting: String =
                methods.filter(|method| waits(method) || method.contains(&format!(") -> {name}:"))).collect();
            let waiting = waiting.replace(&format!(") -> {name}:"), &format!(") -> Blocking{name}:"));
            let make = format!("Blocking{name}._uniffi_make_instance");
            let waiting = waiting.replace(&format!("_UniffiFfiConverterType{name}.lift"), &make);
            write!(twins.0, "class Blocking{name}({name}):\n    __doc__ = {name}.__doc__\n\n{waiting}\n")?;
        }
    }
    for function in pattern(&format!(r"^async def ([a-z].*\n{BODY})")).captures_iter(&source.0) {
        writeln!(twins.0, "def blocking_{}", &function[1])?;
    }
    twins.replace("async def", "def")?;
    twins.replace("await _uniffi_rust_call_async(", "_uniffi_rust_call_blocking(")?;
    twins.rewrite(r"-> _streams\.(\w*Stream)", "-> _streams.Blocking$1")?;
    twins.rewrite(r"(_uniffi_lift_return = )(\w+Stream\.lift)", "${1}lambda value: $2(value)._blocking()")?;
    Ok(twins.0 + BLOCKING_CALL)
}

/// `_uniffi_rust_call_async`, with a lock in place of the event loop.
const BLOCKING_CALL: &str = "
def _uniffi_rust_call_blocking(rust_future, ffi_poll, ffi_complete, ffi_free, lift_func, error_ffi_converter):
    try:
        while True:
            waiter = _calls.Waiter()
            ffi_poll(rust_future, _uniffi_continuation_callback, _UniffiContinuationHandleMap.insert((waiter, waiter)))
            if waiter.wait() == _UNIFFI_RUST_FUTURE_POLL_READY:
                return lift_func(_uniffi_rust_call_with_error(error_ffi_converter, ffi_complete, rust_future))
    finally:
        ffi_free(rust_future)
";
