//! What the checker found, and how it is printed.
//!
//! A report quotes a server that is not trusted. `probe` has already taken the credentials out, and this module keeps
//! the server's text from acting on a terminal.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;

use super::Api;

/// How many of a failed requirement's last exchanges the short form shows.
const EXCHANGES_SHOWN: usize = 2;

/// Every requirement with its verdict. It serialises as JSON. `{}` prints the evidence for failures, and `{:#}` for all.
///
/// ```
/// # #[cfg(not(feature = "sandbox"))] fn main() {}
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// use walletwire::conformance::{Api, Options, Verdict, check};
///
/// let report = check(Api::Routing, &sandbox.urls().routing, Options::new()).await?;
/// let publish = report.findings.iter().find(|finding| finding.name == "ipns.publish").ok_or("not tried")?;
/// assert_eq!(publish.verdict, Verdict::Skipped);
/// assert_eq!(publish.reason.as_deref(), Some("it writes, which was not allowed"));
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
#[must_use]
pub struct Report {
    /// What was checked.
    pub api: Api,
    /// In the order that they were tried.
    pub findings: Vec<Finding>,
}

/// One requirement, tried.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The same in every run, such as `book.order`.
    pub name: String,
    /// Whether the server meets it.
    pub verdict: Verdict,
    /// What is required.
    pub rule: String,
    /// Where that is written.
    pub source: String,
    /// Why it failed or was skipped.
    pub reason: Option<String>,
    /// The last requests that it made, with their replies.
    pub exchanges: Vec<Exchange>,
}

/// Whether a server meets a requirement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// It does.
    Passed,
    /// It does not.
    Failed,
    /// It could not be tried, or it is optional and not offered.
    Skipped,
}

/// A request and its reply, with long bodies cut short and no credential.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Exchange {
    /// The request's method.
    pub method: String,
    /// Its URL.
    pub url: String,
    /// The headers that the check chose.
    pub request_headers: BTreeMap<String, String>,
    /// Its body.
    pub request_body: String,
    /// The reply's status, if one came.
    pub status: Option<u16>,
    /// The reply's headers.
    pub reply_headers: BTreeMap<String, String>,
    /// Its body.
    pub reply_body: String,
}

impl Report {
    /// Whether something passed and nothing failed.
    pub fn is_success(&self) -> bool {
        self.findings_with(Verdict::Failed).next().is_none() && self.findings_with(Verdict::Passed).next().is_some()
    }

    /// The report as indented JSON that is safe to print: a server's control characters are written as escapes.
    pub fn to_json(&self) -> String {
        let mut json = String::new();
        for character in serde_json::to_string_pretty(self).unwrap_or_default().chars() {
            // Line feeds in strings are escaped already, so these are the layout's own.
            if character == '\n' || !is_active(character) {
                json.push(character);
                continue;
            }
            for unit in character.encode_utf16(&mut [0; 2]) {
                json += &format!("\\u{unit:04x}");
            }
        }
        json
    }

    /// The findings that have this verdict.
    pub fn findings_with(&self, verdict: Verdict) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(move |finding| finding.verdict == verdict)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for finding in &self.findings {
            let verdict = match finding.verdict {
                Verdict::Passed => "passed",
                Verdict::Failed => "FAILED",
                Verdict::Skipped => "skipped",
            };
            let summary = finding.reason.as_ref().unwrap_or(&finding.rule);
            writeln!(f, "{verdict:8}{}: {}", finding.name, Printable(summary))?;
            if f.alternate() || finding.verdict == Verdict::Failed {
                writeln!(f, "        rule: {} ({})", finding.rule, finding.source)?;
                let hidden = if f.alternate() { 0 } else { finding.exchanges.len().saturating_sub(EXCHANGES_SHOWN) };
                finding.exchanges[hidden..].iter().try_for_each(|exchange| write_exchange(f, exchange))?;
            }
        }
        let passed = self.findings_with(Verdict::Passed).count();
        let failed = self.findings_with(Verdict::Failed).count();
        let skipped = self.findings_with(Verdict::Skipped).count();
        write!(f, "{}: {passed} passed, {failed} failed, {skipped} skipped", self.api)
    }
}

fn write_exchange(f: &mut fmt::Formatter<'_>, exchange: &Exchange) -> fmt::Result {
    let short = |body: &str| body[..body.floor_char_boundary(400)].to_owned();
    let status = exchange.status.map_or("no reply".to_owned(), |status| status.to_string());
    let media_type = exchange.reply_headers.get("content-type").map_or("", String::as_str);
    let request = format!("{} {} {}", exchange.method, exchange.url, short(&exchange.request_body));
    writeln!(f, "        > {}", Printable(request.trim_end()))?;
    let reply = format!("{status} {media_type} {}", short(&exchange.reply_body));
    writeln!(f, "        < {}", Printable(reply.trim_end()))
}

/// A server's text, with no character that a terminal would act on, or that would reorder or hide its neighbours.
struct Printable<'a>(&'a str);

fn is_active(character: char) -> bool {
    let directs_text = matches!(character, '\u{61c}' | '\u{200b}'..='\u{200f}' | '\u{2028}'..='\u{202e}');
    let is_invisible = matches!(character, '\u{2060}'..='\u{2069}' | '\u{feff}' | '\u{e0000}'..='\u{e007f}');
    character.is_control() || directs_text || is_invisible
}

impl fmt::Display for Printable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for character in self.0.chars() {
            if is_active(character) {
                write!(f, "{}", character.escape_default())?;
            } else {
                write!(f, "{character}")?;
            }
        }
        Ok(())
    }
}
