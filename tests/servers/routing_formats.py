"""Multibase, CIDs, peer IDs, protobuf and DAG-CBOR; bad input raises ValueError."""

import base64
import struct

BASE36 = "0123456789abcdefghijklmnopqrstuvwxyz"
BASE58 = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz"
# Decoding a number takes quadratic time, and no real identifier comes near this.
LONGEST_IDENTIFIER = 1024

IDENTITY = 0x00
SHA2_256 = 0x12
RAW = 0x55
LIBP2P_KEY = 0x72

WIRE_VARINT = 0
WIRE_64_BITS = 1
WIRE_BYTES = 2
WIRE_32_BITS = 5

CBOR_UNSIGNED = 0
CBOR_NEGATIVE = 1
CBOR_BYTES = 2
CBOR_TEXT = 3
CBOR_LIST = 4
CBOR_MAP = 5
CBOR_TAG = 6
CBOR_ARGUMENT_BYTES = {24: 1, 25: 2, 26: 4, 27: 8}
CBOR_CONSTANTS = {0xF4: False, 0xF5: True, 0xF6: None}
CBOR_DOUBLE = 0xFB
CBOR_LINK_TAG = 42
CBOR_DEEPEST = 64


class Reader:
    """A position in some bytes."""

    def __init__(self, data):
        self.data = data
        self.position = 0

    def remaining(self):
        return len(self.data) - self.position

    def take(self, count):
        if count > self.remaining():
            raise ValueError("the data ends too soon")
        start = self.position
        self.position += count
        return self.data[start : self.position]

    def varint(self):
        number = 0
        for shift in range(0, 64, 7):
            byte = self.take(1)[0]
            number |= (byte & 0x7F) << shift
            if byte < 0x80:
                return number
        raise ValueError("a varint is too long")


def encode_base58(data):
    number = int.from_bytes(data, "big")
    text = ""
    while number > 0:
        number, digit = divmod(number, len(BASE58))
        text = BASE58[digit] + text
    # Leading zero bytes add nothing to the number, so each is written as a zero digit.
    zeros = len(data) - len(data.lstrip(b"\0"))
    return BASE58[0] * zeros + text


def decode_number(text, alphabet):
    if len(text) > LONGEST_IDENTIFIER:
        raise ValueError("the identifier is too long")
    number = 0
    for character in text:
        if character not in alphabet:
            raise ValueError("a character is outside the alphabet")
        number = number * len(alphabet) + alphabet.index(character)
    zeros = len(text) - len(text.lstrip(alphabet[0]))
    length = (number.bit_length() + 7) // 8
    return bytes(zeros) + number.to_bytes(length, "big")


def padded(text, block):
    return text + "=" * (-len(text) % block)


def decode_multibase(text):
    prefix = text[:1]
    digits = text[1:]
    if prefix in ("b", "B"):
        return base64.b32decode(padded(digits, 8), casefold=True)
    if prefix in ("k", "K"):
        return decode_number(digits.lower(), BASE36)
    if prefix == "z":
        return decode_number(digits, BASE58)
    if prefix in ("f", "F"):
        return base64.b16decode(digits, casefold=True)
    if prefix == "m":
        return base64.b64decode(padded(digits, 4), validate=True)
    if prefix in ("u", "U"):
        return base64.b64decode(padded(digits, 4), altchars=b"-_", validate=True)
    raise ValueError("the multibase prefix is not known")


def encode_cid(codec, multihash):
    """A CIDv1 in base32, for a codec that fits in one byte."""
    digits = base64.b32encode(bytes([1, codec]) + multihash).decode()
    return "b" + digits.rstrip("=").lower()


def split_multihash(multihash):
    reader = Reader(multihash)
    function = reader.varint()
    digest = reader.take(reader.varint())
    if reader.remaining():
        raise ValueError("bytes follow the digest")
    return function, digest


def parse_cid_v1(text):
    """Return the codec and the multihash."""
    reader = Reader(decode_multibase(text))
    if reader.varint() != 1:
        raise ValueError("the CID is not of version 1")
    codec = reader.varint()
    multihash = reader.take(reader.remaining())
    split_multihash(multihash)
    return codec, multihash


def parse_bare_multihash(text):
    multihash = decode_number(text, BASE58)
    split_multihash(multihash)
    return multihash


def content_multihash(text):
    if text.startswith("Qm"):
        return parse_bare_multihash(text)
    _, multihash = parse_cid_v1(text)
    return multihash


def key_multihash(text):
    codec, multihash = parse_cid_v1(text)
    if codec != LIBP2P_KEY:
        raise ValueError("the CID does not name a key")
    return multihash


def is_bare_peer_id(text):
    return text.startswith(("1", "Qm"))


def peer_multihash(text):
    if is_bare_peer_id(text):
        return parse_bare_multihash(text)
    return key_multihash(text)


def parse_protobuf(data):
    """Numbers and bytes by field number; the last of a repeated field wins."""
    reader = Reader(data)
    fields = {}
    while reader.remaining():
        number, wire_type = divmod(reader.varint(), 8)
        if wire_type == WIRE_VARINT:
            fields[number] = reader.varint()
        elif wire_type == WIRE_BYTES:
            fields[number] = reader.take(reader.varint())
        elif wire_type == WIRE_64_BITS:
            reader.take(8)
        elif wire_type == WIRE_32_BITS:
            reader.take(4)
        else:
            raise ValueError("a protobuf wire type is not known")
    return fields


def read_cbor_argument(reader, short_argument):
    if short_argument < min(CBOR_ARGUMENT_BYTES):
        return short_argument
    if short_argument not in CBOR_ARGUMENT_BYTES:
        raise ValueError("DAG-CBOR needs definite lengths")
    return int.from_bytes(reader.take(CBOR_ARGUMENT_BYTES[short_argument]), "big")


def read_cbor_map(reader, count, depth):
    entries = {}
    for _ in range(count):
        key = read_cbor(reader, depth + 1)
        if not isinstance(key, str) or key in entries:
            raise ValueError("DAG-CBOR needs distinct text keys")
        entries[key] = read_cbor(reader, depth + 1)
    return entries


def read_cbor(reader, depth):
    if depth > CBOR_DEEPEST:
        raise ValueError("the CBOR is nested too deeply")
    head = reader.take(1)[0]
    if head in CBOR_CONSTANTS:
        return CBOR_CONSTANTS[head]
    if head == CBOR_DOUBLE:
        return struct.unpack(">d", reader.take(8))[0]
    kind, short_argument = divmod(head, 32)
    argument = read_cbor_argument(reader, short_argument)
    if kind == CBOR_UNSIGNED:
        return argument
    if kind == CBOR_NEGATIVE:
        return -1 - argument
    if kind == CBOR_BYTES:
        return reader.take(argument)
    if kind == CBOR_TEXT:
        return reader.take(argument).decode()
    if kind == CBOR_LIST:
        return [read_cbor(reader, depth + 1) for _ in range(argument)]
    if kind == CBOR_MAP:
        return read_cbor_map(reader, argument, depth)
    if kind == CBOR_TAG and argument == CBOR_LINK_TAG:
        # Wrapped, so that a link cannot pass for plain bytes.
        return ("link", read_cbor(reader, depth + 1))
    raise ValueError("the item is not allowed in DAG-CBOR")


def parse_cbor(data):
    reader = Reader(data)
    document = read_cbor(reader, 0)
    if reader.remaining():
        raise ValueError("bytes follow the CBOR document")
    return document
