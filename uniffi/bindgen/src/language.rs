//! What each language must supply, and the rendering of its templates.

use anyhow::{Result, anyhow};
use heck::{ToShoutySnakeCase, ToSnakeCase};
use minijinja::syntax::SyntaxConfig;
use minijinja::value::Serde;
use minijinja::{AutoEscape, Environment, UndefinedBehavior};

use crate::docs::without_links;
use crate::model::Interface;
use crate::types::{Literal, Type};

/// How a language spells things. Each function is the template filter of the same name.
pub(crate) trait Language: 'static {
    /// Each file to write, with its template.
    const FILES: &[(&str, &str)];

    /// The name of a function, argument or field.
    fn member(name: &str) -> String;

    fn type_name(of: &Type) -> String;

    /// The object in the language's hand-written runtime that carries values of this type to and from Rust.
    fn codec(of: &Type) -> String;

    fn literal(value: &Literal) -> String;

    /// A doc comment, not yet indented.
    fn doc(text: &str) -> String;

    /// Adds the filters that only this language's templates use.
    fn add_filters(filters: &mut Environment<'_>, interface: &Interface);

    /// Refuses an interface that this language cannot express.
    fn check(_interface: &Interface) -> Result<()> {
        Ok(())
    }
}

/// Each file's name and text.
pub(crate) fn render<L: Language>(interface: &Interface) -> Result<Vec<(&'static str, String)>> {
    L::check(interface)?;
    let mut templates = Environment::new();
    // A line that holds only a `{% statement %}` leaves nothing behind.
    templates
        .set_syntax(SyntaxConfig::builder().trim_blocks(true).lstrip_blocks(true).keep_trailing_newline(true).build()?);
    templates.set_undefined_behavior(UndefinedBehavior::Strict);
    templates.set_auto_escape_callback(|_| AutoEscape::None);

    templates.add_filter("member", |name: &str| L::member(name));
    templates.add_filter("type_name", |of: Serde<Type>| L::type_name(&of.0));
    templates.add_filter("codec", |of: Serde<Type>| L::codec(&of.0));
    templates.add_filter("literal", |value: Serde<Literal>| L::literal(&value.0));
    templates.add_filter("doc", |text: &str| L::doc(&without_links(text, L::member)));
    templates.add_filter("abi", |of: Serde<Type>| of.0.abi());
    templates.add_filter("snake_case", |name: &str| name.to_snake_case());
    templates.add_filter("upper_case", |name: &str| name.to_shouty_snake_case());
    L::add_filters(&mut templates, interface);

    let render = |&(name, template): &(&'static str, &str)| {
        // The alternate form shows the template's line.
        let text =
            templates.render_named_str(name, template, Serde(interface)).map_err(|error| anyhow!("{error:#}"))?;
        Ok((name, text))
    };
    L::FILES.iter().map(render).collect()
}

/// Puts backticks around a keyword, which both Kotlin and Swift then take as a name.
pub(crate) fn escaped(name: String, keywords: &str) -> String {
    if keywords.split_whitespace().any(|keyword| keyword == name) { format!("`{name}`") } else { name }
}
