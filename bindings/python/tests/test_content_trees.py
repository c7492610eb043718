"""URIs as tokens hold them, trees that are odd or hostile, and saving."""

import json
import os

import pytest
from dags import DAG_CBOR, DAG_PB, Gateway, Node, dag_pb, directory, file, leaf, protobuf, shard
from wallet_app import fails_with

import walletwire as ww
from walletwire import ContentKind, ErrorKind, Limit, blocking

NAMES = ["image.png", "Token #1.png", "#2.png", "why?.txt", "a%2Cb+c.txt", "é ü.txt"]
ROOT = directory({name: leaf(name.encode()) for name in NAMES} | {"sub": directory({"x": leaf(b"x")})})
CID = ROOT.cid
VERSION_0 = "QmYhmPjhFjYFyaoiuNzYv8WGavpSRDwdHWe5B4M5du5Rtk"


@pytest.fixture
def client_for(start):
    def make(*roots, **options):
        client_for.gateway = start(Gateway(*roots))
        return blocking.ContentClient([client_for.gateway.url + "/ipfs/"], **options)

    client_for = make
    return make


@pytest.mark.parametrize(
    "uri",
    [
        f"ipfs://{CID}/image.png",
        f"ipfs://ipfs/{CID}/image.png",
        f"IPFS://{CID.upper()}/image.png",
        f"ipfs://ipfs://{CID}//image.png",
        f"ipfs:{CID}/image.png",
        f"dweb:/ipfs/{CID}/image.png",
        f"/ipfs/{CID}/sub/../image.png?filename=a.png#top",
        f" {CID}/./image.png\n\0\0",
        f"https://dead.example/ipfs/{CID}/image.png",
        f"https://dead.example:8080/api/ipfs/{CID}/%69mage.png?token=1",
        f"https://{CID}.ipfs.dead.example/image.png",
        f"ipfs://https://dead.example/ipfs/{CID}/image.png",
        f"0xe301{ROOT.entries['image.png'].binary.hex()}",
    ],
)
def test_each_form_of_uri_is_read(client_for, uri):
    assert client_for(ROOT).fetch(uri) == b"image.png"


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("Token #1.png", "Token #1.png"),
        ("Token%20%231.png", "Token #1.png"),
        ("#2.png", "#2.png"),
        ("why?.txt", "why?.txt"),
        ("a%252Cb+c.txt", "a%2Cb+c.txt"),
        ("%C3%A9 ü.txt", "é ü.txt"),
    ],
)
def test_odd_names_are_found_and_escapes_are_read_once(client_for, written, name):
    assert client_for(ROOT).fetch(f"ipfs://{CID}/{written}") == name.encode()


@pytest.mark.parametrize(
    ("uri", "cause"),
    [
        ("", "does not name IPFS content"),
        ("https://a.example/1.json?key=hunter2", "does not name IPFS content"),
        ("ar://abc", "does not name IPFS content"),
        (f"ipfs://{VERSION_0.lower()}", "lower case"),
        (f"ipfs://{CID[:-1]}", "is not a CID"),
        (f"ipfs://{CID}/../{CID}", "leaves its root"),
        (f"ipfs://{CID}/%2e%2e/x", "leaves its root"),
        ("0xe40101", "not an ENS content hash"),
        ("ipns://not a name", "neither an IPNS key nor a domain"),
    ],
)
def test_what_names_no_content_is_refused_with_the_cause_and_no_request(client_for, uri, cause):
    with fails_with(ErrorKind.INVALID_ARGUMENT) as caught:
        client_for().fetch(uri)
    assert cause in str(caught.value)
    assert "hunter2" not in str(caught.value)
    assert client_for.gateway.requests == []


def test_no_gateway_is_built_in():
    with fails_with(ErrorKind.INVALID_ARGUMENT) as caught:
        blocking.ContentClient()
    assert "none is built in" in str(caught.value)


def test_a_directory_is_listed_and_described_but_not_fetched(client_for):
    client = client_for(ROOT)
    assert [entry.name for entry in client.list(CID)] == [*NAMES, "sub"]
    assert client.fetch(next(iter(client.list(f"{CID}/sub"))).cid) == b"x"
    assert client.info(CID) == ww.ContentInfo(cid=CID, kind=ContentKind.DIRECTORY, size=None)
    assert client.info(f"{CID}/image.png").size == 9
    with fails_with(ErrorKind.INVALID_ARGUMENT):
        client.fetch(CID)
    with fails_with(ErrorKind.INVALID_ARGUMENT):
        list(client.list(f"{CID}/image.png"))


def test_of_two_equal_names_the_first_counts_and_any_bytes_can_be_a_name(client_for):
    first = leaf(b"first")
    root = directory([("a", first), ("a", leaf(b"second")), (b"\xff/", leaf(b"odd"))])
    client = client_for(root)
    assert client.fetch(f"{root.cid}/a") == b"first"
    assert [entry.name for entry in client.list(root.cid)] == ["a", "\ufffd/"]
    assert client.fetch(f"{root.cid}/%ff%2F") == b"odd"


def test_a_path_leads_through_a_cbor_document(client_for):
    metadata = leaf(b"{}")
    link = b"\xd8\x2a\x58" + bytes([len(metadata.binary) + 1]) + b"\0" + metadata.binary
    root = Node(b"\xa2dtypecnftmmetadata.json" + link, DAG_CBOR, entries={"metadata.json": metadata})
    client = client_for(root)
    assert client.fetch(f"ipfs://{root.cid}/metadata.json") == b"{}"
    with fails_with(ErrorKind.NOT_FOUND):
        client.fetch(f"ipfs://{root.cid}/other.json")


def test_every_range_is_that_part_of_the_file(client_for):
    inner = file([leaf(b"ef"), leaf(b""), leaf(b"g", function=0x00)], data=b"cd")
    root = file([inner, file([]), leaf(b"hi", function=0x13), leaf(b"j", function=0xB220)], data=b"ab")
    client = client_for(root)
    for offset in range(12):
        for length in [0, 1, 3, None]:
            assert client.fetch(root.cid, offset=offset, length=length) == b"abcdefghij"[offset:][:length]


ONE = leaf(b"x")
MALFORMED = {
    "a part of another size": file([ONE], sizes=[2]),
    "a size that is not the sum": file([ONE], size=2),
    "fewer sizes than parts": file([ONE, ONE], sizes=[1]),
    "sizes that overflow": file([ONE, ONE], sizes=[2**63, 2**63], size=0),
    "a directory as a part": file([Node(directory({}).data, DAG_PB, size=1)]),
    "a part with a name": Node(dag_pb([(b"a", ONE)], protobuf(1, 2) + protobuf(4, 1)), DAG_PB),
    "no protobuf": Node(b"\xff\xff", DAG_PB),
    "no data": Node(b"", DAG_PB),
    "too much inline": leaf(bytes(129), function=0x00),
    "an odd fanout": shard({}, fanout=100),
    "a link in no bucket": shard({"ZZa": ONE}),
}


@pytest.mark.parametrize("name", MALFORMED)
def test_malformed_content_is_named_as_that_and_not_asked_for_again(client_for, name):
    with fails_with(ErrorKind.DECODE) as caught:
        client_for(MALFORMED[name]).fetch(MALFORMED[name].cid)
    assert "the content is malformed" in str(caught.value)
    assert len(client_for.gateway.requests) <= 1


@pytest.mark.parametrize("node", [leaf(b"x", function=0x11), leaf(b"x", digest_bytes=4)], ids=["SHA-1", "cut short"])
def test_a_hash_that_proves_too_little_is_refused(client_for, node):
    with fails_with(ErrorKind.UNSUPPORTED):
        client_for(node).fetch(node.cid)


def test_a_listing_gives_no_name_that_a_path_cannot_reach(client_for):
    # The hash of this name starts 006e.
    inner = shard({"6E470.txt": ONE})
    root = shard({"00": inner})
    client = client_for(root)
    assert [entry.name for entry in client.list(root.cid)] == ["470.txt"]
    assert client.fetch(f"{root.cid}/470.txt") == b"x"
    with fails_with(ErrorKind.DECODE):
        list(client.list(inner.cid))


def repeated(node, times, levels):
    for _ in range(levels):
        node = file([node] * times)
    return node


def limit_of(call):
    with fails_with(ErrorKind.LIMIT_EXCEEDED) as caught:
        call()
    return caught.value.limit


def test_a_few_blocks_that_stand_for_a_huge_file_fail_at_the_root(client_for, tmp_path):
    bomb = repeated(ONE, 100, 9)
    client = client_for(bomb)
    assert limit_of(lambda: client.fetch(bomb.cid)) == Limit.FETCH_BYTES
    assert limit_of(lambda: next(iter(client.stream(bomb.cid)))) == Limit.STREAM_BYTES
    assert limit_of(lambda: client.save(bomb.cid, tmp_path / "bomb")) == Limit.STREAM_BYTES
    assert os.listdir(tmp_path) == []
    assert client.fetch(bomb.cid, offset=10**18 - 2) == b"xx"
    unbounded = client_for(bomb, max_stream_bytes=10**18)
    assert limit_of(lambda: next(iter(unbounded.stream(bomb.cid)))) == Limit.BLOCKS


def test_the_blocks_that_are_visited_and_the_depth_have_limits(client_for):
    many = repeated(ONE, 100, 3)
    assert limit_of(lambda: client_for(many, max_blocks=5_000).fetch(many.cid)) == Limit.BLOCKS
    deep = repeated(ONE, 1, 65)
    client = client_for(deep)
    assert limit_of(lambda: client.fetch(deep.cid)) == Limit.DEPTH
    assert client.fetch(deep.parts[0].cid) == b"x"

    empty_shards = shard({})
    for _ in range(7):
        empty_shards = shard({f"{number:02X}": empty_shards for number in range(256)})
    assert limit_of(lambda: list(client_for(empty_shards, max_blocks=2_000).list(empty_shards.cid))) == Limit.BLOCKS


def test_a_file_is_saved_whole_with_progress_or_not_at_all(sandbox, tmp_path):
    content = os.urandom(1_000_000)
    uri = sandbox.content().add_file(content)
    client = blocking.ContentClient([sandbox.urls().content])
    target = tmp_path / "picture"
    target.write_bytes(b"old")
    sandbox.inject("corrupt", "GET /ipfs/")
    with fails_with(ErrorKind.VERIFICATION):
        client.save(uri, target)
    assert (os.listdir(tmp_path), target.read_bytes()) == (["picture"], b"old")

    progress = []
    assert client.save(uri, target, progress=progress.append) == len(content)
    assert (os.listdir(tmp_path), target.read_bytes()) == (["picture"], content)
    assert progress[-1] == ww.SaveProgress(done=len(content), total=len(content))
    with fails_with(ErrorKind.STORAGE):
        client.save(uri, tmp_path / "no folder" / "picture")
    with fails_with(ErrorKind.INVALID_ARGUMENT):
        client.save(uri, tmp_path)


async def test_a_tokens_picture_comes_from_the_sandboxs_provider(sandbox):
    client = ww.ContentClient(routers=[sandbox.urls().routing], allow_private_providers=True)
    metadata = json.loads(await client.fetch(sandbox.content().token_uri()))
    assert b"".join([piece async for piece in client.stream(metadata["image"])]).startswith(b"<svg")
