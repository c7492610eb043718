//! The content client's calls.

use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::sync::Arc;

use bytes::Bytes;
use tracing::{info_span, instrument};

use super::builder::ContentClientBuilder;
use super::directory::{DirectoryEntry, Listing};
use super::file::{ByteRange, FileReader};
use super::formats::node::Node;
use super::names::Names;
use super::path::{Found, find};
use super::supply::{Network, Supply};
use super::uri::Uri;
use crate::macros::named_enum;
use crate::runtime::task::lock;
use crate::stream::Total;
use crate::{Error, ErrorKind, ItemStream, Limit, Result};

/// How far a CAR in another order may be ahead of a stream. Beyond that, blocks are asked for one at a time.
const EARLY_BYTES_IN_A_STREAM: usize = 8 << 20;
/// The same for a call that holds the whole file anyway.
const EARLY_BYTES_IN_A_FETCH: usize = 64 << 20;

named_enum! {
    /// What a URI leads to.
    ContentKind as ContentKind {
        /// Bytes. A block in another format than UnixFS, such as JSON, counts as a file.
        File = "file",
        /// Names, whether in one block or in shards.
        Directory = "directory",
        /// A symbolic link, which is not followed.
        Symlink = "symlink",
    }
}

/// What a URI leads to, from its own block.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "_ffi", derive(uniffi::Record))]
pub struct ContentInfo {
    /// Its CID, as version 1.
    pub cid: String,
    /// `file`, `directory` or `symlink`.
    pub kind: ContentKind,
    /// A file's length in bytes.
    pub size: Option<u64>,
}

/// Fetches IPFS content through gateways, and gives no byte before its hash is checked. Cheap to clone.
///
/// A URI is `ipfs://<cid>/<path>`, `ipns://<name>/<path>`, a gateway's URL, a bare CID or an ENS content hash. The error
/// `not_found` means that blocks prove it. If no gateway gives a block, that is `unavailable`.
///
/// ```
/// # #[cfg(feature = "sandbox")]
/// # #[tokio::main]
/// # async fn main() -> walletwire::Result<()> {
/// use walletwire::content::ContentClient;
///
/// let sandbox = walletwire::sandbox::Sandbox::start().await?;
/// let uri = sandbox.content().add_file(b"Hello, world");
/// let client = ContentClient::builder().gateway(&sandbox.urls().content).build()?;
/// assert_eq!(client.fetch(&uri).await?, b"Hello, world");
/// assert_eq!(client.fetch_range(&uri, 7..).await?, b"world");
/// # Ok(())
/// # }
/// # #[cfg(not(feature = "sandbox"))]
/// # fn main() {}
/// ```
#[derive(Clone)]
pub struct ContentClient(pub(super) Arc<Client>);

pub(super) struct Client {
    pub(super) names: Names,
    pub(super) network: Arc<Network>,
    pub(super) max_fetch_bytes: u64,
    pub(super) max_stream_bytes: u64,
}

/// What a call does with the end of its path.
#[derive(Clone, Copy)]
enum Purpose {
    Fetch(ByteRange),
    Stream(ByteRange),
    List,
    Describe,
}

/// A file that is being read.
pub(super) struct Download {
    reader: FileReader,
    supply: Supply,
}

impl ContentClient {
    /// A client that tries these gateways in their order, with the default transport and no router.
    pub fn new(gateways: impl IntoIterator<Item = impl Into<String>>) -> Result<Self> {
        gateways.into_iter().fold(Self::builder(), ContentClientBuilder::gateway).build()
    }

    /// Starts a client to which gateways, routers, a resolver and limits can be added.
    pub fn builder() -> ContentClientBuilder {
        ContentClientBuilder::new()
    }

    /// The whole file.
    pub async fn fetch(&self, uri: &str) -> Result<Vec<u8>> {
        self.fetch_range(uri, ..).await
    }

    /// Those bytes of the file, and only the blocks that hold them. A range that goes past its end stops there.
    #[instrument(name = "content.fetch", skip_all)]
    pub async fn fetch_range(&self, uri: &str, range: impl RangeBounds<u64>) -> Result<Vec<u8>> {
        let range = byte_range(&range)?;
        Box::pin(self.collect(uri, range)).await.map_err(|error| error.during("content.fetch"))
    }

    async fn collect(&self, uri: &str, range: ByteRange) -> Result<Vec<u8>> {
        let mut download = self.download(uri, Purpose::Fetch(range), range).await?;
        let mut bytes = Vec::new();
        let no_memory = || Error::exceeded(Limit::FetchBytes, "the memory that is free", "the file");
        let length = usize::try_from(download.bytes_left()).map_err(|_| no_memory())?;
        bytes.try_reserve_exact(length).map_err(|_| no_memory())?;
        while let Some(chunk) = download.next().await? {
            bytes.extend_from_slice(&chunk);
        }
        Ok(bytes)
    }

    /// The file in pieces, each checked before it is given. It takes constant memory.
    ///
    /// If it ends with an error, the pieces so far are a true start of the file. Its `total` is the length in bytes.
    pub fn stream(&self, uri: &str) -> ItemStream<Bytes> {
        self.stream_range(uri, ..)
    }

    /// Like [`stream`](Self::stream), for those bytes of the file.
    pub fn stream_range(&self, uri: &str, range: impl RangeBounds<u64>) -> ItemStream<Bytes> {
        let client = self.clone();
        let uri = uri.to_owned();
        let range = byte_range(&range);
        let total = Total::default();
        let length = Arc::clone(&total);
        let during = |error: Error| error.during("content.stream");
        let pieces = ItemStream::from_batches(async_stream::try_stream! {
            let mut download = Box::pin(client.stream_download(&uri, range?)).await.map_err(during)?;
            *lock(&length) = Some(download.bytes_left());
            while let Some(piece) = download.next().await.map_err(during)? {
                yield vec![piece];
            }
        });
        pieces.with_total(total).in_span(info_span!("content.stream"))
    }

    /// A directory's entries, in its own order. A sharded one comes a few at a time.
    pub fn list(&self, uri: &str) -> ItemStream<DirectoryEntry> {
        let client = self.clone();
        let uri = uri.to_owned();
        let during = |error: Error| error.during("content.list");
        let entries = ItemStream::from_batches(async_stream::try_stream! {
            let (found, mut supply) = Box::pin(client.open(&uri, Purpose::List)).await.map_err(during)?;
            let mut listing = Listing::new(found).map_err(during)?;
            while let Some(entries) = listing.next(&mut supply).await.map_err(during)? {
                yield entries;
            }
            supply.finish().await;
        });
        entries.in_span(info_span!("content.list"))
    }

    /// Whether it is a file or a directory, with its CID and a file's size. It fetches no more than the path needs.
    #[instrument(name = "content.info", skip_all)]
    pub async fn info(&self, uri: &str) -> Result<ContentInfo> {
        let opened = Box::pin(self.open(uri, Purpose::Describe)).await;
        let (found, mut supply) = opened.map_err(|error| error.during("content.info"))?;
        supply.finish().await;
        let (kind, size) = match found.node {
            Node::File(file) => (ContentKind::File, Some(file.size)),
            Node::Cbor(bytes) | Node::Other(bytes) => (ContentKind::File, Some(bytes.len() as u64)),
            Node::Directory(_) | Node::Shard(_) => (ContentKind::Directory, None),
            Node::Symlink(_) => (ContentKind::Symlink, None),
        };
        Ok(ContentInfo { cid: found.id.to_string(), kind, size })
    }

    /// Follows names to their end, and gives `/ipfs/<cid>/<path>`, which never changes. It fetches no content.
    #[instrument(name = "content.resolve", skip_all)]
    pub async fn resolve(&self, uri: &str) -> Result<String> {
        let resolving = async { self.0.names.resolve(Uri::parse(uri)?).await };
        let (_root, uri) = resolving.await.map_err(|error| error.during("content.resolve"))?;
        Ok(uri.to_string())
    }

    pub(super) async fn stream_download(&self, uri: &str, range: ByteRange) -> Result<Download> {
        self.download(uri, Purpose::Stream(range), range).await
    }

    /// Fails at once if the file's root shows that it is too large.
    async fn download(&self, uri: &str, purpose: Purpose, range: ByteRange) -> Result<Download> {
        let (found, supply) = self.open(uri, purpose).await?;
        let reader = FileReader::new(found, range)?;
        let (limit, most) = match purpose {
            Purpose::Fetch(_) => (Limit::FetchBytes, self.0.max_fetch_bytes),
            _ => (Limit::StreamBytes, self.0.max_stream_bytes),
        };
        if reader.bytes_left() > most {
            return Err(Error::exceeded(limit, most, &format!("the file, at {} bytes,", reader.bytes_left())));
        }
        supply.require_blocks_left(reader.least_blocks_left())?;
        Ok(Download { reader, supply })
    }

    async fn open(&self, uri: &str, purpose: Purpose) -> Result<(Found, Supply)> {
        let (root, uri) = self.0.names.resolve(Uri::parse(uri)?).await?;
        let mut supply = Supply::new(&self.0.network, &root, purpose.early_bytes());
        let mut found = find(&mut supply, &root, &uri.path, purpose.range()).await;
        if let Some(path) = &uri.literal_path
            && purpose.is_missed_by(&found)
        {
            supply.finish().await;
            match find(&mut supply, &root, path, purpose.range()).await {
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                literal => found = literal,
            }
        }
        Ok((found?, supply))
    }
}

impl Purpose {
    fn range(self) -> Option<ByteRange> {
        match self {
            Self::Fetch(range) | Self::Stream(range) => Some(range),
            Self::List => Some(ByteRange::ALL),
            Self::Describe => None,
        }
    }

    fn early_bytes(self) -> usize {
        if matches!(self, Self::Fetch(_)) { EARLY_BYTES_IN_A_FETCH } else { EARLY_BYTES_IN_A_STREAM }
    }

    /// Whether the usual reading of a URI has led to nothing that this call can use.
    fn is_missed_by(self, found: &Result<Found>) -> bool {
        match found {
            Ok(Found { node: Node::Directory(_) | Node::Shard(_), .. }) => !matches!(self, Self::List),
            Ok(_) => false,
            Err(error) => error.kind() == ErrorKind::NotFound,
        }
    }
}

impl Download {
    pub(super) fn bytes_left(&self) -> u64 {
        self.reader.bytes_left()
    }

    pub(super) async fn next(&mut self) -> Result<Option<Bytes>> {
        let piece = self.reader.next(&mut self.supply).await?;
        if piece.is_none() {
            self.supply.finish().await;
        }
        Ok(piece)
    }
}

fn byte_range(range: &impl RangeBounds<u64>) -> Result<ByteRange> {
    let start = match range.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(&before) => before.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(&last) => last.saturating_add(1),
        Bound::Excluded(&end) => end,
        Bound::Unbounded => u64::MAX,
    };
    if end < start {
        return Err(Error::invalid_argument("range", format_args!("it starts at {start}, after its end at {end}")));
    }
    Ok(ByteRange { start, end })
}

impl fmt::Debug for ContentClient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hosts: Vec<&str> = self.0.network.gateways.iter().map(|gateway| gateway.host()).collect();
        f.debug_struct("ContentClient").field("gateways", &hosts).finish_non_exhaustive()
    }
}
