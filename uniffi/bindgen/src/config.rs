//! Maps the values that cross as text, and the stream handle, to each language's own types.

use std::fmt::Write;

use uniffi_bindgen::ComponentInterface;
use uniffi_bindgen::interface::Type;

use crate::source::{camel, snake};

/// The type, and how to lift and lower it, in Python, Kotlin and Swift.
type Mapping = [[String; 3]; 3];

pub(crate) fn toml(interface: &ComponentInterface) -> String {
    let mut toml = String::from(
        "[defaults.bindings.kotlin]\npackage_name = 'walletwire'\ngenerate_immutable_records = true\n\
         [defaults.bindings.swift]\nffi_module_name = 'WalletwireFFI'\n",
    );
    for kind in interface.iter_local_types() {
        let Type::Custom { name, .. } = kind else { continue };
        for (language, [type_name, lift, lower]) in
            ["python", "kotlin", "swift"].iter().zip(mapping(name).into_iter().flatten())
        {
            if !type_name.is_empty() {
                _ = writeln!(toml, "[defaults.bindings.{language}.custom_types.{name}]");
                _ = writeln!(toml, "type_name = '{type_name}'\nlift = '{lift}'\nlower = '{lower}'");
            }
        }
    }
    toml
}

fn mapping(name: &str) -> Option<Mapping> {
    const AS_IS: [&str; 3] = ["", "", ""];
    let fixed = match name {
        "Exact" | "DecimalText" => [
            ["decimal.Decimal", "decimal.Decimal({})", "_values.decimal_text({})"],
            ["java.math.BigDecimal", "java.math.BigDecimal({})", "{}.toString()"],
            ["Foundation.Decimal", "try Foundation.Decimal(exactText: {})", "{}.exactText"],
        ],
        "U256" | "IntegerText" => [
            ["int", "int({})", "_values.integer_text({})"],
            ["java.math.BigInteger", "java.math.BigInteger({})", "{}.toString()"],
            ["UInt256", "UInt256(digits: {})", "{}.description"],
        ],
        "FilePath" => [["typing.Union[str, os.PathLike[str]]", "{}", "os.fspath({})"], AS_IS, AS_IS],
        "Moment" => [["datetime.datetime", "{}", "_values.aware({})"], AS_IS, AS_IS],
        _ => return name.strip_suffix("Stream").map(stream),
    };
    Some(fixed.map(|language| language.map(str::to_owned)))
}

/// uniffi wants a way to lower a stream too, though they are only ever returned.
fn stream(name: &str) -> Mapping {
    // Unlike a watch, a history ends, and so Python can have it as columns.
    let (item, is_history) = if name == "History" { ("RateRecord", true) } else { (name, false) };
    let take = format!("take_{}", snake(item));
    let python = match is_history {
        true => ["_streams.HistoryStream".to_owned(), "_streams.HistoryStream({}.packing_rates())".to_owned()],
        false => [format!("_streams.Stream[{item}]"), format!("_streams.Stream({{}}, StreamHandle.{take})")],
    };
    let take = camel(&take);
    let kotlin = [format!("kotlinx.coroutines.flow.Flow<{item}>"), format!("{{}}.asFlow(StreamHandle::{take})")];
    let swift = [format!("ItemStream<{item}>"), format!("ItemStream({{}}, take: {{ try $0.{take}() }})")];
    [(python, "{}._handle"), (kotlin, "unlowerable({})"), (swift, "{}.handle")]
        .map(|([name, lift], lower)| [name, lift, lower.to_owned()])
}
