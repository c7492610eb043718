//! The sandbox's delegated router: a few fixed providers, and the IPNS records that it is sent.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::SandboxContent;
use super::demo::{CID, Wallet};
use crate::routing::{
    BITSWAP, Cid, GATEWAY_HTTP, GRAPHSYNC, Graphsync, IpnsRecord, PeerId, PeerRecord, Schema, UnsignedIpnsRecord,
};
use crate::runtime::task::lock;
use crate::server::routing::Service;
use crate::server::{Context, Result};
use crate::{ItemStream, Timestamp, async_trait};

const RECORD_LIFE: Duration = Duration::from_secs(365 * 86_400);

/// A router that knows four providers of the demo [`CID`] and one IPNS name, and stores the records it is sent.
#[derive(Clone, Debug)]
pub struct DemoRouting {
    providers: Arc<[PeerRecord]>,
    names: Arc<Mutex<HashMap<PeerId, IpnsRecord>>>,
    /// The sandbox's own gateway, and what it provides.
    gateway: Option<(PeerRecord, SandboxContent)>,
}

impl DemoRouting {
    /// A router with the demo data. Its addresses are from the ranges set aside for documentation.
    pub fn new() -> Self {
        let peer =
            |name, addrs: &[&str], protocol| PeerRecord::new(Wallet::new(name).peer_id(), addrs.to_vec(), [protocol]);
        let deal = Graphsync { verified_deal: true, ..Graphsync::new(CID) };
        let providers = [
            peer("demo", &["/ip4/192.0.2.1/tcp/4001", "/ip4/192.0.2.1/udp/4001/quic-v1"], BITSWAP),
            peer("gateway", &["/dns4/gateway.example/tcp/443/https"], GATEWAY_HTTP),
            PeerRecord { schema: Schema::Bitswap, ..peer("bitswap", &["/ip6/2001:db8::1/tcp/4001"], BITSWAP) },
            PeerRecord {
                schema: Schema::Graphsync,
                graphsync: Some(deal),
                ..peer("filecoin", &["/ip4/192.0.2.2/tcp/24001"], GRAPHSYNC)
            },
        ];
        let record = UnsignedIpnsRecord::new(format!("/ipfs/{CID}"), 0, Timestamp::now() + RECORD_LIFE)
            .and_then(|record| record.sign(Wallet::demo().keypair()))
            .expect("the demo record is well formed");
        let names = Arc::new(Mutex::new(HashMap::from([(record.name(), record)])));
        Self { providers: providers.into(), names, gateway: None }
    }

    pub(super) fn with_gateway(self, content: SandboxContent, address: SocketAddr) -> Self {
        let version = if address.is_ipv4() { "ip4" } else { "ip6" };
        let address = format!("/{version}/{}/tcp/{}/http", address.ip(), address.port());
        let provider = PeerRecord::new(Wallet::new("sandbox gateway").peer_id(), [address], [GATEWAY_HTTP]);
        Self { gateway: Some((provider, content)), ..self }
    }

    fn known_peers(&self) -> Vec<PeerRecord> {
        self.providers
            .iter()
            .map(|record| PeerRecord { schema: Schema::Peer, graphsync: None, ..record.clone() })
            .collect()
    }
}

impl Default for DemoRouting {
    fn default() -> Self {
        Self::new()
    }
}

#[async_trait]
impl Service for DemoRouting {
    async fn providers(&self, _: &Context, cid: &Cid) -> Result<ItemStream<PeerRecord>> {
        if cid.multihash() == CID.parse::<Cid>()?.multihash() {
            return Ok(ItemStream::from_items(self.providers.to_vec()));
        }
        match &self.gateway {
            Some((provider, content)) if content.has(cid) => Ok(ItemStream::from_items([provider.clone()])),
            _ => Ok(ItemStream::from_items([])),
        }
    }

    async fn peers(&self, _: &Context, peer: PeerId) -> Result<ItemStream<PeerRecord>> {
        Ok(ItemStream::from_items(self.known_peers().into_iter().filter(move |record| record.peer_id() == Some(peer))))
    }

    async fn closest_peers(&self, _: &Context, key: &Cid) -> Result<ItemStream<PeerRecord>> {
        let distance = |peer: PeerId| -> Vec<u8> {
            let from = Sha256::digest(key.multihash());
            let to = Sha256::digest(peer.to_cid().multihash());
            from.iter().zip(to).map(|(from, to)| from ^ to).collect()
        };
        let mut peers = self.known_peers();
        peers.sort_by_cached_key(|record| record.peer_id().map(distance));
        Ok(ItemStream::from_items(peers))
    }

    async fn get_ipns(&self, _: &Context, name: PeerId) -> Result<Option<IpnsRecord>> {
        Ok(lock(&self.names).get(&name).cloned())
    }

    async fn put_ipns(&self, _: &Context, record: IpnsRecord) -> Result<()> {
        let mut names = lock(&self.names);
        let is_replaced = |held: &IpnsRecord| record.supersedes(held) || held.expires_at() <= Timestamp::now();
        if names.get(&record.name()).is_none_or(is_replaced) {
            names.insert(record.name(), record);
        }
        Ok(())
    }
}
