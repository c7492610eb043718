//! Opens the content parsers to the fuzzer.

use std::collections::HashMap;

use bytes::Bytes;
use futures::FutureExt;

use super::directory::Listing;
use super::file::{ByteRange, FileReader};
use super::formats::block::{Block, BlockId, Hash};
use super::formats::car::CarReader;
use super::path::{Blocks, Want, find};
use super::supply::url_of;
use super::uri::Uri;
use crate::{Error, ErrorKind, Result, async_trait};

const MOST_VISITS: u32 = 2_000;

/// A URI that is read is written in a form that is read as the same. No provider's URL has a login or a query.
pub fn content_uri(text: &str) {
    for uri in [Uri::parse(text), Uri::parse_value(text)].into_iter().flatten() {
        let written = uri.to_string();
        match Uri::parse(&written) {
            Ok(again) => assert_eq!(again, Uri { literal_path: None, ..uri }),
            Err(error) => assert!(written.len() > 8_000, "{written}: {error}"),
        }
    }
    if let Some(url) = url_of(text) {
        assert!(url.username().is_empty() && url.password().is_none() && url.query().is_none());
    }
}

/// A CAR gives the same blocks however it is cut, a range is that part of the whole file, and a listed name is found.
pub fn content_car(car: &[u8]) {
    let sections = sections_of(car, car.len().max(1));
    assert_eq!(sections, sections_of(car, 7));
    let Some((root, _)) = sections.first().cloned() else { return };
    let mut blocks =
        Unchecked { blocks: sections.into_iter().map(|(id, bytes)| (id.hash, bytes)).collect(), visits: 0 };
    walk(&mut blocks, &root).now_or_never().expect("nothing waits");
}

fn sections_of(car: &[u8], piece_bytes: usize) -> Vec<(BlockId, Bytes)> {
    let mut reader = CarReader::default();
    let mut sections = Vec::new();
    for piece in car.chunks(piece_bytes) {
        let mut input = Bytes::copy_from_slice(piece);
        loop {
            match reader.next(&mut input) {
                Ok(Some(section)) => sections.push((section.id, section.bytes)),
                Ok(None) => break,
                Err(_) => return sections,
            }
        }
    }
    sections
}

/// Gives any bytes under any name, since a fuzzer cannot find hashes.
struct Unchecked {
    blocks: HashMap<Hash, Bytes>,
    visits: u32,
}

#[async_trait]
impl Blocks for Unchecked {
    async fn get(&mut self, id: &BlockId, _: Want<'_>) -> Result<Block> {
        self.visits += 1;
        let bytes = self.blocks.get(&id.hash).filter(|_| self.visits < MOST_VISITS).cloned();
        let block = bytes.and_then(|bytes| BlockId::naming(id.codec, &bytes).hash.check(bytes));
        block.ok_or_else(|| Error::new(ErrorKind::Unavailable, "there is no such block"))
    }
}

async fn walk(blocks: &mut Unchecked, root: &BlockId) {
    _ = find(blocks, root, &[b"a".to_vec(), b"0".to_vec()], None).await;
    compare_range(blocks, root, &[]).await;
    let Ok(mut listing) = find(blocks, root, &[], None).await.and_then(Listing::new) else { return };
    while let Ok(Some(entries)) = listing.next(blocks).await {
        for entry in entries.iter().take(4).filter(|entry| !entry.name.contains(char::REPLACEMENT_CHARACTER)) {
            let path = [entry.name.clone().into_bytes()];
            match find(blocks, root, &path, None).await {
                Ok(found) => assert_eq!(found.id.to_string(), entry.cid),
                Err(error) => assert_ne!(error.kind(), ErrorKind::NotFound),
            }
            compare_range(blocks, root, &path).await;
        }
    }
}

async fn compare_range(blocks: &mut Unchecked, root: &BlockId, path: &[Vec<u8>]) {
    let Ok(whole) = read(blocks, root, path, ByteRange::ALL).await else { return };
    let start = whole.len() / 3;
    let end = whole.len() - whole.len() / 4;
    if let Ok(part) = read(blocks, root, path, ByteRange { start: start as u64, end: end as u64 }).await {
        assert_eq!(part, whole[start..end]);
    }
}

async fn read(blocks: &mut Unchecked, root: &BlockId, path: &[Vec<u8>], range: ByteRange) -> Result<Vec<u8>> {
    let mut reader = FileReader::new(find(blocks, root, path, Some(range)).await?, range)?;
    let length = reader.bytes_left();
    let mut bytes = Vec::new();
    while let Some(piece) = reader.next(blocks).await? {
        bytes.extend_from_slice(&piece);
    }
    assert_eq!(bytes.len() as u64, length);
    Ok(bytes)
}
