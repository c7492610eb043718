//! Generates the bindings with uniffi, and then makes them native: see each language's module for how.
//!
//! It takes the arguments that maturin passes to a `uniffi-bindgen`:
//! `generate --language <python|kotlin|swift> --out-dir <folder> --library <file>`.

mod config;
mod error_kinds;
mod kotlin;
mod python;
mod python_speed;
mod source;
mod swift;

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail};
use uniffi_bindgen::bindings::{GenerateOptions, TargetLanguage, generate};
use uniffi_bindgen::{BindgenLoader, ComponentInterface};

use crate::source::Source;

/// Free functions that become static methods, as (record, method). uniffi has no constructors for records.
const STATIC_METHODS: [(&str, &str); 4] =
    [("OrderV0", "from_json"), ("OrderV3", "from_json"), ("FeedRate", "from_json"), ("IpnsRecord", "verify")];

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().collect();
    let option = |name: &str| {
        let value = arguments.iter().skip_while(|&argument| argument != name).nth(1);
        value.map(String::as_str).with_context(|| format!("{name} is missing"))
    };
    let (library, folder, language) = (option("--library")?, Path::new(option("--out-dir")?), option("--language")?);
    type Adapt = fn(&mut Source, &ComponentInterface) -> Result<()>;
    let (target, file, adapt): (_, _, Adapt) = match language {
        "python" => (TargetLanguage::Python, "walletwire.py", python::adapt),
        "kotlin" => (TargetLanguage::Kotlin, "walletwire/walletwire.kt", kotlin::adapt),
        "swift" => (TargetLanguage::Swift, "walletwire.swift", swift::adapt),
        other => bail!("there are no bindings for {other}"),
    };

    let loader = BindgenLoader::new(Default::default(), Default::default());
    let interface = loader
        .load_cis(library.into(), loader.load_metadata(library.into())?)?
        .pop()
        .context("the library exports nothing")?;
    fs::create_dir_all(folder)?;
    let config = folder.join("uniffi.toml");
    fs::write(&config, config::toml(&interface))?;
    generate(GenerateOptions {
        languages: vec![target],
        source: library.into(),
        out_dir: folder.to_path_buf().try_into()?,
        config_override: Some(config.clone().try_into()?),
        ..GenerateOptions::default()
    })?;
    fs::remove_file(config)?;

    let mut source = Source(fs::read_to_string(folder.join(file))?);
    adapt(&mut source, &interface).with_context(|| format!("uniffi's {language} output has changed"))?;
    Ok(fs::write(folder.join(file), source.0)?)
}
