//! The `Link` header.

use url::Url;

/// The paging links of a reply, as absolute URLs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct Links {
    /// The first page.
    pub first: Option<String>,
    /// The page before this one.
    pub prev: Option<String>,
    /// The page after this one. Some servers send it on the last page too.
    pub next: Option<String>,
    /// The last page.
    pub last: Option<String>,
}

impl Links {
    /// Reads `Link` header values. Malformed entries are skipped: paging never depends on them.
    pub(crate) fn read<'a>(values: impl IntoIterator<Item = &'a str>, request: &Url) -> Self {
        let mut links = Self::default();
        for (target, parameters) in values.into_iter().flat_map(entries) {
            let Ok(target) = request.join(target) else { continue };
            for relation in relations(parameters).split_ascii_whitespace() {
                let slot = match relation.to_ascii_lowercase().as_str() {
                    "first" => &mut links.first,
                    "prev" | "previous" => &mut links.prev,
                    "next" => &mut links.next,
                    "last" => &mut links.last,
                    _ => continue,
                };
                slot.get_or_insert_with(|| target.to_string());
            }
        }
        links
    }
}

/// Each `<target>` with the parameter text after it.
fn entries(mut header: &str) -> impl Iterator<Item = (&str, &str)> {
    std::iter::from_fn(move || {
        let (target, rest) = header.split_once('<')?.1.split_once('>')?;
        let (parameters, rest) = split_unquoted(rest, ',');
        header = rest;
        Some((target, parameters))
    })
}

fn relations(mut parameters: &str) -> &str {
    while !parameters.is_empty() {
        let (parameter, rest) = split_unquoted(parameters, ';');
        if let Some((name, value)) = parameter.split_once('=')
            && name.trim().eq_ignore_ascii_case("rel")
        {
            return value.trim().trim_matches('"');
        }
        parameters = rest;
    }
    ""
}

/// Splits at the first `separator` outside a quoted string.
fn split_unquoted(text: &str, separator: char) -> (&str, &str) {
    let mut quoted = false;
    let mut escaped = false;
    for (index, character) in text.char_indices() {
        match character {
            _ if escaped => escaped = false,
            '\\' if quoted => escaped = true,
            '"' => quoted = !quoted,
            _ if character == separator && !quoted => return (&text[..index], &text[index + 1..]),
            _ => {}
        }
    }
    (text, "")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_relative_targets_commas_and_quoted_parameters() {
        let request = Url::parse("https://r.example/v3/orders?page=2").unwrap();
        let header = r#"<?a=1,2&page=3>; title="x\", <y>; rel=first"; REL="Next last", junk, </v3/orders>;rel=prev"#;
        let links = Links::read([header, "<broken"], &request);
        assert_eq!(links.next.as_deref(), Some("https://r.example/v3/orders?a=1,2&page=3"));
        assert_eq!(links.last, links.next);
        assert_eq!(links.prev.as_deref(), Some("https://r.example/v3/orders"));
        assert_eq!(links.first, None);
    }
}
