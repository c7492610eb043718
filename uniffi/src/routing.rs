//! The routing clients and IPNS.

use std::sync::Arc;
use std::time::Duration;

use sdk::Timestamp;
use sdk::ffi::Fallible;
use sdk::routing::{self, Cid, IpnsRecord, PeerId, PeerRecord, RecordFilter};

use crate::arguments::{Given, read};
use crate::http::{Auth, HttpConfig, build};
use crate::runtime::call;
use crate::stream::stream_type;

stream_type!(PeerRecordStream, take_peer_records: PeerRecord);

/// A client for one delegated router. CIDs, peer ids and names are taken in any form that people paste.
#[derive(uniffi::Object)]
pub(crate) struct RoutingClient(routing::Client);

/// Asks several routers at once. "Nothing found" means that every router said so: if one failed and no other found
/// anything, that is an error.
#[derive(uniffi::Object)]
pub(crate) struct MultiRoutingClient(routing::MultiClient);

#[uniffi::export]
impl RoutingClient {
    /// A client for the router at `url`, with or without `/routing/v1` at its end.
    ///
    /// The cache holds `cache_bytes` (default: 4 MiB; 0 switches it off). A lookup gets `lookup_timeout` (60 s).
    #[uniffi::constructor(default(config = None, auth = None, cache_bytes = None, lookup_timeout = None))]
    fn new(
        url: String,
        config: Option<Arc<HttpConfig>>,
        auth: Option<Arc<Auth>>,
        cache_bytes: Option<u32>,
        lookup_timeout: Option<Duration>,
    ) -> Fallible<Self> {
        let client = build(routing::Client::builder(url), config, auth)?;
        let client = cache_bytes.map(|bytes| client.with_cache_bytes(bytes as usize)).unwrap_or(client);
        Ok(Self(lookup_timeout.map(|timeout| client.with_lookup_timeout(timeout)).unwrap_or(client)))
    }

    /// Who has `cid`, each record as it arrives.
    ///
    /// `addrs` and `transport` keep the addresses with one of those multiaddr protocols, and none of those that
    /// start with `!`. `protocols` keeps the records that list one of them. `unknown` keeps those with none.
    #[uniffi::method(default(addrs = [], protocols = [], transport = []))]
    fn providers(
        &self,
        cid: String,
        addrs: Vec<String>,
        protocols: Vec<String>,
        transport: Vec<String>,
    ) -> PeerRecordStream {
        let filter = RecordFilter::new().addrs(addrs).protocols(protocols).transport(transport);
        PeerRecordStream::of(&self.0, move |client| Ok(client.providers(&cid, filter.clone())))
    }

    /// The addresses and protocols of a peer, filtered as for `providers`.
    #[uniffi::method(default(addrs = [], protocols = []))]
    fn peers(&self, peer_id: String, addrs: Vec<String>, protocols: Vec<String>) -> PeerRecordStream {
        let filter = RecordFilter::new().addrs(addrs).protocols(protocols);
        PeerRecordStream::of(&self.0, move |client| Ok(client.peers(&peer_id, filter.clone())))
    }

    /// The record of an IPNS name, verified, or nothing. It is never older than one that was got or put before.
    async fn get_ipns(&self, name: String) -> Fallible<Option<IpnsRecord>> {
        call(&self.0, |client| async move { client.get_ipns(name).await }).await
    }

    /// The DHT peers nearest to a CID or peer id, nearest first. Routers may lack this.
    fn closest_peers(&self, key: String) -> PeerRecordStream {
        PeerRecordStream::of(&self.0, move |client| Ok(client.closest_peers(&key)))
    }

    /// The sequence to publish a name's next record with: one more than any that is known, even of an expired record.
    async fn next_ipns_sequence(&self, name: String) -> Fallible<u64> {
        call(&self.0, |client| async move { client.next_ipns_sequence(name).await }).await
    }

    /// Publishes a record under its name. One that is older than a valid one which was got or put before is an error.
    async fn put_ipns(&self, record: IpnsRecord) -> Fallible<()> {
        call(&self.0, |client| async move { client.put_ipns(&record).await }).await
    }
}

#[uniffi::export]
impl MultiRoutingClient {
    /// Once one router has given a full answer, the others get `grace` (default: 2 s).
    #[uniffi::constructor(default(grace = None))]
    fn new(routers: Vec<Arc<RoutingClient>>, grace: Option<Duration>) -> Fallible<Self> {
        let client = routing::MultiClient::new(routers.iter().map(|router| router.0.clone()))?;
        Ok(Self(grace.map(|grace| client.with_grace(grace)).unwrap_or(client)))
    }

    /// Who has `cid`, each record as it arrives.
    ///
    /// `addrs` and `transport` keep the addresses with one of those multiaddr protocols, and none of those that
    /// start with `!`. `protocols` keeps the records that list one of them. `unknown` keeps those with none.
    #[uniffi::method(default(addrs = [], protocols = [], transport = []))]
    fn providers(
        &self,
        cid: String,
        addrs: Vec<String>,
        protocols: Vec<String>,
        transport: Vec<String>,
    ) -> PeerRecordStream {
        let filter = RecordFilter::new().addrs(addrs).protocols(protocols).transport(transport);
        PeerRecordStream::of(&self.0, move |client| Ok(client.providers(&cid, filter.clone())))
    }

    /// The addresses and protocols of a peer, filtered as for `providers`.
    #[uniffi::method(default(addrs = [], protocols = []))]
    fn peers(&self, peer_id: String, addrs: Vec<String>, protocols: Vec<String>) -> PeerRecordStream {
        let filter = RecordFilter::new().addrs(addrs).protocols(protocols);
        PeerRecordStream::of(&self.0, move |client| Ok(client.peers(&peer_id, filter.clone())))
    }

    /// The record of an IPNS name, verified, or nothing. It is never older than one that was got or put before.
    async fn get_ipns(&self, name: String) -> Fallible<Option<IpnsRecord>> {
        call(&self.0, |client| async move { client.get_ipns(name).await }).await
    }

    /// All of `providers`, with the failure of each router that did not answer. Only a bad argument is an error.
    #[uniffi::method(default(addrs = [], protocols = [], transport = []))]
    async fn providers_report(
        &self,
        cid: String,
        addrs: Vec<String>,
        protocols: Vec<String>,
        transport: Vec<String>,
    ) -> Fallible<routing::LookupReport> {
        let filter = RecordFilter::new().addrs(addrs).protocols(protocols).transport(transport);
        call(&self.0, |client| async move { client.providers_report(cid, filter).await }).await
    }

    /// All of `peers`, with the failure of each router that did not answer. Only a bad argument is an error.
    #[uniffi::method(default(addrs = [], protocols = []))]
    async fn peers_report(
        &self,
        peer_id: String,
        addrs: Vec<String>,
        protocols: Vec<String>,
    ) -> Fallible<routing::LookupReport> {
        let filter = RecordFilter::new().addrs(addrs).protocols(protocols);
        call(&self.0, |client| async move { client.peers_report(peer_id, filter).await }).await
    }

    /// Like `get_ipns`, with the failure of each router that did not answer. Only a bad argument is an error.
    async fn get_ipns_report(&self, name: String) -> Fallible<routing::IpnsReport> {
        call(&self.0, |client| async move { client.get_ipns_report(name).await }).await
    }

    /// The sequence to publish a name's next record with: one more than any that is known, even of an expired record.
    async fn next_ipns_sequence(&self, name: String) -> Fallible<u64> {
        call(&self.0, |client| async move { client.next_ipns_sequence(name).await }).await
    }

    /// Publishes a record to every router.
    async fn put_ipns(&self, record: IpnsRecord) -> Fallible<routing::Publication> {
        call(&self.0, |client| async move { client.put_ipns(&record).await }).await
    }
}

/// An IPNS record that waits for its signature.
#[derive(uniffi::Object)]
pub(crate) struct UnsignedIpnsRecord(routing::UnsignedIpnsRecord);

#[uniffi::export]
impl UnsignedIpnsRecord {
    /// Points to `value`, an `/ipfs/…` or `/ipns/…` path. To replace a record, use a higher `sequence`.
    #[uniffi::constructor(default(ttl = None))]
    fn new(value: String, sequence: u64, expires_at: Timestamp, ttl: Option<Duration>) -> Fallible<Self> {
        Ok(Self(
            routing::UnsignedIpnsRecord::new(value, sequence, expires_at)?.given(ttl, routing::UnsignedIpnsRecord::ttl),
        ))
    }

    /// The message to sign, whole.
    fn bytes_to_sign(&self) -> Vec<u8> {
        self.0.bytes_to_sign()
    }

    /// The finished record, verified. `key_type` is `ed25519`, `secp256k1`, `ecdsa` or `rsa`.
    fn with_signature(&self, key_type: String, public_key: Vec<u8>, signature: Vec<u8>) -> Fallible<IpnsRecord> {
        Ok(self.0.with_signature(read!(key_type), &public_key, &signature)?)
    }
}

/// Checks that `bytes` are an unexpired record, signed by the key that `name` stands for.
///
/// @static IpnsRecord.verify
#[uniffi::export]
fn ipns_record_verify(name: String, bytes: Vec<u8>) -> Fallible<IpnsRecord> {
    Ok(IpnsRecord::verify(name, &bytes)?)
}

/// The sequence of a record that the key of `name` has signed, even if it has expired. Publish above it.
///
/// @static IpnsRecord.sequence_in
#[uniffi::export]
fn ipns_record_sequence_in(name: String, bytes: Vec<u8>) -> Fallible<u64> {
    Ok(IpnsRecord::sequence_in(name, &bytes)?)
}

/// Whether it wins over `other`: by sequence, then by later expiry.
///
/// @method IpnsRecord.supersedes
#[uniffi::export]
fn ipns_record_supersedes(record: IpnsRecord, other: IpnsRecord) -> Fallible<bool> {
    Ok(record.supersedes(&other))
}

/// Whether it lists this transfer protocol, given by name or by hex code.
///
/// @method PeerRecord.supports
#[uniffi::export]
fn peer_record_supports(record: PeerRecord, protocol: String) -> Fallible<bool> {
    Ok(record.supports(&protocol))
}

/// A CID in any pasted form, as CIDv1 in base 32.
#[uniffi::export]
fn normalize_cid(cid: String) -> Fallible<String> {
    Ok(cid.parse::<Cid>()?.to_string())
}

/// A peer id or IPNS name in any pasted form, in base 58.
#[uniffi::export]
fn normalize_peer_id(peer_id: String) -> Fallible<PeerId> {
    Ok(peer_id.parse()?)
}

/// A peer id in any pasted form, as an IPNS name in base 36.
#[uniffi::export]
fn ipns_name(peer_id: String) -> Fallible<String> {
    Ok(peer_id.parse::<PeerId>()?.to_ipns_name())
}

/// The peer id of a public key. `key_type` is `ed25519`, `secp256k1`, `ecdsa` or `rsa`.
#[uniffi::export]
fn peer_id_from_public_key(key_type: String, public_key: Vec<u8>) -> Fallible<PeerId> {
    Ok(PeerId::from_public_key(read!(key_type), &public_key)?)
}
