//! Items that arrived together, as an [`ItemStream`](super::ItemStream) holds them until they are taken.

use crate::{Error, Result};

/// Items that arrived together, some of which are decoded only when they are taken. If the consumer frees each record
/// before it takes the next, the allocator reuses that memory, which is far quicker than decoding hundreds first.
pub(crate) struct Batch<T> {
    decoded: std::vec::IntoIter<T>,
    undecoded: Option<Box<dyn Iterator<Item = Result<T>> + Send>>,
    /// What stopped `decode_all`. It comes after the items.
    failure: Option<Error>,
}

impl<T> Batch<T> {
    pub(crate) fn new(decoded: Vec<T>, undecoded: impl Iterator<Item = Result<T>> + Send + 'static) -> Self {
        Self { undecoded: Some(Box::new(undecoded)), ..decoded.into() }
    }

    /// Every item up to the first that fails.
    pub(crate) fn decode_all(&mut self) -> &[T] {
        if let Some(undecoded) = self.undecoded.take() {
            let mut items: Vec<T> = self.take_decoded().collect();
            for item in undecoded {
                match item {
                    Ok(item) => items.push(item),
                    Err(error) => {
                        self.failure = Some(error);
                        break;
                    }
                }
            }
            self.decoded = items.into_iter();
        }
        self.decoded.as_slice()
    }

    pub(super) fn take_decoded(&mut self) -> std::vec::IntoIter<T> {
        std::mem::take(&mut self.decoded)
    }

    #[inline]
    pub(super) fn next(&mut self) -> Option<Result<T>> {
        match (self.decoded.next(), &mut self.undecoded) {
            (Some(item), _) => Some(Ok(item)),
            (None, Some(undecoded)) => undecoded.next(),
            (None, None) => self.failure.take().map(Err),
        }
    }
}

impl<T> From<Vec<T>> for Batch<T> {
    fn from(items: Vec<T>) -> Self {
        Self { decoded: items.into_iter(), undecoded: None, failure: None }
    }
}
