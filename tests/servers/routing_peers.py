"""The peers that the router knows, and the filters over their records."""

import hashlib

import routing_formats as formats
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

CONTENT_DIGEST = hashlib.sha256(b"content that many peers provide").digest()
CONTENT = bytes([formats.SHA2_256, len(CONTENT_DIGEST)]) + CONTENT_DIGEST
# More than one JSON response holds, so that a stream has more to give.
PEER_COUNT = 110
# The protobuf bytes that come before a raw Ed25519 public key.
ED25519_KEY_START = bytes([0x08, 0x01, 0x12, 0x20])
UNKNOWN = "unknown"

# The hosts are all reserved for documentation.
SAMPLE_ADDRESSES = (
    (
        "/ip4/192.0.2.{n}/tcp/4001",
        "/ip4/192.0.2.{n}/udp/4001/quic-v1",
        "/ip6/2001:db8::{n}/tcp/4001",
        "/ip6/2001:db8::{n}/udp/4001/quic-v1",
    ),
    ("/dns4/peer{n}.example.com/tcp/443/tls/http",),
    ("/ip4/198.51.100.{n}/udp/4001/quic", "/ip4/198.51.100.{n}/tcp/4002/ws"),
    (),
    ("/ip6/2001:db8::{n}/udp/4001/quic-v1/webtransport", "/dns4/peer{n}.example.com/tcp/443/wss"),
)
SAMPLE_PROTOCOLS = (
    ("transport-bitswap",),
    ("transport-bitswap", "transport-ipfs-gateway-http"),
    (),
    ("transport-graphsync-filecoinv1",),
)
# Of the protocols in the addresses above, those that are followed by a value.
TAKES_A_VALUE = ("ip4", "ip6", "dns4", "tcp", "udp")


def sample_multihash(number):
    seed = hashlib.sha256(f"peer {number}".encode()).digest()
    public_key = Ed25519PrivateKey.from_private_bytes(seed).public_key()
    serialized = ED25519_KEY_START + public_key.public_bytes_raw()
    return bytes([formats.IDENTITY, len(serialized)]) + serialized


def sample_peers():
    """Peer records by multihash. Every one of them provides CONTENT."""
    peers = {}
    for number in range(PEER_COUNT):
        multihash = sample_multihash(number)
        patterns = SAMPLE_ADDRESSES[number % len(SAMPLE_ADDRESSES)]
        protocols = SAMPLE_PROTOCOLS[number % len(SAMPLE_PROTOCOLS)]
        peer = {"Schema": "peer", "ID": formats.encode_base58(multihash)}
        if patterns:
            peer["Addrs"] = [pattern.format(n=number + 1) for pattern in patterns]
        if protocols:
            peer["Protocols"] = list(protocols)
        peers[multihash] = peer
    return peers


def filter_names(query, parameter, mistake):
    text = ",".join(query.getall(parameter, []))
    if mistake != "filters_case_sensitive":
        text = text.lower()
    return [name for name in text.split(",") if name]


def transports(address):
    names = []
    parts = iter(address.split("/")[1:])
    for name in parts:
        names.append(name)
        if name in TAKES_A_VALUE:
            next(parts)
    return names


def uses(address, name, mistake):
    if mistake == "transport_matched_as_substring":
        return name in address
    return name in transports(address)


def address_passes(address, names, mistake):
    wanted = [name for name in names if not name.startswith("!")]
    banned = [name[1:] for name in names if name.startswith("!")]
    is_wanted = any(uses(address, name, mistake) for name in wanted)
    is_banned = any(uses(address, name, mistake) for name in banned)
    if mistake == "wanted_beats_banned" and is_wanted:
        return True
    if is_banned:
        return False
    return is_wanted or not wanted


def filter_addresses(peers, names, mistake):
    if not names:
        return peers
    kept = []
    for peer in peers:
        addresses = peer.get("Addrs", [])
        passing = [address for address in addresses if address_passes(address, names, mistake)]
        if passing:
            kept.append({**peer, "Addrs": passing})
        elif not addresses and UNKNOWN in names:
            kept.append(peer)
    return kept


def filter_protocols(peers, names, mistake):
    if not names:
        return peers
    kept = []
    for peer in peers:
        protocols = peer.get("Protocols", [])
        matching = [protocol for protocol in protocols if protocol in names]
        is_wanted_unknown = not protocols and UNKNOWN in names
        if matching and mistake == "protocols_trimmed":
            kept.append({**peer, "Protocols": matching})
        elif matching or is_wanted_unknown:
            kept.append(peer)
    return kept


def apply_filters(peers, query, mistake):
    protocol_names = filter_names(query, "filter-protocols", mistake)
    transport_names = filter_names(query, "filter-addrs", mistake)
    peers = filter_protocols(peers, protocol_names, mistake)
    return filter_addresses(peers, transport_names, mistake)
