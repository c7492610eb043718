"""Gateways that lie, stall, end early or do things their own way, and providers that strangers announce."""

import itertools
import json
import random
import time
from contextlib import suppress

import pytest
from children import child_running
from dags import BLOCK, Answer, Gateway, car, directory, file, leaf, refuse, section, varint
from wallet_app import fails_with

import walletwire as ww
from walletwire import Check, ErrorKind, blocking

LEAVES = [leaf(random.Random(number).randbytes(1_000)) for number in range(12)]
FILE = file([file(LEAVES[:4]), file(LEAVES[4:8]), file(LEAVES[8:])])
CONTENT = b"".join(part.data for part in LEAVES)
ROOT = directory({"a.bin": FILE})
URI = f"ipfs://{ROOT.cid}/a.bin"
QUICK = ww.HttpConfig(retry_delay=0.001)
MEBIBYTE = 1 << 20


def client_of(*gateways, **options):
    return blocking.ContentClient([gateway.url for gateway in gateways], config=QUICK, **options)


def until_leaf_five(then):
    """A CAR that is right up to that leaf."""
    return lambda nodes: Answer(itertools.chain(car(itertools.takewhile(lambda n: n is not LEAVES[5], nodes)), then()))


def silence():
    while True:
        time.sleep(0.05)
        yield b""


def trickle():
    yield varint(MEBIBYTE)
    while True:
        time.sleep(0.05)
        yield b"x"


def endless_other_blocks():
    return (section(leaf(b"%d" % number * 10_000)) for number in itertools.count())


FAULTS = {
    "lies": lambda: [section(LEAVES[5], b"evil" * 250)],
    "ends early": lambda: [],
    "ends in a block": lambda: [section(LEAVES[5])[:500]],
    "stalls": silence,
    "trickles": trickle,
    "sends rubbish": lambda: [b"\xff" * 100],
    "announces a huge block": lambda: [varint(1 << 40)],
    "sends other blocks for ever": endless_other_blocks,
    "repeats a block for ever": lambda: itertools.repeat(section(LEAVES[4]) * 100),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_gateway_is_passed_over_and_the_next_goes_on_from_there(start, fault):
    faulty = start(Gateway(ROOT, car=until_leaf_five(FAULTS[fault]), block=refuse(404)))
    honest = start(Gateway(ROOT))
    stall_timeout = 2 if fault in ["stalls", "trickles"] else None
    assert b"".join(client_of(faulty, honest, stall_timeout=stall_timeout).stream(URI)) == CONTENT
    assert [(request["cid"], request["entity-bytes"]) for request in honest.requests] == [(FILE.cid, "5000:11999")]


def test_no_byte_of_a_lie_reaches_the_app_and_the_liar_is_asked_last_next_time(start):
    liar = start(Gateway(ROOT, car=until_leaf_five(FAULTS["lies"])))
    pieces = []
    with fails_with(ErrorKind.VERIFICATION) as caught:
        pieces.extend(client_of(liar).stream(URI))
    assert caught.value.check == Check.BLOCK_HASH
    assert b"".join(pieces) == CONTENT[:5_000]
    assert len(liar.requests) == 1

    client = client_of(liar, start(Gateway(ROOT)))
    assert client.fetch(URI) == client.fetch(URI) == CONTENT
    assert len(liar.requests) == 2


def test_a_car_of_other_content_with_good_hashes_is_not_taken_for_ours(start):
    forged = directory({"a.bin": leaf(b"evil")})
    forger = start(Gateway(car=lambda _: Answer(car([forged, forged.entries["a.bin"]]))))
    with fails_with(ErrorKind.UNAVAILABLE):
        client_of(forger).fetch(URI)


def test_a_lone_gateway_that_keeps_breaking_off_still_finishes(start):
    def three_new_leaves(nodes):
        nodes = list(nodes)
        leaves = [node for node in nodes if node in LEAVES]
        return Answer(car(nodes[: nodes.index(leaves[:3][-1]) + 1]))

    gateway = start(Gateway(ROOT, car=three_new_leaves))
    assert client_of(gateway).fetch(URI) == CONTENT
    assert gateway.formats() == ["car"] * 4


@pytest.mark.parametrize("seed", range(4))
def test_a_car_in_any_order_with_surplus_blocks_is_one_request(start, seed):
    def shuffled(nodes):
        nodes = [*nodes, leaf(b"surplus"), leaf(b"unreadable", function=0x11), LEAVES[0]]
        random.Random(seed).shuffle(nodes)
        return Answer(car(nodes))

    gateway = start(Gateway(ROOT, car=shuffled))
    assert b"".join(client_of(gateway).stream(URI)) == CONTENT
    assert gateway.formats() == ["car"]


@pytest.fixture(scope="module")
def large_leaves():
    return [leaf(bytes([number]) * MEBIBYTE) for number in range(24)]


def test_a_car_that_is_too_far_out_of_order_for_a_stream_gives_way_to_single_blocks(start, large_leaves):
    root = file(large_leaves)
    gateway = start(Gateway(root, car=lambda nodes: Answer(car(reversed(list(nodes))))))
    assert [piece[0] for piece in client_of(gateway).stream(root.cid)] == list(range(24))
    assert "raw" in gateway.formats()
    gateway.requests.clear()
    assert len(client_of(gateway).fetch(root.cid)) == 24 * MEBIBYTE
    assert gateway.formats() == ["car"]


def test_a_block_that_a_file_has_twice_and_a_car_once_is_found(start, large_leaves):
    order = [0, 0, *range(1, 6), 0, *range(6, 24), 3]
    root = file([large_leaves[number] for number in order])
    gateway = start(Gateway(root, car=lambda nodes: Answer(car(dict.fromkeys(nodes)))))
    assert [piece[0] for piece in client_of(gateway).stream(root.cid)] == order
    assert len(gateway.requests) <= 3


@pytest.mark.parametrize(
    "no_car",
    [refuse(400), refuse(406), refuse(501), lambda _: Answer([CONTENT], "image/png")],
    ids=["400", "406", "501", "the plain file"],
)
def test_a_gateway_without_cars_is_asked_for_blocks_and_that_is_remembered(start, no_car):
    gateway = start(Gateway(ROOT, car=no_car))
    client = client_of(gateway)
    assert client.fetch(URI) == CONTENT
    assert gateway.formats() == ["car"] + ["raw"] * 17
    gateway.requests.clear()
    assert client.fetch(URI, offset=4_500, length=10) == CONTENT[4_500:4_510]
    assert gateway.formats() == ["raw"] * 3


def test_a_single_block_that_is_wrong_or_endless_is_refused(start):
    one = LEAVES[0]
    with fails_with(ErrorKind.VERIFICATION):
        client_of(start(Gateway(block=lambda _: Answer([b"evil"], BLOCK)))).fetch(one.cid)
    with fails_with(ErrorKind.LIMIT_EXCEEDED) as caught:
        client_of(start(Gateway(block=lambda _: Answer(itertools.repeat(bytes(65_536)), BLOCK)))).fetch(one.cid)
    assert caught.value.limit == ww.Limit.BLOCK_BYTES


@pytest.mark.parametrize("answer", [refuse(404), refuse(410), lambda _: Answer(car([]))], ids=["404", "410", "empty"])
def test_only_blocks_can_say_that_something_does_not_exist(start, answer):
    denier = start(Gateway(car=answer))
    with fails_with(ErrorKind.UNAVAILABLE) as caught:
        client_of(denier).fetch(URI)
    assert caught.value.retryable
    with fails_with(ErrorKind.NOT_FOUND) as caught:
        client_of(denier, start(Gateway(ROOT))).fetch(f"{ROOT.cid}/b.bin")
    assert '"b.bin" does not exist' in str(caught.value)
    assert not caught.value.retryable


def test_a_gateway_that_asks_for_a_wait_is_left_alone_and_holds_nothing_up(start):
    limited = start(Gateway(car=refuse(429, retry_after="900")))
    client = client_of(limited)
    for _ in range(2):
        with fails_with(ErrorKind.RATE_LIMITED) as caught:
            client.fetch(URI)
        assert caught.value.retry_at is not None
    assert len(limited.requests) == 1
    assert client_of(limited, start(Gateway(ROOT))).fetch(URI) == CONTENT


def test_a_lone_gateway_that_fails_once_is_asked_again(sandbox):
    uri = sandbox.content().add_file(random.Random(0).randbytes(1_000_000))
    client = blocking.ContentClient([sandbox.urls().content], config=QUICK, stall_timeout=2)
    for fault in ["503", "cut", "short", "stall", "429=1"]:
        sandbox.inject(fault, "GET /ipfs/")
        assert client.fetch(uri) == random.Random(0).randbytes(1_000_000), fault
    sandbox.inject("corrupt", "GET /ipfs/")
    with fails_with(ErrorKind.VERIFICATION):
        client.fetch(uri)


def test_a_stream_takes_constant_memory(start):
    script = """
        import resource, sys
        from walletwire import blocking

        client = blocking.ContentClient([sys.argv[1]])
        for cid in sys.argv[2:]:
            print(sum(map(len, client.stream(cid))), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    """
    leaves = [leaf(bytes([number]) * MEBIBYTE) for number in range(10)]
    files = [file(leaves * 2), file(leaves * 30)]
    with child_running(script, start(Gateway(*files)).url, *[each.cid for each in files]) as child:
        (_, small_kib), (length, large_kib) = (map(int, child.hear().split()) for _ in files)
    assert length == 300 * MEBIBYTE
    assert large_kib - small_kib < 20_000


# Providers


def router_naming(serve, *addresses):
    records = [{"Schema": "peer", "Addrs": [each], "Protocols": ["transport-ipfs-gateway-http"]} for each in addresses]
    return serve(json.dumps({"Providers": [{"ID": f"peer-{n}"} | record for n, record in enumerate(records)]}))


def test_a_provider_on_loopback_is_used_only_if_the_app_allows_it(start, serve):
    provider = start(Gateway(ROOT))
    port = provider.port
    spellings = [f"/ip4/127.0.0.1/tcp/{port}/http", f"/dns4/localhost/tcp/{port}/http"]
    spellings += [f"/ip6/::ffff:127.0.0.1/tcp/{port}/http", f"/dns4/127.1/tcp/{port}/http"]
    routers = [router_naming(serve, *spellings)]
    config = ww.HttpConfig(allow_insecure_http=True)
    with fails_with(ErrorKind.UNAVAILABLE):
        blocking.ContentClient(routers=routers, config=config).fetch(URI)
    assert provider.requests == []
    assert blocking.ContentClient(routers=routers, allow_private_providers=True).fetch(URI) == CONTENT


def test_providers_take_over_from_gateways_and_get_no_credential(start, serve):
    gateway = start(Gateway(ROOT, car=until_leaf_five(FAULTS["lies"])))
    lacking = start(Gateway())
    provider = start(Gateway(ROOT))
    router = router_naming(serve, *[f"/ip4/127.0.0.1/tcp/{each.port}/http" for each in [lacking, provider]])
    auth = {gateway.url: ww.Auth.bearer("hunter2"), router: ww.Auth.bearer("hunter2")}
    client = blocking.ContentClient([gateway.url], [router], auth=auth, allow_private_providers=True)
    assert client.fetch(URI) == CONTENT
    assert gateway.headers[0]["authorization"] == "Bearer hunter2"
    assert [headers["authorization"] for headers in provider.headers] == [None]


def test_a_fetch_asks_few_of_any_number_of_providers(start, serve):
    lacking = start(Gateway())
    addresses = [f"/ip4/127.0.0.1/tcp/{lacking.port}/http/http-path/{number}" for number in range(500)]
    lacking.answer = lambda target: lacking.requests.append(target) or Answer(status=404)
    client = blocking.ContentClient(routers=[router_naming(serve, *addresses)], allow_private_providers=True)
    with suppress(ww.WalletwireError):
        client.fetch(LEAVES[0].cid)
    assert len(lacking.requests) == 8


def test_the_routers_hear_nothing_of_a_fetch_that_a_gateway_serves(start):
    router = start(Gateway())
    assert blocking.ContentClient([start(Gateway(ROOT)).url], [router.url]).fetch(URI) == CONTENT
    assert router.headers == []
