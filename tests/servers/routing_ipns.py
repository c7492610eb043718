"""Verification of IPNS records for Ed25519 names; a bad record raises ValueError."""

import re
import time
from collections import namedtuple
from datetime import datetime

import routing_formats as formats
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

LARGEST_RECORD = 10 * 1024
SIGNATURE_PREFIX = b"ipns-signature:"
END_OF_LIFE = 0
RFC_3339 = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)"
# The last second that an HTTP date can express.
END_OF_YEAR_9999 = 253402300799

# Field numbers of a serialized key, and the one type of key supported.
KEY_TYPE = 1
KEY_DATA = 2
ED25519 = 1

# Field numbers of a record.
VALUE = 1
SIGNATURE_V1 = 2
PUBLIC_KEY = 7
SIGNATURE_V2 = 8
DATA = 9

# Each signed field, with its type and the field number of its unsigned legacy copy.
SIGNED_FIELDS = (
    ("Value", bytes, VALUE),
    ("ValidityType", int, 3),
    ("Validity", bytes, 4),
    ("Sequence", int, 5),
    ("TTL", int, 6),
)

Record = namedtuple("Record", ["body", "sequence", "expires", "ttl_nanoseconds"])


def bytes_field(fields, number):
    value = fields.get(number, b"")
    if not isinstance(value, bytes):
        raise ValueError(f"field {number} does not hold bytes")
    return value


def public_key(name, entry, mistake):
    function, serialized = formats.split_multihash(name)
    if function != formats.IDENTITY:
        raise ValueError("only names with an inlined key are supported")
    enclosed = bytes_field(entry, PUBLIC_KEY)
    if enclosed:
        if enclosed != serialized and mistake != "enclosed_key_trusted":
            raise ValueError("the enclosed key is not the name's")
        serialized = enclosed
    key = formats.parse_protobuf(serialized)
    if key.get(KEY_TYPE) != ED25519:
        raise ValueError("only Ed25519 keys are supported")
    return Ed25519PublicKey.from_public_bytes(bytes_field(key, KEY_DATA))


def signed_document(data):
    document = formats.parse_cbor(data)
    if not isinstance(document, dict):
        raise ValueError("the signed data is not a map")
    for name, kind, _ in SIGNED_FIELDS:
        value = document.get(name)
        # isinstance would take true and false for numbers.
        if type(value) is not kind:
            raise ValueError(f"{name} is missing or of the wrong type")
        if kind is int and value < 0:
            raise ValueError(f"{name} is negative")
    return document


def check_legacy_copies(entry, document):
    if SIGNATURE_V1 not in entry and VALUE not in entry:
        return
    for name, kind, number in SIGNED_FIELDS:
        # In protobuf, a field that is absent reads as zero or as empty.
        copy = entry.get(number, kind())
        if copy != document[name]:
            raise ValueError(f"the legacy copy of {name} differs from the signed one")


def expiry(document):
    if document["ValidityType"] != END_OF_LIFE:
        raise ValueError("the validity type is not known")
    text = document["Validity"].decode("ascii").upper()
    # fromisoformat alone takes many forms that RFC 3339 does not.
    if not re.fullmatch(RFC_3339, text):
        raise ValueError("the validity is not an RFC 3339 time")
    return min(datetime.fromisoformat(text).timestamp(), END_OF_YEAR_9999)


def is_live(record, mistake):
    if mistake == "expiry_not_checked":
        return True
    return record.expires > time.time()


def verify(name, body, mistake):
    """The record in body, if it is valid for the name, which is a multihash."""
    if len(body) > LARGEST_RECORD:
        raise ValueError("the record is too large")
    entry = formats.parse_protobuf(body)
    signature = bytes_field(entry, SIGNATURE_V2)
    data = bytes_field(entry, DATA)
    if not signature or not data:
        raise ValueError("the record lacks signatureV2 or data")
    key = public_key(name, entry, mistake)
    document = signed_document(data)
    try:
        key.verify(signature, SIGNATURE_PREFIX + data)
    except InvalidSignature as error:
        raise ValueError("the signature is wrong") from error
    if mistake != "legacy_copies_not_compared":
        check_legacy_copies(entry, document)
    record = Record(body, document["Sequence"], expiry(document), document["TTL"])
    if not is_live(record, mistake):
        raise ValueError("the record has expired")
    return record
