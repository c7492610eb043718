//! A price history's settings, and where each of its sources keeps what it has fetched.

use std::collections::HashSet;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use super::PriceHistory;
use crate::rates::cache::fnv;
use crate::rates::cross::Via;
use crate::rates::{HistoryCache, RateSource};
use crate::{Error, Result};

/// Builds a [`PriceHistory`].
#[derive(Clone, Default)]
#[must_use]
pub struct PriceHistoryBuilder {
    sources: Vec<Arc<dyn RateSource>>,
    folder: Option<PathBuf>,
    via: Option<Via>,
}

impl PriceHistoryBuilder {
    /// Adds a source, to be asked for what those before it lack.
    pub fn source(mut self, source: impl RateSource) -> Self {
        self.sources.push(Arc::new(source));
        self
    }

    /// Keeps what is fetched in this folder, as a [`HistoryCache`] for each source, so that a later run goes on from it.
    pub fn folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.folder = Some(folder.into());
        self
    }

    /// Works out a rate that no source has: as the inverse of one that it has, or through one of these `currencies`.
    ///
    /// With an empty list there are only inverses. By default there are neither.
    pub fn via(mut self, currencies: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.via = Some(Via::new(currencies));
        self
    }

    /// Checks the settings and makes the history. Nothing is fetched or written yet.
    pub fn build(self) -> Result<PriceHistory> {
        let names: HashSet<String> = self.sources.iter().map(|source| source.name()).collect();
        if names.is_empty() || names.len() < self.sources.len() {
            return Err(Error::invalid_argument(
                "sources",
                "give at least one, and each once; `named` tells two of a kind apart",
            ));
        }
        if let Some(via) = &self.via {
            via.check()?;
        }
        let cache_of = |source: Arc<dyn RateSource>| match &self.folder {
            Some(folder) => HistoryCache::new(folder.join(file_name(&source.name())), source),
            None => HistoryCache::in_memory(source),
        };
        Ok(PriceHistory { caches: self.sources.into_iter().map(cache_of).collect(), via: self.via })
    }
}

/// Later releases must find the same file. A name such as a URL is no file's name, and some systems ignore case.
fn file_name(source: &str) -> String {
    const LONGEST: usize = 40;
    let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
    if (1..=LONGEST).contains(&source.len()) && source.bytes().all(is_plain) {
        return format!("{source}.rates");
    }
    format!("source_{:016x}.rates", fnv(source.bytes()))
}

impl fmt::Debug for PriceHistoryBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sources: Vec<String> = self.sources.iter().map(|source| source.name()).collect();
        f.debug_struct("PriceHistoryBuilder")
            .field("sources", &sources)
            .field("folder", &self.folder)
            .finish_non_exhaustive()
    }
}
