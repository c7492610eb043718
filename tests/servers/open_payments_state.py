"""The records of an Open Payments provider, and the JSON forms that its servers share."""

import json
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime

from aiohttp import web

ASSET_CODE = "USD"
ASSET_SCALE = 2
OPENING_BALANCE = 100_000_000
LARGEST_AMOUNT = 2**64 - 1
AMOUNT_VALUE = re.compile(r"[0-9]{1,20}")
DATE_TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)")
RECEIVER = re.compile(r"https?://.+/incoming-payments/.+")


@dataclass
class Wallet:
    url: str
    name: str
    keys: list
    balance: int = OPENING_BALANCE


@dataclass
class Grant:
    # A wallet address, or the public key of a client that has none.
    client: str
    key: dict
    access: list
    subject: dict | None
    finish: dict | None
    continue_token: str
    server_nonce: str
    # One of pending, approved, denied, issued and cancelled.
    state: str = "pending"
    interact_ref: str | None = None
    next_poll: float = 0
    # Debit and receive totals, by the access item's position and the period of its interval.
    spent: dict = field(default_factory=dict)


@dataclass
class Token:
    value: str
    grant: Grant
    expires: datetime
    is_revoked: bool = False


@dataclass
class Resource:
    """A payment or a quote, with the client that created it."""

    client: str
    document: dict


class Provider:
    def __init__(self, origin, mistake, wallets):
        self.origin = origin
        self.mistake = mistake
        self.auth_url = origin + "/auth"
        self.resource_url = origin + "/op"
        self.wallets = {wallet.url: wallet for wallet in wallets}
        self.nonces = set()
        self.tokens = {}
        # Resources are keyed by URL, oldest first.
        self.incoming = {}
        self.quotes = {}
        self.outgoing = {}

    def wallet(self, url):
        if not isinstance(url, str):
            return None
        return self.wallets.get(url.removesuffix("/"))

    def amount_value(self, amount):
        check_fields(amount, ("value", "assetCode", "assetScale"))
        text = amount["value"]
        if not isinstance(text, str) or not AMOUNT_VALUE.fullmatch(text):
            raise invalid("an amount's value is a string of digits")
        if not 0 < int(text) <= LARGEST_AMOUNT:
            raise invalid("an amount is above zero and fits in 64 bits")
        if amount["assetCode"] != ASSET_CODE:
            raise invalid("the asset code is not the wallet's")
        if amount["assetScale"] != ASSET_SCALE and self.mistake != "asset_scale_unchecked":
            raise invalid("the asset scale is not the wallet's")
        return int(text)


def refusal(kind, code, description):
    body = {"error": {"code": code, "description": description}}
    return kind(text=json.dumps(body), content_type="application/json")


def invalid(description):
    return refusal(web.HTTPBadRequest, "invalid_request", description)


def check_fields(value, required, optional=None):
    """Other fields are refused only where the optional ones are listed."""
    if not isinstance(value, dict):
        raise invalid("a JSON object was expected")
    for name in required:
        if name not in value:
            raise invalid(f"{name} is missing")
    if optional is None:
        return
    for name in value:
        if name not in required and name not in optional:
            raise invalid(f"{name} is not allowed here")


async def json_object(request):
    try:
        body = json.loads(await request.read())
        # Python reads NaN and Infinity, which could not be sent back as JSON.
        json.dumps(body, allow_nan=False)
    except (ValueError, RecursionError):
        raise invalid("the body is not JSON") from None
    check_fields(body, ())
    return body


def presented_token(request):
    scheme, _, value = request.headers.get("Authorization", "").partition(" ")
    if scheme.upper() != "GNAP":
        return None
    return value


def money(value):
    return {"value": str(value), "assetCode": ASSET_CODE, "assetScale": ASSET_SCALE}


def now():
    return datetime.now(UTC)


def format_time(moment):
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def parse_time(text):
    if not isinstance(text, str) or not DATE_TIME.fullmatch(text.upper()):
        raise invalid("a time is written as in RFC 3339")
    try:
        return datetime.fromisoformat(text.upper()).astimezone(UTC)
    except (ValueError, OverflowError):
        raise invalid("there is no such time") from None


def is_expired(document):
    return "expiresAt" in document and parse_time(document["expiresAt"]) < now()
