//! Cuts the manual in `docs/` into the parts that rustdoc shows, so that each is written once.

use std::path::Path;
use std::{env, fs, io};

/// The text before a page's first section.
const OPENING: &str = "";

/// A part's name, its page, and the headings of its sections. With none, it is the whole page.
const PARTS: &[(&str, &str, &[&str])] = &[
    ("transport", "internals/transport", &[]),
    ("errors", "errors", &[OPENING]),
    ("rates", "internals/rates", &[]),
    ("rates_client", "internals/rates", &["The BIP 171 client"]),
    ("feed", "internals/rates", &["Feeds"]),
    ("history_cache", "internals/rates", &["History cache"]),
    ("price_history", "internals/prices", &["Past prices"]),
    ("relayer", "internals/relayer", &[]),
    ("relayer_v0", "internals/relayer", &["Version 0"]),
    ("relayer_v3", "orders", &["Read a book and post an order"]),
    ("payments", "internals/payments", &[]),
    ("payer", "internals/payments", &[OPENING, "States"]),
    ("payments_client", "internals/payments", &["The bare client"]),
    ("open_payments", "internals/open-payments", &[]),
    ("routing", "internals/routing", &[]),
    ("routing_client", "internals/routing", &[OPENING, "Lookups", "IPNS"]),
    ("multi_client", "internals/routing", &["Several routers"]),
    ("content", "content", &[]),
    ("server", "server", &[]),
    ("conformance", "server", &["Check it"]),
    ("sandbox", "server", &["The sandbox"]),
];

fn main() -> io::Result<()> {
    let folder = env::var_os("OUT_DIR").ok_or_else(|| io::Error::other("cargo sets OUT_DIR"))?;
    for (name, page, headings) in PARTS {
        let page = format!("docs/{page}.md");
        println!("cargo::rerun-if-changed={page}");
        let mut part = without_relative_links(&select(&fs::read_to_string(page)?, headings)?);
        // The examples run against the sandbox, and some check it.
        if !has_feature("conformance") || !has_feature("sqlite") {
            part = part.replace("```rust\n", "```rust,ignore\n");
        }
        // A blank line parts it from the doc comment that it follows.
        fs::write(Path::new(&folder).join(format!("{name}.md")), format!("\n{part}"))?;
    }
    Ok(())
}

fn select(page: &str, headings: &[&str]) -> io::Result<String> {
    let page = page.replace("\r\n", "\n");
    let (_title, body) = page.split_once('\n').unwrap_or_default();
    if headings.is_empty() {
        return Ok(body.to_owned());
    }
    let find = |heading: &&str| {
        let section = body.split("\n## ").find(|section| section.lines().next() == Some(heading));
        let section = section.ok_or_else(|| io::Error::other(format!("the manual has no section `{heading}`")))?;
        Ok(if *heading == OPENING { section.to_owned() } else { format!("\n## {section}") })
    };
    headings.iter().map(find).collect()
}

/// Links to other files lead nowhere in rustdoc, so only their text stays.
fn without_relative_links(mut text: &str) -> String {
    let mut plain = String::new();
    while let Some((before, after)) = text.split_once("](") {
        match (before.rsplit_once('['), after.split_once(')')) {
            (Some((lead, label)), Some((target, rest))) if !target.contains("://") => {
                plain.extend([lead, label]);
                text = rest;
            }
            _ => {
                plain.extend([before, "]("]);
                text = after;
            }
        }
    }
    plain + text
}

fn has_feature(name: &str) -> bool {
    env::var_os(format!("CARGO_FEATURE_{}", name.to_uppercase())).is_some()
}
