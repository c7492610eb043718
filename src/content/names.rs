//! Follows IPNS names and DNSLinks to a CID, and keeps each one's path.

use std::sync::Arc;
use std::time::Duration;

use super::formats::block::BlockId;
use super::uri::{Root, Uri};
use crate::error::quoted;
use crate::routing::{MultiClient, PeerId};
use crate::{Error, ErrorKind, Limit, Result, async_trait};

const MAX_STEPS: usize = 32;

/// Looks up DNS for DNSLink. No hash vouches for its answer, so use a resolver that you trust.
#[async_trait]
pub trait DnsResolver: Send + Sync + 'static {
    /// The TXT records of `name`, such as `_dnslink.docs.example`, each as one text. Empty if it has none.
    async fn txt(&self, name: &str) -> Result<Vec<String>>;
}

pub(super) struct Names {
    /// The routers and the gateways, which all serve signed records.
    pub(super) servers: MultiClient,
    pub(super) dns: Option<Arc<dyn DnsResolver>>,
    pub(super) timeout: Duration,
}

impl Names {
    /// Returns the CID that the URI then starts with.
    pub(super) async fn resolve(&self, mut uri: Uri) -> Result<(BlockId, Uri)> {
        for _ in 0..=MAX_STEPS {
            let target = match &uri.root {
                Root::Content(id, _) => return Ok((id.clone(), uri)),
                Root::Key(key) => self.target_of_key(*key).await?,
                Root::Domain(domain) => self.target_of_domain(domain).await?,
            };
            uri = uri.under(target)?;
        }
        Err(Error::exceeded(Limit::Depth, MAX_STEPS, "the chain of names"))
    }

    async fn target_of_key(&self, key: PeerId) -> Result<Uri> {
        let name = key.to_ipns_name();
        let Some(record) = Box::pin(self.servers.get_ipns(key)).await? else {
            return Err(Error::new(ErrorKind::Unavailable, format!("no router or gateway has a record for {name}")));
        };
        Uri::parse_value(record.value()).map_err(|_| bad_target(&name, record.value()))
    }

    async fn target_of_domain(&self, domain: &str) -> Result<Uri> {
        let Some(dns) = &self.dns else {
            let why = format!("{} is a DNSLink name, and the client was given no `dns` resolver", quoted(domain));
            return Err(Error::new(ErrorKind::Unsupported, why));
        };
        let name = format!("_dnslink.{domain}");
        let late = |_| Error::new(ErrorKind::Timeout, format!("the resolver did not answer within {:?}", self.timeout));
        let records = tokio::time::timeout(self.timeout, dns.txt(&name)).await.map_err(late)??;

        // Resolvers over HTTPS give each record in quotes.
        let texts = records.iter().map(|record| record.trim().trim_matches('"'));
        let mut values: Vec<&str> = texts.filter_map(|text| text.strip_prefix("dnslink=")).collect();
        // DNS gives them in any order, so the first by its letters counts.
        values.sort_unstable();
        if let Some(target) = values.iter().find_map(|value| Uri::parse_value(value.trim()).ok()) {
            return Ok(target);
        }
        match values.first() {
            Some(value) => Err(bad_target(domain, value)),
            None => Err(Error::new(ErrorKind::Unavailable, format!("{} has no DNSLink record", quoted(&name)))),
        }
    }
}

fn bad_target(name: &str, value: &str) -> Error {
    Error::decode(format!("{name} points to {}, which is not a valid IPFS path", quoted(value)))
}
