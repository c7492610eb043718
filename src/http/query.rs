//! Query strings. Each API's requests are written with the `with` methods by its client, and read back with `get`,
//! `optional` and `required` by its router, so the two cannot disagree about an encoding.

use std::borrow::Cow;
use std::fmt::Display;

use url::form_urlencoded::{byte_serialize, parse};

use crate::{Error, Result};

/// A form-encoded query. Every value is encoded, so that a caller's text stays data.
#[derive(Clone, Debug, Default)]
pub(crate) struct Query(String);

impl Query {
    pub(crate) fn from_encoded(text: &str) -> Self {
        Self(text.to_owned())
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn with(mut self, name: &str, value: impl Display) -> Self {
        self.start(name);
        self.0.extend(byte_serialize(value.to_string().as_bytes()));
        self
    }

    pub(crate) fn with_optional(self, name: &str, value: Option<impl Display>) -> Self {
        match value {
            Some(value) => self.with(name, value),
            None => self,
        }
    }

    /// Joins `values` with literal commas; no values, no parameter. `argument` is the caller's name for the list.
    pub(crate) fn with_list(mut self, name: &str, argument: &str, values: &[String]) -> Result<Self> {
        for (index, value) in values.iter().enumerate() {
            if value.is_empty() || value.contains(',') {
                return Err(Error::invalid_argument(argument, "an entry is empty or holds a comma"));
            }
            if index == 0 {
                self.start(name);
            } else {
                self.0.push(',');
            }
            self.0.extend(byte_serialize(value.as_bytes()));
        }
        Ok(self)
    }

    pub(crate) fn without(&self, name: &str) -> Self {
        let others = self.0.split('&').filter(|pair| !pair.is_empty() && pair.split('=').next() != Some(name));
        Self(others.collect::<Vec<_>>().join("&"))
    }

    fn start(&mut self, name: &str) {
        if !self.0.is_empty() {
            self.0.push('&');
        }
        self.0.push_str(name);
        self.0.push('=');
    }

    /// The first value of that name; an empty one counts as absent.
    pub(crate) fn get(&self, name: &str) -> Option<Cow<'_, str>> {
        let (_, value) = parse(self.0.as_bytes()).find(|(key, _)| key == name)?;
        if value.is_empty() { None } else { Some(value) }
    }

    pub(crate) fn list(&self, name: &str) -> Vec<String> {
        let text = self.get(name).unwrap_or_default();
        text.split(',').filter(|entry| !entry.is_empty()).map(str::to_owned).collect()
    }

    pub(crate) fn optional<T>(&self, name: &str, read: impl FnOnce(&str) -> Result<T, String>) -> Result<Option<T>> {
        let Some(text) = self.get(name) else { return Ok(None) };
        let value = read(&text).map_err(|why| Error::invalid_argument(name, why))?;
        Ok(Some(value))
    }

    pub(crate) fn required<T>(&self, name: &str, read: impl FnOnce(&str) -> Result<T, String>) -> Result<T> {
        self.optional(name, read)?.ok_or_else(|| Error::invalid_argument(name, crate::json::MISSING))
    }
}
