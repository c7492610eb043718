//! Reads the gateway's settings from the environment and a file, as the flags that they stand for.
//!
//! So one parser checks all three. No error here repeats a value, since a value may hold a key.

use std::ffi::OsString;
use std::path::Path;

use clap::{Arg, ArgAction, Args, Command};

use super::Arguments;

const PREFIX: &str = "WALLETWIRE_GATEWAY_";
/// Kubernetes sets variables that begin like this for a service called `walletwire-gateway`.
const NOT_SETTINGS: [&str; 2] = ["PORT", "SERVICE_"];
const CONFIG: &str = "config";
/// These may be given several times, or with spaces between their values.
const LISTS: [&str; 2] = ["source", "pair"];

struct Setting {
    /// The flag, without its dashes.
    name: String,
    value: String,
    /// Where it was written, for an error.
    place: String,
}

/// The `given` flags, and one for each setting that they leave open.
pub(crate) fn complete(mut given: Vec<OsString>) -> Result<Vec<OsString>, String> {
    let command = Arguments::augment_args(Command::new("gateway"));
    let variables = read_variables()?;
    given.extend(as_flags(&command, &variables, &given)?);
    if let Some(path) = value_of(CONFIG, &given) {
        let mut lines = read_file(Path::new(&path))?;
        // A variable that turns a switch off leaves no flag to say so.
        lines.retain(|line| variables.iter().all(|variable| variable.name != line.name));
        given.extend(as_flags(&command, &lines, &given)?);
    }
    Ok(given)
}

fn read_variables() -> Result<Vec<Setting>, String> {
    let mut settings = Vec::new();
    for (variable, value) in std::env::vars_os() {
        let place = variable.to_string_lossy().into_owned();
        let Some(name) = place.strip_prefix(PREFIX) else { continue };
        if NOT_SETTINGS.iter().any(|start| name.starts_with(start)) {
            continue;
        }
        let value = value.into_string().map_err(|_| format!("{place}: it is not UTF-8"))?;
        settings.push(Setting { name: flag_name(name), value: value.trim().to_owned(), place });
    }
    Ok(settings)
}

fn read_file(path: &Path) -> Result<Vec<Setting>, String> {
    let file = path.display();
    let bytes = std::fs::read(path).map_err(|cause| format!("{file}: {cause}"))?;
    let text = String::from_utf8(bytes).ok().filter(|text| !text.contains('\0'));
    let text = text.ok_or_else(|| format!("{file}: it is not text in UTF-8"))?;
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    let mut settings = Vec::new();
    for (index, line) in text.split(['\n', '\r']).map(str::trim).enumerate() {
        if line.is_empty() || line.starts_with('#') {
            continue;
        }
        let place = format!("{file}, line {}", index + 1);
        let (name, value) = line.split_once('=').ok_or_else(|| format!("{place}: expected NAME = VALUE"))?;
        let name = flag_name(name.trim());
        if name == CONFIG {
            return Err(format!("{place}: a file cannot name another"));
        }
        settings.push(Setting { name, value: unquoted(value.trim()).to_owned(), place });
    }
    Ok(settings)
}

fn flag_name(name: &str) -> String {
    name.to_ascii_lowercase().replace('_', "-")
}

fn unquoted(value: &str) -> &str {
    value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).unwrap_or(value)
}

/// A flag for each of `settings` that the `stronger` flags do not have.
fn as_flags(command: &Command, settings: &[Setting], stronger: &[OsString]) -> Result<Vec<OsString>, String> {
    let mut flags = Vec::new();
    for (index, setting) in settings.iter().enumerate() {
        let Setting { name, place, .. } = setting;
        let argument = command.get_arguments().find(|argument| argument.get_long() == Some(name));
        let argument = argument.ok_or_else(|| format!("{place}: there is no such setting; see --help"))?;
        let is_repeated = settings[..index].iter().any(|earlier| earlier.name == *name);
        if is_repeated && !LISTS.contains(&name.as_str()) {
            return Err(format!("{place}: {name} is set twice"));
        }
        let own = flags_for(argument, setting)?;
        if value_of(name, stronger).is_none() {
            flags.extend(own.into_iter().map(OsString::from));
        }
    }
    Ok(flags)
}

fn flags_for(argument: &Arg, Setting { name, value, place }: &Setting) -> Result<Vec<String>, String> {
    if value.is_empty() {
        return Err(format!("{place}: {name} has no value"));
    }
    if matches!(argument.get_action(), ArgAction::SetTrue) {
        return match value.as_str() {
            "true" | "1" => Ok(vec![format!("--{name}")]),
            "false" | "0" => Ok(Vec::new()),
            _ => Err(format!("{place}: {name} is true or false")),
        };
    }
    if !LISTS.contains(&name.as_str()) {
        return Ok(vec![format!("--{name}={value}")]);
    }
    let values = value.split_whitespace().map(|value| value.trim_end_matches(','));
    Ok(values.map(|value| format!("--{name}={value}")).collect())
}

/// What follows the flag `name`, or empty text if it takes nothing. `None` if it is not among `flags`.
fn value_of(name: &str, flags: &[OsString]) -> Option<OsString> {
    let flag = format!("--{name}");
    for (index, word) in flags.iter().enumerate() {
        if *word == *flag {
            return Some(flags.get(index + 1).cloned().unwrap_or_default());
        }
        if let Some(value) = word.to_str().and_then(|word| word.strip_prefix(&flag)?.strip_prefix('=')) {
            return Some(value.into());
        }
    }
    None
}
