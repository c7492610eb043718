//! The sandbox's trustless gateway. Like boxo's, it answers 200 with whatever blocks it has, and no error for the rest.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::sync::{Arc, Mutex};

use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http::StatusCode;
use http::header::CONTENT_TYPE;
use percent_encoding::percent_decode_str;
use prost::encode_length_delimiter;

use super::unixfs::{self, Tree};
use crate::content::formats::block::{Block, BlockId, Hash};
use crate::content::formats::node::Node;
use crate::content::walk::{Blocks, ByteRange, FileReader, Listing, Want, find};
use crate::content::{CAR, RAW_BLOCK};
use crate::http::Query;
use crate::routing::Cid;
use crate::runtime::task::lock;
use crate::{Error, ErrorKind, Result, async_trait};

/// DAG-CBOR for `{"roots": [], "version": 1}`.
const CAR_HEADER: &[u8] = b"\xa2\x65roots\x80\x67version\x01";
const PICTURE: &str =
    r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 2 2"><circle cx="1" cy="1" r="1" fill="#c90"/></svg>"##;

/// The content that the sandbox's gateway serves. Its router names that gateway as the provider of all of it.
#[derive(Clone)]
pub struct SandboxContent {
    blocks: Arc<Mutex<HashMap<Hash, Bytes>>>,
    token_uri: String,
}

impl SandboxContent {
    pub(super) fn new() -> Self {
        let mut content = Self { blocks: Arc::default(), token_uri: String::new() };
        // What `demo::CID` names.
        content.add_file(b"hello");
        let image = content.add_file(PICTURE.as_bytes());
        let metadata = format!(r#"{{"name":"Sandbox token 1","image":"{image}"}}"#);
        let collection =
            content.add_tree(&Tree::Directory(BTreeMap::from([("1.json", Tree::File(metadata.as_bytes()))])));
        content.token_uri = format!("{collection}/1.json");
        content
    }

    /// The URI of a demo token's metadata, whose `image` is the URI of a picture.
    pub fn token_uri(&self) -> &str {
        &self.token_uri
    }

    /// Serves these bytes, and gives their `ipfs://` URI.
    pub fn add_file(&self, bytes: &[u8]) -> String {
        self.add_tree(&Tree::File(bytes))
    }

    /// Serves a directory with each file under its path, such as `images/1.png`, and gives its `ipfs://` URI.
    pub fn add_directory<'a>(&self, files: impl IntoIterator<Item = (&'a str, &'a [u8])>) -> Result<String> {
        Ok(self.add_tree(&Tree::of_files(files)?))
    }

    fn add_tree(&self, tree: &Tree<'_>) -> String {
        let mut blocks = lock(&self.blocks);
        let root = unixfs::import(tree, &mut |id, bytes| _ = blocks.insert(id.hash.clone(), bytes));
        format!("ipfs://{root}")
    }

    pub(super) fn has(&self, cid: &Cid) -> bool {
        BlockId::of_cid(cid).is_some_and(|id| self.block(&id).is_some())
    }

    fn block(&self, id: &BlockId) -> Option<Bytes> {
        lock(&self.blocks).get(&id.hash).cloned()
    }

    pub(super) fn router(&self) -> axum::Router {
        axum::Router::new().route("/ipfs/{*path}", axum::routing::get(answer)).with_state(self.clone())
    }
}

impl fmt::Debug for SandboxContent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SandboxContent").finish_non_exhaustive()
    }
}

async fn answer(State(content): State<SandboxContent>, request: Request) -> Response {
    let query = Query::from_encoded(request.uri().query().unwrap_or_default());
    let mut segments = request.uri().path().split('/').filter(|segment| !segment.is_empty()).skip(1);
    let Some(root) = segments.next().and_then(Cid::parse).as_ref().and_then(BlockId::of_cid) else {
        return (StatusCode::BAD_REQUEST, "that is not a CID").into_response();
    };
    let path: Vec<Vec<u8>> = segments.map(|name| percent_decode_str(name).collect()).collect();
    match query.get("format").as_deref() {
        Some("raw") if path.is_empty() => match content.block(&root) {
            Some(bytes) => ([(CONTENT_TYPE, RAW_BLOCK)], bytes).into_response(),
            None => StatusCode::NOT_FOUND.into_response(),
        },
        Some("car") => {
            let mut car = CarWriter::new(content);
            // A path that is not there, or a block that is missing, only ends the CAR.
            _ = car.walk(&root, &path, range_in(&query)).await;
            ([(CONTENT_TYPE, format!("{CAR}; version=1; order=dfs; dups=y"))], car.bytes).into_response()
        }
        _ => (StatusCode::NOT_ACCEPTABLE, "ask for `format=raw` with no path, or `format=car`").into_response(),
    }
}

/// `None` for only the block at the end of the path.
fn range_in(query: &Query) -> Option<ByteRange> {
    if query.get("dag-scope").as_deref() == Some("block") {
        return None;
    }
    let text = query.get("entity-bytes").unwrap_or_default();
    let (first, last) = text.split_once(':').unwrap_or_default();
    let end = last.parse().map_or(u64::MAX, |last: u64| last.saturating_add(1));
    Some(ByteRange { start: first.parse().unwrap_or(0), end })
}

/// Writes down each block that a walk asks for.
struct CarWriter {
    content: SandboxContent,
    bytes: Vec<u8>,
}

impl CarWriter {
    fn new(content: SandboxContent) -> Self {
        let mut car = Self { content, bytes: Vec::new() };
        car.add_section(CAR_HEADER, &[]);
        car
    }

    fn add_section(&mut self, first: &[u8], second: &[u8]) {
        encode_length_delimiter(first.len() + second.len(), &mut self.bytes).expect("a vector grows as needed");
        self.bytes.extend_from_slice(first);
        self.bytes.extend_from_slice(second);
    }

    async fn walk(&mut self, root: &BlockId, path: &[Vec<u8>], range: Option<ByteRange>) -> Result<()> {
        let found = find(self, root, path, range).await?;
        let Some(range) = range else { return Ok(()) };
        if matches!(found.node, Node::File(_)) {
            let mut reader = FileReader::new(found, range)?;
            while reader.next(self).await?.is_some() {}
        } else {
            let mut listing = Listing::new(found)?;
            while listing.next(self).await?.is_some() {}
        }
        Ok(())
    }
}

#[async_trait]
impl Blocks for CarWriter {
    async fn get(&mut self, id: &BlockId, _: Want<'_>) -> Result<Block> {
        let block = self.content.block(id).and_then(|bytes| id.hash.check(bytes));
        let block = block.ok_or_else(|| Error::new(ErrorKind::Unavailable, "the sandbox lacks that block"))?;
        self.add_section(&id.to_bytes(), block.bytes());
        Ok(block)
    }
}
