//! Reads the ways in which tokens, records and people name content.
//!
//! A URL parser would put a version 0 CID in lower case, and so destroy it. This reads the text as it is.

use std::fmt;

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, percent_encode};

use super::formats::block::BlockId;
use crate::error::quoted;
use crate::routing::{Cid, PeerId, is_domain};
use crate::{Error, Limit, Result};

const MAX_URI_BYTES: usize = 8 << 10;
const MAX_NAMES: usize = 256;
/// What must be escaped for a name to be read back as it was.
const ESCAPED: &AsciiSet = &CONTROLS.add(b'%').add(b'/').add(b'?').add(b'#').add(b' ');
/// The first bytes of an ENS content hash, in hexadecimal.
const ENS_IPFS: &str = "e301";
const ENS_IPNS: &str = "e501";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Uri {
    pub(super) root: Root,
    /// With no empty name, `.` or `..`.
    pub(super) path: Vec<Vec<u8>>,
    /// The path if a `#` or `?` in the text is part of a name, as it is in some tokens' URIs.
    pub(super) literal_path: Option<Vec<Vec<u8>>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Root {
    /// With the CID as it was written.
    Content(BlockId, String),
    Key(PeerId),
    Domain(String),
}

#[derive(Clone, Copy)]
enum Namespace {
    Ipfs,
    Ipns,
}

impl Uri {
    pub(super) fn parse(text: &str) -> Result<Self> {
        // A contract's fixed-length text is padded with NULs.
        let text = text.trim_matches(|character: char| character.is_whitespace() || character == '\0');
        if text.len() > MAX_URI_BYTES {
            return Err(refuse(format_args!("it is longer than {MAX_URI_BYTES} bytes")));
        }
        if let Some(root) = read_content_hash(text)? {
            return Ok(Self { root, path: Vec::new(), literal_path: None });
        }
        let (root, rest) = split_root(text)?;
        let decode = |name: &str| percent_decode_str(name).collect();
        let standard = rest.split(['?', '#']).next().unwrap_or_default();
        let path = read_path(standard, decode)?;
        // Straight after the root, they cannot be in a name.
        let may_be_in_a_name = rest.starts_with('/') && standard != rest;
        let literal_path = if may_be_in_a_name { read_path(rest, decode).ok() } else { None };
        Ok(Self { root, path, literal_path })
    }

    /// The value of an IPNS record or a DNSLink, which is a path and has no escapes.
    pub(super) fn parse_value(text: &str) -> Result<Self> {
        let (namespace, rest) = text.strip_prefix('/').and_then(|text| text.split_once('/')).unwrap_or_default();
        let namespace = Namespace::named(namespace).ok_or_else(|| not_ipfs(text))?;
        let (root, rest) = rest.split_once('/').unwrap_or((rest, ""));
        let path = read_path(rest, |name| name.into())?;
        Ok(Self { root: Root::parse(namespace, root)?, path, literal_path: None })
    }

    /// This URI once its name is known to stand for `target`.
    pub(super) fn under(self, target: Self) -> Result<Self> {
        let joined = |path: Vec<Vec<u8>>| require_short([target.path.clone(), path].concat());
        let path = joined(self.path)?;
        let literal_path = self.literal_path.and_then(|path| joined(path).ok());
        Ok(Self { root: target.root, path, literal_path })
    }
}

/// As a path, such as `/ipfs/<cid>/a%20b.png`.
impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.root {
            Root::Content(_, cid) => write!(f, "/ipfs/{cid}")?,
            Root::Key(key) => write!(f, "/ipns/{}", key.to_ipns_name())?,
            Root::Domain(domain) => write!(f, "/ipns/{domain}")?,
        }
        self.path.iter().try_for_each(|name| write!(f, "/{}", percent_encode(name, ESCAPED)))
    }
}

impl Namespace {
    fn named(name: &str) -> Option<Self> {
        match name.to_ascii_lowercase().as_str() {
            "ipfs" => Some(Self::Ipfs),
            "ipns" => Some(Self::Ipns),
            _ => None,
        }
    }
}

impl Root {
    fn parse(namespace: Namespace, text: &str) -> Result<Self> {
        match namespace {
            Namespace::Ipfs => Self::content(text).ok_or_else(|| not_a_cid(text)),
            Namespace::Ipns => Self::name(text)
                .ok_or_else(|| refuse(format_args!("{} is neither an IPNS key nor a domain", quoted(text)))),
        }
    }

    fn content(text: &str) -> Option<Self> {
        let id = BlockId::of_cid(&Cid::parse(text)?)?;
        // Another base may hold a slash, and could then not be read back.
        let written = if text.starts_with("Qm") { text.to_owned() } else { id.to_string() };
        Some(Self::Content(id, written))
    }

    fn name(text: &str) -> Option<Self> {
        if let Some(key) = PeerId::parse(text) {
            return Some(Self::Key(key));
        }
        let domain = text.trim_end_matches('.').to_ascii_lowercase();
        is_domain(&domain).then_some(Self::Domain(domain))
    }
}

/// The root, and the text after it.
fn split_root(text: &str) -> Result<(Root, &str)> {
    let mut namespace = None;
    let mut rest = text;
    // Programs put one prefix before another, as in `ipfs://ipfs/…`. The last one counts.
    loop {
        rest = rest.trim_start_matches('/');
        let (word, after) = rest.split_once([':', '/']).unwrap_or_default();
        match word.to_ascii_lowercase().as_str() {
            "http" | "https" => match split_gateway_url(after.trim_start_matches('/')) {
                InUrl::Host(root, path) => return Ok((root, path)),
                InUrl::Path(path) => rest = path,
                InUrl::Nowhere => return Err(not_ipfs(text)),
            },
            "dweb" => rest = after,
            name if Namespace::named(name).is_some() => {
                namespace = Namespace::named(name);
                rest = after;
            }
            _ => break,
        }
    }

    let (root, path) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    let root = match namespace {
        Some(namespace) => Root::parse(namespace, root),
        None => Root::content(root).ok_or_else(|| not_ipfs(text)),
    };
    match root {
        Ok(root) => Ok((root, path)),
        // A CID in base 64 can hold slashes.
        Err(error) => Root::content(rest).map(|root| (root, "")).ok_or(error),
    }
}

/// Where a gateway's URL names content. The gateway itself is never asked.
enum InUrl<'a> {
    /// `<cid>.ipfs.example/…`, with the path.
    Host(Root, &'a str),
    /// `example/ipfs/<cid>/…`, from the namespace on.
    Path(&'a str),
    Nowhere,
}

fn split_gateway_url(url: &str) -> InUrl<'_> {
    let (host, path) = url.split_at(url.find(['/', '?', '#']).unwrap_or(url.len()));
    let mut labels = host.split('.');
    let label = labels.next().unwrap_or_default();
    let root = match labels.next().and_then(Namespace::named) {
        Some(Namespace::Ipfs) => Root::content(label),
        // A domain's dots are written there as dashes, and its dashes doubled.
        Some(Namespace::Ipns) => Root::name(&label.replace("--", "\0").replace('-', ".").replace('\0', "-")),
        None => None,
    };
    if let Some(root) = root {
        return InUrl::Host(root, path);
    }
    let before_query = path.split(['?', '#']).next().unwrap_or_default();
    let start = ["/ipfs/", "/ipns/"].into_iter().filter_map(|namespace| before_query.find(namespace)).min();
    start.map_or(InUrl::Nowhere, |start| InUrl::Path(&path[start..]))
}

/// `None` if the text is not an ENS content hash.
fn read_content_hash(text: &str) -> Result<Option<Root>> {
    let lower_case = text.to_ascii_lowercase();
    let digits = lower_case.strip_prefix("0x").unwrap_or(&lower_case);
    let (kind, cid) = digits.split_at_checked(ENS_IPFS.len()).unwrap_or_default();
    if !lower_case.starts_with("0x") && ![ENS_IPFS, ENS_IPNS].contains(&kind) {
        return Ok(None);
    }
    // `f` is multibase's letter for hexadecimal.
    let id = cid::multibase::decode(format!("f{cid}")).ok().and_then(|(_, bytes)| BlockId::from_bytes(&bytes));
    let root = match (kind, id) {
        (ENS_IPFS, Some(id)) => Root::content(&id.to_string()),
        (ENS_IPNS, Some(id)) => name_in_content_hash(&id),
        _ => None,
    };
    root.map(Some).ok_or_else(|| refuse("it is not an ENS content hash for IPFS or IPNS"))
}

/// Old content hashes hold a domain, or a key under another codec than a key's.
fn name_in_content_hash(id: &BlockId) -> Option<Root> {
    if let Ok(Some(inline)) = id.inline_block()
        && let Some(root) = str::from_utf8(inline.bytes()).ok().and_then(Root::name)
    {
        return Some(root);
    }
    const LIBP2P_KEY: u64 = 0x72;
    PeerId::parse(&BlockId { codec: LIBP2P_KEY, ..id.clone() }.to_string()).map(Root::Key)
}

fn read_path(text: &str, decode: impl Fn(&str) -> Vec<u8>) -> Result<Vec<Vec<u8>>> {
    let mut path = Vec::new();
    for name in text.split('/').map(decode) {
        match name.as_slice() {
            b"" | b"." => {}
            b".." => _ = path.pop().ok_or_else(|| refuse("its path has a `..` that leaves its root"))?,
            _ => path.push(name),
        }
    }
    require_short(path)
}

fn require_short(path: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>> {
    if path.len() > MAX_NAMES {
        return Err(Error::exceeded(Limit::Depth, MAX_NAMES, "the number of names in the path"));
    }
    Ok(path)
}

fn refuse(why: impl fmt::Display) -> Error {
    Error::invalid_argument("uri", why)
}

fn not_ipfs(text: &str) -> Error {
    // A URL's query may hold a key.
    let shown = text.split('?').next().unwrap_or_default();
    refuse(format_args!("{} does not name IPFS content; expected ipfs://<cid>/<path>", quoted(shown)))
}

fn not_a_cid(text: &str) -> Error {
    const VERSION_0_LENGTH: usize = 46;
    let was_lowered = text.len() == VERSION_0_LENGTH && text.starts_with("qm");
    let hint = if was_lowered { "; a URL parser has put it in lower case, which cannot be undone" } else { "" };
    refuse(format_args!("{} is not a CID{hint}", quoted(text)))
}
