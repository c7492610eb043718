//! Reads uniffi's description of each export out of the compiled library.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use object::{Object, ObjectSection};
use uniffi_meta::Metadata;

// The packages' hand-written code implements this version of uniffi's calling convention.
const _: () =
    assert!(uniffi_meta::UNIFFI_CONTRACT_VERSION == 33, "see \"Upgrading uniffi\" in docs/internals/bindings.md");

/// The library is parsed and never loaded, so it may have been built for another system.
pub(crate) fn exports(path: &Path) -> Result<Vec<Metadata>> {
    let bytes = fs::read(path)?;
    let library = object::File::parse(bytes.as_slice())?;
    let mut exports = Vec::new();
    for symbol in library.exports()? {
        let name = String::from_utf8_lossy(symbol.name());
        // Apple's linker puts an underscore before each name.
        if name.trim_start_matches('_').starts_with("UNIFFI_META_") {
            let description = bytes_from(&library, symbol.address()).with_context(|| format!("{name} has no data"))?;
            exports.push(Metadata::read(description).with_context(|| format!("{name} is malformed"))?);
        }
    }
    ensure!(!exports.is_empty(), "it exports nothing through uniffi");
    // The linker's order is arbitrary.
    exports.sort();
    Ok(exports)
}

/// From `address` to the end of its section: not every format records a symbol's size.
fn bytes_from<'data>(library: &object::File<'data>, address: u64) -> Option<&'data [u8]> {
    library.sections().filter(|section| section.address() != 0).find_map(|section| {
        let offset = usize::try_from(address.checked_sub(section.address())?).ok()?;
        section.data().ok()?.get(offset..).filter(|rest| !rest.is_empty())
    })
}
