//! The `Link` header: a known link is found whatever surrounds it, and no link is made up.

#![no_main]

// The parser is private to the library and depends on nothing in it.
#[path = "../../src/http/link.rs"]
mod link;

use link::Links;
use url::Url;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let request: Url = "https://relayer.example/v3/orders?page=2".parse().unwrap();
    let links = Links::read(text.split('\n'), &request);

    // Each link is the text after some `<`, up to the next `>`, and the header names its relation.
    let bracketed = text.match_indices('<').filter_map(|(start, _)| text[start + 1..].split_once('>'));
    let targets: Vec<String> = bracketed.filter_map(|(target, _)| Some(request.join(target).ok()?.into())).collect();
    for (relation, link) in
        [("first", &links.first), ("prev", &links.prev), ("next", &links.next), ("last", &links.last)]
    {
        assert!(
            link.as_ref().is_none_or(|link| targets.contains(link) && text.to_ascii_lowercase().contains(relation))
        );
    }

    // As a quoted parameter, the text can neither hide a link nor add one.
    let quoted = text.replace('\\', "\\\\").replace('"', "\\\"");
    let header = format!(r#"<?page=3>; title="{quoted}"; rel="next", <?page=1>; rel=prev; title="{quoted}""#);
    let page = |number| Some(format!("https://relayer.example/v3/orders?page={number}"));
    let known = Links { next: page(3), prev: page(1), ..Links::default() };
    assert_eq!(Links::read([header.as_str()], &request), known);
    assert_eq!(Vec::from_iter(link::targets_called_next(&header)), ["?page=3"]);

    // As later header lines, it only fills in the relations that are still open.
    let both = Links::read([header.as_str()].into_iter().chain(text.split('\n')), &request);
    assert_eq!(both, Links { first: links.first, last: links.last, ..known });
});
