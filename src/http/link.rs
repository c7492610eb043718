//! The crate's one parser of the `Link` header.
//!
//! A reply's [`Links`] come from here. So does [`targets_called_next`], with which a listing notices a link to its next
//! page that is too malformed to follow, and fails rather than end early.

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
        for link in values.into_iter().flat_map(parse) {
            // Only the first `rel` counts, and its relations are separated by spaces.
            let relations = link.rel_values().next().unwrap_or_default();
            for relation in relations.split_ascii_whitespace() {
                let slot = match relation.to_ascii_lowercase().as_str() {
                    "first" => &mut links.first,
                    "prev" | "previous" => &mut links.prev,
                    "next" => &mut links.next,
                    "last" => &mut links.last,
                    _ => continue,
                };
                if slot.is_none() {
                    *slot = request.join(link.target).ok().map(String::from);
                }
            }
        }
        links
    }
}

/// The target of each link that its server seems to mean as `next`, even where [`Links::read`] skips it.
pub(crate) fn targets_called_next(header: &str) -> impl Iterator<Item = &str> {
    let is_called_next = |link: &Link<'_>| {
        let mut words = link.rel_values().flat_map(|value| value.split([' ', '"', ',']));
        words.any(|word| word.eq_ignore_ascii_case("next"))
    };
    parse(header).filter(is_called_next).map(|link| link.target)
}

/// One entry of the header, `<target>; name=value; name=value`, as it was written.
struct Link<'a> {
    target: &'a str,
    parameters: &'a str,
}

impl<'a> Link<'a> {
    /// The value of each `rel` parameter, without its quotes.
    fn rel_values(&self) -> impl Iterator<Item = &'a str> {
        let mut unread = self.parameters;
        std::iter::from_fn(move || {
            while !unread.is_empty() {
                let (parameter, rest) = split_unquoted(unread, ';');
                unread = rest;
                if let Some((name, value)) = parameter.split_once('=')
                    && name.trim().eq_ignore_ascii_case("rel")
                {
                    return Some(value.trim().trim_matches('"'));
                }
            }
            None
        })
    }
}

fn parse(header: &str) -> impl Iterator<Item = Link<'_>> {
    let mut unread = header;
    std::iter::from_fn(move || {
        let (_before, bracketed) = unread.split_once('<')?;
        let (target, after) = bracketed.split_once('>')?;
        let (parameters, rest) = split_unquoted(after, ',');
        unread = rest;
        Some(Link { target, parameters })
    })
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

    #[test]
    fn a_next_link_that_cannot_be_followed_is_still_noticed() {
        let request = Url::parse("https://r.example/v3/orders").unwrap();
        for (header, target) in [
            ("<http://[bad>; rel=next", "http://[bad"),
            (r#"<?cursor=a>; rel="last,next""#, "?cursor=a"),
            ("<?cursor=a>; rel=last; rel=NEXT", "?cursor=a"),
        ] {
            assert_eq!(Links::read([header], &request).next, None);
            assert_eq!(Vec::from_iter(targets_called_next(header)), [target]);
        }
        assert_eq!(targets_called_next(r#"<?page=1>; rel=prev; title="<x>; rel=next""#).next(), None);
    }
}
