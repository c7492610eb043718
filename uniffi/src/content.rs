//! The content client.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use sdk::content::{self, ContentClientBuilder, ContentInfo, DirectoryEntry, SaveProgress};
use sdk::ffi::Fallible;
use sdk::{Result, async_trait};
use tokio::sync::watch;

use crate::app::{app_interface, within};
use crate::arguments::{FilePath, Given};
use crate::http::{Auth, HttpConfig};
use crate::runtime::{FOR_BULK, call};
use crate::stream::stream_type;

const LONGEST_REPORT: Duration = Duration::from_secs(10);

stream_type!(ByteStream, take_bytes: Vec<u8>);
stream_type!(DirectoryEntryStream, take_directory_entries: DirectoryEntry);

app_interface! {
    /// Looks up DNS for DNSLink. No hash vouches for its answer, so use a resolver that you trust.
    DnsResolver {
        /// The TXT records of `name`, such as `_dnslink.docs.example`, each as one text. Empty if it has none.
        fn txt(name: String) -> Vec<String> as TxtCall;
    }
}

app_interface! {
    /// Hears how far the saving of a file has got.
    SaveListener {
        /// Gets the latest progress, one call at a time, and the last before the call returns. What it throws ends
        /// the call.
        fn on_progress(progress: SaveProgress) as SaveProgressCall;
    }
}

#[async_trait]
impl content::DnsResolver for DnsResolver {
    async fn txt(&self, name: &str) -> Result<Vec<String>> {
        Self::txt(self, name.to_owned()).await
    }
}

/// Fetches IPFS content through gateways, and gives no byte before its hash is checked.
///
/// A URI is `ipfs://<cid>/<path>`, `ipns://<name>/<path>`, a gateway's URL, a bare CID or an ENS content hash. The error
/// `not_found` means that blocks prove it. If no gateway gives a block, that is `unavailable`.
#[derive(uniffi::Object)]
pub(crate) struct ContentClient(content::ContentClient);

#[uniffi::export]
impl ContentClient {
    /// Tries `gateways` in their order, and then the providers that `routers` know. Both are URLs, and none is built in.
    ///
    /// `auth` has a credential for any of those URLs. `dns` resolves DNSLink names. Providers at private and loopback
    /// addresses are refused unless `allow_private_providers` is set. A gateway that stalls for `stall_timeout`
    /// (default: 30 s) is passed over. `fetch` holds at most `max_fetch_bytes` (128 MiB), a stream or a saved file has
    /// at most `max_stream_bytes` (16 GiB), and a call visits at most `max_blocks` (1,000,000).
    ///
    /// @keyword_only auth
    #[uniffi::constructor(default(
        gateways = [],
        routers = [],
        config = None,
        auth = None,
        dns = None,
        allow_private_providers = false,
        stall_timeout = None,
        max_fetch_bytes = None,
        max_stream_bytes = None,
        max_blocks = None,
    ))]
    fn new(
        gateways: Vec<String>,
        routers: Vec<String>,
        config: Option<Arc<HttpConfig>>,
        auth: Option<HashMap<String, Arc<Auth>>>,
        dns: Option<DnsResolver>,
        allow_private_providers: bool,
        stall_timeout: Option<Duration>,
        max_fetch_bytes: Option<u64>,
        max_stream_bytes: Option<u64>,
        max_blocks: Option<u64>,
    ) -> Fallible<Self> {
        let mut builder = content::ContentClient::builder().allow_private_providers(allow_private_providers);
        for url in gateways {
            builder = builder.gateway(url);
        }
        for url in routers {
            builder = builder.router(url);
        }
        for (url, auth) in auth.unwrap_or_default() {
            builder = builder.auth(url, auth.0.clone());
        }
        if let Some(config) = config {
            builder = builder.http(config.http.clone()).allow_insecure_http(config.allow_insecure_http);
        }
        let builder = builder
            .given(dns, ContentClientBuilder::dns)
            .given(stall_timeout, ContentClientBuilder::stall_timeout)
            .given(max_fetch_bytes, ContentClientBuilder::max_fetch_bytes)
            .given(max_stream_bytes, ContentClientBuilder::max_stream_bytes)
            .given(max_blocks, ContentClientBuilder::max_blocks);
        Ok(Self(builder.build()?))
    }

    /// The file, or `length` bytes of it from `offset`. A range that goes past its end stops there.
    ///
    /// @keyword_only offset
    #[uniffi::method(default(offset = None, length = None))]
    async fn fetch(&self, uri: String, offset: Option<u64>, length: Option<u64>) -> Fallible<Vec<u8>> {
        let client = self.0.clone();
        FOR_BULK.run(async move { client.fetch_range(&uri, range(offset, length)).await }).await
    }

    /// The same in pieces, each checked before it is given. It takes constant memory.
    ///
    /// If it ends with an error, the pieces so far are a true start of what was asked for.
    ///
    /// @keyword_only offset
    #[uniffi::method(default(offset = None, length = None))]
    fn stream(&self, uri: String, offset: Option<u64>, length: Option<u64>) -> ByteStream {
        ByteStream::of(&self.0, move |client| {
            Ok(sdk::ffi::as_vectors(client.stream_range(&uri, range(offset, length))))
        })
    }

    /// Writes the file to `path`, and returns its length. Until all of it is checked and on disk, `path` is unchanged.
    ///
    /// @keyword_only progress
    #[uniffi::method(default(progress = None))]
    async fn save(&self, uri: String, path: FilePath, progress: Option<SaveListener>) -> Fallible<u64> {
        let client = self.0.clone();
        FOR_BULK.run(async move { save(&client, &uri, &path.0, progress).await }).await
    }

    /// A directory's entries, in its own order. A sharded one comes a few at a time.
    fn list(&self, uri: String) -> DirectoryEntryStream {
        DirectoryEntryStream::of(&self.0, move |client| Ok(client.list(&uri)))
    }

    /// Whether it is a file or a directory, with its CID and a file's size. It fetches no more than the path needs.
    async fn info(&self, uri: String) -> Fallible<ContentInfo> {
        call(&self.0, |client| async move { client.info(&uri).await }).await
    }

    /// Follows names to their end, and gives `/ipfs/<cid>/<path>`, which never changes. It fetches no content.
    async fn resolve(&self, uri: String) -> Fallible<String> {
        call(&self.0, |client| async move { client.resolve(&uri).await }).await
    }
}

fn range(offset: Option<u64>, length: Option<u64>) -> Range<u64> {
    let start = offset.unwrap_or(0);
    start..start.saturating_add(length.unwrap_or(u64::MAX))
}

/// A slow listener misses reports, and holds nothing up.
async fn save(client: &content::ContentClient, uri: &str, path: &str, listener: Option<SaveListener>) -> Result<u64> {
    let (sender, mut latest) = watch::channel(SaveProgress::default());
    let saving = client.save_with_progress(uri, path, move |progress| _ = sender.send(progress));
    let reporting = async {
        let Some(listener) = &listener else { return Ok(()) };
        while latest.changed().await.is_ok() {
            let progress = *latest.borrow_and_update();
            within(LONGEST_REPORT, listener.on_progress(progress)).await?;
        }
        Ok(())
    };
    let (length, ()) = tokio::try_join!(saving, reporting)?;
    Ok(length)
}
