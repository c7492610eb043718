//! Doc comments: the text for users, and the `@tag` lines for the generator.

use anyhow::{Result, bail, ensure};

/// A doc comment whose tags have been set apart. Each tag must be taken, so a misspelt or misplaced one is an error.
pub(crate) struct Doc {
    lines: Vec<String>,
    tags: Vec<(String, String)>,
}

impl Doc {
    pub(crate) fn parse(comment: Option<&str>) -> Self {
        let mut doc = Self { lines: Vec::new(), tags: Vec::new() };
        for line in comment.unwrap_or_default().lines() {
            match line.strip_prefix('@') {
                Some(tag) => {
                    let (name, value) = tag.split_once(' ').unwrap_or((tag, ""));
                    doc.tags.push((name.to_owned(), value.trim().to_owned()));
                }
                None => doc.lines.push(line.to_owned()),
            }
        }
        doc
    }

    /// The text of a comment on which no tag is allowed.
    pub(crate) fn untagged(comment: Option<&str>) -> Result<String> {
        Self::parse(comment).into_text()
    }

    /// Removes the tag, and gives the words after it.
    pub(crate) fn take(&mut self, tag: &str) -> Option<String> {
        let position = self.tags.iter().position(|(name, _)| name == tag)?;
        Some(self.tags.remove(position).1)
    }

    /// Removes a tag that stands alone, and says whether it was there.
    pub(crate) fn take_flag(&mut self, tag: &str) -> Result<bool> {
        let value = self.take(tag);
        ensure!(value.as_ref().is_none_or(String::is_empty), "nothing may follow `@{tag}`");
        Ok(value.is_some())
    }

    pub(crate) fn into_text(self) -> Result<String> {
        if let Some((name, _)) = self.tags.first() {
            bail!("`@{name}` is unknown, repeated or out of place; docs/internals/bindings.md lists the tags");
        }
        Ok(self.lines.join("\n").trim().to_owned())
    }
}

/// Turns each rustdoc link into plain code: the last part of its path, as `spell` writes a member's name.
pub(crate) fn without_links(text: &str, spell: impl Fn(&str) -> String) -> String {
    let mut plain = String::new();
    let mut rest = text;
    while let Some((before, link)) = rest.split_once("[`")
        && let Some((path, after)) = link.split_once("`]")
    {
        let name = path.rsplit("::").next().unwrap_or(path);
        let is_member = name.starts_with(char::is_lowercase);
        plain.extend([before, "`", &if is_member { spell(name) } else { name.to_owned() }, "`"]);
        let after_target = after.strip_prefix('(').and_then(|target| target.split_once(')'));
        rest = after_target.map_or(after, |(_, after)| after);
    }
    plain + rest
}
