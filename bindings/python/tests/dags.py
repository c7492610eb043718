"""Blocks made by hand, right or wrong, and a gateway whose every reply a test can change."""

import base64
import hashlib
import threading
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

RAW, DAG_PB, DAG_CBOR = 0x55, 0x70, 0x71
CAR, BLOCK = "application/vnd.ipld.car", "application/vnd.ipld.raw"
HASHES = {
    0x00: lambda data: data,
    0x11: lambda data: hashlib.sha1(data).digest(),
    0x12: lambda data: hashlib.sha256(data).digest(),
    0x13: lambda data: hashlib.sha512(data).digest(),
    0xB220: lambda data: hashlib.blake2b(data, digest_size=32).digest(),
}


def varint(number):
    encoded = bytearray()
    while number >= 0x80:
        encoded.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*encoded, number])


def protobuf(number, value):
    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    return varint(number << 3 | 2) + varint(len(value)) + value


@dataclass(eq=False)
class Node:
    data: bytes
    codec: int = RAW
    size: int = 0
    parts: list = field(default_factory=list)
    entries: dict = field(default_factory=dict)
    function: int = 0x12
    digest_bytes: int | None = None

    def __post_init__(self):
        digest = HASHES[self.function](self.data)[: self.digest_bytes]
        self.binary = varint(1) + varint(self.codec) + varint(self.function) + varint(len(digest)) + digest
        self.cid = "b" + base64.b32encode(self.binary).decode().lower().rstrip("=")

    def blocks_from(self, offset=0):
        """Of a file, depth first."""
        yield self
        for part in self.parts:
            if offset < part.size:
                yield from part.blocks_from(offset)
            offset = max(offset - part.size, 0)


def leaf(data, **options):
    return Node(data, size=len(data), **options)


def dag_pb(links, unixfs):
    return b"".join(protobuf(2, protobuf(1, node.binary) + protobuf(2, name)) for name, node in links) + protobuf(
        1, unixfs
    )


def file(parts, data=b"", sizes=None, size=None):
    sizes = [part.size for part in parts] if sizes is None else sizes
    size = len(data) + sum(sizes) if size is None else size
    unixfs = protobuf(1, 2) + protobuf(2, data) + protobuf(3, size) + b"".join(protobuf(4, each) for each in sizes)
    return Node(dag_pb([(b"", part) for part in parts], unixfs), DAG_PB, size, parts=parts)


def directory(entries):
    pairs = list(entries.items()) if isinstance(entries, dict) else entries
    links = [(name if isinstance(name, bytes) else name.encode(), node) for name, node in pairs]
    return Node(dag_pb(links, protobuf(1, 1)), DAG_PB, entries=dict(reversed(pairs)))


def shard(links, fanout=256):
    unixfs = protobuf(1, 5) + protobuf(5, 0x22) + protobuf(6, fanout)
    return Node(dag_pb([(name.encode(), node) for name, node in links.items()], unixfs), DAG_PB, entries=links)


def section(node, data=None):
    body = node.binary + (node.data if data is None else data)
    return varint(len(body)) + body


def car(nodes):
    header = b"\xa2eroots\x80gversion\x01"
    yield varint(len(header)) + header
    for node in nodes:
        yield node if isinstance(node, bytes) else section(node)


@dataclass
class Answer:
    """The connection closes after the `pieces`, which is a clean end."""

    pieces: object = ()
    media_type: str = CAR
    status: int = 200
    headers: dict = field(default_factory=dict)


class Gateway:
    """`car` is given the blocks that an honest gateway would send, and `block` the one block or None."""

    def __init__(self, *roots, car=None, block=None):
        self.nodes = {}
        for root in roots:
            self.add(root)
        self.car = car or honest_car
        self.block = block or honest_block
        self.requests = []
        self.headers = []
        self.is_closing = threading.Event()
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.server.gateway = self
        self.port = self.server.server_port
        self.url = f"http://127.0.0.1:{self.port}"
        threading.Thread(target=self.server.serve_forever, args=[0.01], daemon=True).start()

    def add(self, node):
        if node.cid not in self.nodes:
            self.nodes[node.cid] = node
            for child in [*node.parts, *node.entries.values()]:
                self.add(child)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.is_closing.set()
        self.server.shutdown()
        self.server.server_close()

    def answer(self, target):
        url = urlsplit(target)
        query = {name: values[0] for name, values in parse_qs(url.query).items()}
        _, _, cid, *path = url.path.split("/")
        self.requests.append(query | {"cid": cid})
        node = self.nodes.get(cid)
        if query["format"] == "car":
            return self.car(self.walk(node, path, int(query.get("entity-bytes", "0").partition(":")[0])))
        return self.block(node)

    def walk(self, node, path, offset):
        for name in path:
            if node is None:
                return
            yield node
            node = node.entries.get(unquote(name))
        if node is not None:
            yield from node.blocks_from(offset)

    def formats(self):
        return [request["format"] for request in self.requests]


def honest_car(nodes):
    return Answer(car(nodes))


def honest_block(node):
    return Answer([node.data], BLOCK) if node else Answer(status=404)


def refuse(status, **headers):
    return lambda _: Answer(status=status, headers={name.replace("_", "-"): text for name, text in headers.items()})


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        gateway = self.server.gateway
        gateway.headers.append(self.headers)
        answer = gateway.answer(self.path)
        try:
            self.send_response(answer.status)
            for name, text in ({"content-type": answer.media_type} | answer.headers).items():
                self.send_header(name, text)
            self.end_headers()
            for piece in answer.pieces:
                if gateway.is_closing.is_set():
                    return
                self.wfile.write(piece)
        except ConnectionError:
            pass

    def log_message(self, *_):
        pass
