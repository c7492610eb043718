//! Undoes a reply's `Content-Encoding`, a little at a time. `exchange` gives each reply its [`Decoder`].
//!
//! reqwest's `gzip` feature could do this, but would also change the app's own requests.

use std::io::{self, Write};

use bytes::{Buf, Bytes};
use flate2::write::MultiGzDecoder;
use http::HeaderMap;
use http::header::CONTENT_ENCODING;

use super::fault::broken_connection;
use crate::{Error, ErrorKind, Result};

/// Encodings that we know of but cannot decode. Unknown names are ignored, since misconfigured servers send `UTF-8` or
/// `none` with a plain body.
const UNREADABLE: [&str; 12] =
    ["br", "zstd", "deflate", "compress", "x-compress", "dcb", "dcz", "aes128gcm", "bzip2", "xz", "lz4", "snappy"];
/// Roughly the most that is decompressed at once, so that a small reply cannot expand past a limit unseen.
const CHUNK_BYTES: usize = 64 << 10;

pub(super) enum Decoder {
    Plain,
    Gzip(Box<Gzip>),
    /// The encodings that the server named.
    Unreadable(String),
}

impl Decoder {
    pub(super) fn for_reply(headers: &HeaderMap) -> Self {
        let is_gzip = |name: &str| matches!(name, "gzip" | "x-gzip");
        let values = headers.get_all(CONTENT_ENCODING).into_iter().filter_map(|value| value.to_str().ok());
        let names = values.flat_map(|value| value.split(',')).map(|name| name.trim().to_ascii_lowercase());
        let names: Vec<_> = names.filter(|name| is_gzip(name) || UNREADABLE.contains(&name.as_str())).collect();
        match &names[..] {
            [] => Self::Plain,
            [name] if is_gzip(name) => Self::Gzip(Box::new(Gzip::new())),
            _ => Self::Unreadable(names.join(", ")),
        }
    }

    /// The next piece of the decoded body.
    pub(super) async fn chunk(&mut self, response: &mut reqwest::Response) -> Result<Option<Bytes>> {
        match self {
            Self::Plain => response.chunk().await.map_err(broken_connection),
            Self::Gzip(gzip) => gzip.chunk(response).await,
            Self::Unreadable(names) => match response.chunk().await.map_err(broken_connection)? {
                None => Ok(None),
                Some(_) => Err(Error::decode(format!(
                    "the reply has `Content-Encoding: {names}`, though only gzip was asked for; set the server, or \
                     the cache in front of it, to honour `Accept-Encoding`"
                ))),
            },
        }
    }
}

pub(super) struct Gzip {
    decoder: MultiGzDecoder<Vec<u8>>,
    /// Received, and not yet decompressed.
    input: Bytes,
    /// Whether any byte has come. A body with none is empty, and not cut short.
    has_begun: bool,
    /// A decompression error, held back until the output that came before it has been returned.
    damage: Option<io::Error>,
}

impl Gzip {
    fn new() -> Self {
        Self { decoder: MultiGzDecoder::new(Vec::new()), input: Bytes::new(), has_begun: false, damage: None }
    }

    async fn chunk(&mut self, response: &mut reqwest::Response) -> Result<Option<Bytes>> {
        loop {
            if !self.decoder.get_ref().is_empty() {
                return Ok(Some(std::mem::take(self.decoder.get_mut()).into()));
            }
            if let Some(cause) = self.damage.take() {
                return Err(Error::decode(format!("the reply is not valid gzip: {cause}")).caused_by(cause));
            }
            if self.input.is_empty() {
                let Some(input) = response.chunk().await.map_err(broken_connection)? else { return self.finish() };
                if !input.is_empty() {
                    self.has_begun = true;
                }
                self.input = input;
            }
            // One packet can expand a thousandfold, and must not keep the thread from other tasks meanwhile.
            tokio::task::coop::consume_budget().await;
            self.damage = self.decompress_some().err();
        }
    }

    fn decompress_some(&mut self) -> io::Result<()> {
        while !self.input.is_empty() && self.decoder.get_ref().len() < CHUNK_BYTES {
            match self.decoder.write(&self.input)? {
                0 => return Err(io::ErrorKind::InvalidData.into()),
                taken => self.input.advance(taken),
            }
        }
        self.decoder.flush()
    }

    /// flate2 gives one error for a stream that stops early and for a wrong checksum. Both are worth another try.
    fn finish(&mut self) -> Result<Option<Bytes>> {
        match self.decoder.try_finish() {
            Err(cause) if self.has_begun => {
                let why = "the reply's gzip stream is cut short, or its checksum is wrong";
                Err(Error::new(ErrorKind::Network, why).caused_by(cause))
            }
            _ => Ok(None),
        }
    }
}
