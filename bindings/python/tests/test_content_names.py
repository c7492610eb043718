"""IPNS names, DNSLinks, and the forms of ids and addresses."""

import time
from datetime import datetime, timedelta, timezone

import pytest
from front import Host, Reply
from wallet_app import fails_with

import walletwire as ww
from walletwire import ErrorKind, blocking

VERSION_0 = "QmYhmPjhFjYFyaoiuNzYv8WGavpSRDwdHWe5B4M5du5Rtk"
RECORD_TYPE = {"content-type": "application/vnd.ipfs.ipns-record"}


def record(owner, value, sequence=0, life=timedelta(days=1)):
    wallet = ww.DemoWallet(owner)
    unsigned = ww.UnsignedIpnsRecord(value, sequence, datetime.now(timezone.utc) + life)
    return unsigned.with_signature(
        "ed25519", wallet.ed25519_public_key(), wallet.sign_ed25519(unsigned.bytes_to_sign())
    )


def name_of(owner):
    return ww.ipns_name(ww.peer_id_from_public_key("ed25519", ww.DemoWallet(owner).ed25519_public_key()))


def publish(sandbox, owner, value, **options):
    blocking.RoutingClient(sandbox.urls().routing).put_ipns(record(owner, value, **options))
    return name_of(owner)


def client_of(sandbox, **options):
    return blocking.ContentClient([sandbox.urls().content], [sandbox.urls().routing], **options)


@pytest.mark.parametrize("uri", [f"ipfs://ipfs/{VERSION_0}/image.png", f"IPFS://{VERSION_0}", f"ipfs:{VERSION_0}"])
def test_i1_the_uris_that_tokens_hold_are_read(uri):
    assert ww.normalize_cid(uri) == ww.normalize_cid(VERSION_0)


def test_i2_an_address_through_a_relay_names_the_peer(sandbox):
    router = blocking.RoutingClient(sandbox.urls().routing)
    peer = sandbox.demo().peer_id
    relay = f"/ip4/192.0.2.1/tcp/4001/p2p/{ww.normalize_peer_id(name_of('relay'))}/p2p-circuit"
    assert [found.id for found in router.peers(f"{relay}/p2p/{peer}")] == [peer]
    with fails_with(ErrorKind.INVALID_ARGUMENT):
        list(router.peers(relay))


def test_i3_names_are_followed_to_their_end_and_keep_their_paths(sandbox):
    cid = sandbox.content().add_directory({"blog/post.html": b"post"}).removeprefix("ipfs://")
    b = publish(sandbox, "b", f"/ipfs/{cid}")
    a = publish(sandbox, "a", f"/ipns/{b}/blog")
    client = client_of(sandbox)
    assert client.resolve(f"/ipns/{a}/post.html") == f"/ipfs/{cid}/blog/post.html"
    assert client.fetch(f"https://{a}.ipns.dead.example/post.html") == b"post"


def test_i4_a_domain_is_named_as_a_dnslink(sandbox):
    with fails_with(ErrorKind.INVALID_ARGUMENT) as caught:
        blocking.RoutingClient(sandbox.urls().routing).get_ipns("ipns://docs.example")
    assert "DNSLink" in str(caught.value)


def test_i4_and_is_resolved_through_the_apps_dns(sandbox):
    with fails_with(ErrorKind.UNSUPPORTED) as caught:
        client_of(sandbox).fetch("ipns://docs.example")
    assert "DNSLink" in str(caught.value)

    key = publish(sandbox, "site", f"/ipfs/{VERSION_0}/a b")
    zone = {"_dnslink.my-docs.example": ["v=spf1", f'"dnslink=/ipns/{key}/50%"', "dnslink=/bzz/x"]}
    client = client_of(sandbox, dns=lambda name: zone.get(name, []))
    old_ens_hash = "0xe501017000" + bytes([15]).hex() + b"my-docs.example".hex()
    for uri in ["ipns://My-Docs.example.", "https://my--docs-example.ipns.dead.example", old_ens_hash]:
        assert client.resolve(uri) == f"/ipfs/{VERSION_0}/a%20b/50%25"
    with fails_with(ErrorKind.UNAVAILABLE):
        client.resolve("ipns://other.example")


@pytest.mark.parametrize("several", [False, True])
def test_i5_a_record_that_nobody_would_take_is_not_published(sandbox, several):
    name = publish(sandbox, "me", f"/ipfs/{VERSION_0}", sequence=7)
    router = blocking.RoutingClient(sandbox.urls().routing)
    router = blocking.MultiRoutingClient([router]) if several else router
    newest = router.get_ipns(name)
    with fails_with(ErrorKind.VERIFICATION) as caught:
        router.put_ipns(record("me", "/ipfs/bafkqaaa", sequence=1))
    assert caught.value.check == ww.Check.IPNS_SEQUENCE
    router.put_ipns(newest)
    router.put_ipns(record("me", "/ipfs/bafkqaaa", sequence=router.next_ipns_sequence(name)))
    assert router.get_ipns(name).sequence == 8


def test_i6_the_sequence_of_an_expired_record_can_be_read(start):
    expired = record("me", "/ipfs/bafkqaaa", sequence=7, life=timedelta(seconds=3))
    time.sleep(3)
    host = start(Host())
    host.serve(f"/routing/v1/ipns/{name_of('me')}", Reply(200, RECORD_TYPE, expired.bytes))
    router = blocking.RoutingClient(host.url)
    with fails_with(ErrorKind.VERIFICATION):
        router.get_ipns(name_of("me"))
    assert router.next_ipns_sequence(name_of("me")) == 8
    assert router.next_ipns_sequence(name_of("nobody")) == 0
    assert ww.IpnsRecord.sequence_in(name_of("me"), expired.bytes) == 7
    with fails_with(ErrorKind.VERIFICATION):
        ww.IpnsRecord.sequence_in(name_of("another"), expired.bytes)


@pytest.mark.parametrize(("short", "inner"), [("wss", "ws"), ("https", "http")])
def test_i7_a_filter_takes_both_spellings_of_a_protocol_over_tls(start, short, inner):
    secure = [f"/dns4/a.example/tcp/443/{end}" for end in [short, f"tls/{inner}", f"tls/sni/a.example/{inner}"]]
    plain = f"/dns4/a.example/tcp/80/{inner}"
    host = start(Host())
    host.on("GET", "/providers/", lambda _: Reply.of({"Providers": [{"Schema": "peer", "Addrs": [*secure, plain]}]}))
    router = blocking.RoutingClient(host.url)
    assert [found.addrs for found in router.providers(VERSION_0, addrs=[short])] == [secure]
    # A router goes by the names alone, so it must be asked for both.
    assert host.log[0].request.url.replace("%2C", ",").endswith(f"filter-addrs={short},{inner}")
    assert [found.addrs for found in router.providers(VERSION_0, addrs=[f"!{short}"])] == [[plain]]


def test_an_ens_hash_of_a_key_is_a_name(sandbox):
    name = publish(sandbox, "ens", f"/ipfs/{sandbox.demo().cid}")
    key = int(name[1:], 36).to_bytes(40, "big")
    assert client_of(sandbox).fetch(f"0xe501{key.hex()}") == b"hello"


def test_names_that_go_round_or_lead_nowhere_end(sandbox):
    publish(sandbox, "a", f"/ipns/{name_of('b')}")
    publish(sandbox, "b", f"/ipns/{name_of('a')}")
    with fails_with(ErrorKind.LIMIT_EXCEEDED):
        client_of(sandbox).resolve(f"ipns://{name_of('a')}")
    with fails_with(ErrorKind.UNAVAILABLE):
        client_of(sandbox).resolve(f"ipns://{name_of('nobody')}")


def test_a_gateway_alone_gives_a_name_but_cannot_forge_one_or_take_it_back(start):
    host = start(Host())
    client = blocking.ContentClient([host.url])
    path = f"/ipns/{name_of('me')}?format=ipns-record"
    host.serve(path, Reply(200, RECORD_TYPE, record("forger", "/ipfs/bafkqaaa").bytes))
    with fails_with(ErrorKind.VERIFICATION):
        client.resolve(f"ipns://{name_of('me')}")
    for served in [record("me", f"/ipfs/{VERSION_0}", 2), record("me", "/ipfs/bafkqaaa", 1)]:
        host.serve(path, Reply(200, RECORD_TYPE, served.bytes))
        assert client.resolve(f"ipns://{name_of('me')}") == f"/ipfs/{VERSION_0}"


def test_the_conformance_suites_record_leads_to_its_tree(start, public_data):
    [file] = (public_data / "unixfs").glob("*.ipns-record")
    host = start(Host())
    host.serve(f"/ipns/{file.stem}?format=ipns-record", Reply(200, RECORD_TYPE, file.read_bytes()))
    tree = (public_data / "unixfs/nested-dirs.car").read_bytes()
    host.on("GET", "/ipfs/", lambda _: Reply(200, {"content-type": "application/vnd.ipld.car"}, tree))
    assert len(blocking.ContentClient([host.url]).fetch(f"ipns://{file.stem}/root2/root3/root4/index.html")) == 6
