"""Verification of RFC 9421 Ed25519 signatures and RFC 9530 content digests."""

import base64
import hashlib
import re
import time
from urllib.parse import urlsplit

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

MAX_AGE_SECONDS = 300
MAX_CLOCK_LEAD_SECONDS = 60
DIGESTS = {"sha-256": hashlib.sha256, "sha-512": hashlib.sha512}

# The part of the structured field grammar (RFC 8941) that these headers need.
KEY = r"[a-z*][a-z0-9_.*-]*"
STRING = r'"(?:[ !#-\[\]-~]|\\["\\])*"'
PARAMETER = rf"; *({KEY})=({STRING}|-?[0-9]{{1,15}})"
MEMBER = re.compile(rf'(?:{STRING}|[^,"])+')
SIGNATURE_INPUT = re.compile(rf"\(((?: *{STRING})*) *\)((?:{PARAMETER})*)")
BYTES = re.compile(r":([A-Za-z0-9+/]*)=*:")


class SignatureError(Exception):
    """The request does not prove that it comes from the holder of a key."""


def header(request, name):
    return ", ".join(value.strip() for value in request.headers.getall(name, []))


def dictionary(request, name):
    members = {}
    for member in MEMBER.findall(header(request, name)):
        key, _, value = member.strip().partition("=")
        members[key] = value
    return members


def byte_sequence(text):
    match = BYTES.fullmatch(text)
    if match is None:
        raise SignatureError("a byte sequence is malformed")
    try:
        return base64.b64decode(match[1] + "==")
    except ValueError:
        raise SignatureError("a byte sequence is malformed") from None


def unquoted(text):
    if not text.startswith('"'):
        return None
    return re.sub(r"\\(.)", r"\1", text[1:-1])


def component_value(origin, request, name):
    # The configured origin is used, since the sender controls the Host header.
    address = urlsplit(origin)
    path, _, query = request.raw_path.partition("?")
    derived = {
        "@method": request.method,
        "@target-uri": origin + request.raw_path,
        "@authority": address.netloc,
        "@scheme": address.scheme,
        "@request-target": request.raw_path,
        "@path": path,
        "@query": "?" + query,
    }
    if name in derived:
        return derived[name]
    if name != name.lower() or name not in request.headers:
        raise SignatureError(f"the request has no component {name}")
    return header(request, name)


def check_digest(provider, request, body):
    if not body and "Content-Digest" not in request.headers:
        return
    claims = dictionary(request, "Content-Digest")
    algorithms = [name for name in claims if name in DIGESTS]
    if not algorithms:
        raise SignatureError("a SHA-256 or SHA-512 content digest is needed")
    if provider.mistake == "digest_not_compared":
        return
    for name in algorithms:
        if byte_sequence(claims[name]) != DIGESTS[name](body).digest():
            raise SignatureError("the content digest is not that of the body")


def check_coverage(provider, request, body, components):
    required = ["@method", "@target-uri"]
    if "Authorization" in request.headers and provider.mistake != "token_need_not_be_signed":
        required.append("authorization")
    if body:
        required.append("content-digest")
    for name in required:
        if name not in components:
            raise SignatureError(f"the signature does not cover {name}")
    if len(set(components)) != len(components):
        raise SignatureError("a component is covered twice")


def check_times(provider, parameters):
    now = time.time()
    try:
        age = now - int(parameters["created"])
        is_expired = "expires" in parameters and int(parameters["expires"]) < now
    except (KeyError, ValueError):
        raise SignatureError("the signature's times are missing or malformed") from None
    if is_expired:
        raise SignatureError("the signature has expired")
    if age < -MAX_CLOCK_LEAD_SECONDS:
        raise SignatureError("the signature is dated in the future")
    if age > MAX_AGE_SECONDS and provider.mistake != "old_signatures_accepted":
        raise SignatureError("the signature is too old")


def signature_base(origin, request, components, parameters):
    lines = [f'"{name}": {component_value(origin, request, name)}' for name in components]
    names = " ".join(f'"{name}"' for name in components)
    suffix = "".join(f";{name}={value}" for name, value in parameters.items())
    lines.append(f'"@signature-params": ({names}){suffix}')
    return "\n".join(lines)


def verify_one(provider, request, body, keys, description, signature):
    match = SIGNATURE_INPUT.fullmatch(description)
    if match is None:
        raise SignatureError("Signature-Input is malformed")
    components = [unquoted(name) for name in re.findall(STRING, match[1])]
    parameters = dict(re.findall(PARAMETER, match[2]))
    check_coverage(provider, request, body, components)
    check_times(provider, parameters)
    if unquoted(parameters.get("alg", '"ed25519"')) != "ed25519":
        raise SignatureError("the algorithm is not the key's")
    key_id = unquoted(parameters.get("keyid", ""))
    key = next((key for key in keys if key["kid"] == key_id), None)
    if key is None:
        raise SignatureError("keyid names no key of this client")
    base = signature_base(provider.origin, request, components, parameters)
    try:
        raw_key = base64.urlsafe_b64decode(key["x"] + "=")
        public_key = Ed25519PublicKey.from_public_bytes(raw_key)
        public_key.verify(byte_sequence(signature), base.encode("ascii"))
    except (InvalidSignature, ValueError):
        raise SignatureError("the signature does not verify") from None
    if "nonce" in parameters:
        use = (key["x"], parameters["nonce"])
        if use in provider.nonces:
            raise SignatureError("the nonce has been used")
        provider.nonces.add(use)
    return key


def verify(provider, request, body, keys):
    """Return the one of `keys` that signed the request."""
    check_digest(provider, request, body)
    signatures = dictionary(request, "Signature")
    failure = SignatureError("the request is not signed")
    # A proxy may have added signatures of its own, so one good one is enough.
    for label, description in dictionary(request, "Signature-Input").items():
        try:
            signature = signatures.get(label, "")
            return verify_one(provider, request, body, keys, description, signature)
        except SignatureError as error:
            failure = error
    raise failure
