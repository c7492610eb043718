//! Generates the Python, Kotlin and Swift bindings from the description that uniffi compiles into the library.
//!
//! [`library`] reads that description, [`resolve`] checks it and turns it into a [`model::Interface`], and
//! [`language`] fills the files in `templates/` with it. `docs/internals/bindings.md` has the whole picture.
//!
//! It takes the arguments that maturin passes to a `uniffi-bindgen`:
//! `generate --language <python|kotlin|swift> --out-dir <folder> --library <file>`.

mod app;
mod callables;
mod docs;
mod facts;
mod kotlin;
mod language;
mod library;
mod model;
mod python;
mod resolve;
mod swift;
#[cfg(test)]
mod tests;
mod types;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail};

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().collect();
    let option = |name: &str| {
        let value = arguments.iter().skip_while(|&argument| argument != name).nth(1);
        value.map(String::as_str).with_context(|| format!("{name} is missing"))
    };
    let library = option("--library")?;
    let folder = Path::new(option("--out-dir")?);

    let exports = library::exports(Path::new(library)).with_context(|| format!("could not read {library}"))?;
    // Only the Python package always has every API.
    if option("--language")? == "python" {
        resolve::check_facts(&exports)?;
    }
    let interface = resolve::interface(&exports)?;
    let files = match option("--language")? {
        "python" => language::render::<python::Python>(&interface)?,
        "kotlin" => language::render::<kotlin::Kotlin>(&interface)?,
        "swift" => language::render::<swift::Swift>(&interface)?,
        other => bail!("there are no bindings for {other}"),
    };

    fs::create_dir_all(folder)?;
    for (name, text) in files {
        let path = folder.join(name);
        fs::write(&path, text).with_context(|| format!("could not write {}", path.display()))?;
    }
    Ok(())
}
