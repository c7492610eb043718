//! The `ErrorKind` constants, from the core's own list. They are text, not an enum, so that the set can grow.

use anyhow::{Context, Result};

use crate::source::{camel, pattern};

const CORE: &str = include_str!("../../../src/error.rs");
const ABOUT: &str = "The values of an error's `kind`. Later versions may add more.";

/// Declares each kind, given its name and its doc comment.
fn each(declare: impl Fn(&str, &str) -> String) -> Result<String> {
    let list = pattern(r"^    ErrorKind \{\n(?:        .*\n)+").find(CORE).context("the error kinds have moved")?;
    let kind = pattern(r#"/// (.*)\n.* = "(\w+)","#);
    let link = pattern(r"\[`Error::(\w+)`\]");
    Ok(kind.captures_iter(list.as_str()).map(|kind| declare(&kind[2], &link.replace_all(&kind[1], "`$1`"))).collect())
}

pub(crate) fn python() -> Result<String> {
    let kinds =
        each(|name, doc| format!("    {}: typing.Final = \"{name}\"\n    \"\"\"{doc}\"\"\"\n", name.to_uppercase()))?;
    Ok(format!("\nclass ErrorKind:\n    \"\"\"{ABOUT}\"\"\"\n\n{kinds}"))
}

pub(crate) fn kotlin() -> Result<String> {
    let kinds = each(|name, doc| {
        format!("    /** {} */\n    const val {}: String = \"{name}\"\n", camel(doc), name.to_uppercase())
    })?;
    Ok(format!("\n/** {ABOUT} */\nobject ErrorKind {{\n{kinds}}}\n"))
}

pub(crate) fn swift() -> Result<String> {
    let kinds = each(|name, doc| {
        format!("    /// {}\n    public static let `{}`: String = \"{name}\"\n", camel(doc), camel(name))
    })?;
    Ok(format!("\n/// {ABOUT}\npublic enum ErrorKind {{\n{kinds}}}\n"))
}
