"""What an Open Payments grant request may ask for, and how its intervals are counted."""

import calendar
import re
from datetime import timedelta

from open_payments_state import RECEIVER, check_fields, invalid, now, parse_time

MAX_ACCESS_ITEMS = 3
ACTIONS = {
    "incoming-payment": ("create", "complete", "read", "read-all", "list", "list-all"),
    "outgoing-payment": ("create", "read", "read-all", "list", "list-all"),
    "quote": ("create", "read", "read-all"),
}
PUBLIC_KEY = re.compile(r"[A-Za-z0-9_-]{43}")
URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:[!-~]+")
INTERVAL = re.compile(r"R(-1|[0-9]{0,9})/([^/]+)/([^/]+)")
DURATION = re.compile(r"P(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?")
AVERAGE_MONTH = timedelta(days=365.2425 / 12)


def matches(pattern, value):
    return isinstance(value, str) and pattern.fullmatch(value) is not None


def check_jwk(key):
    check_fields(key, ("kid", "alg", "kty", "crv", "x"))
    kind = (key["alg"], key["kty"], key["crv"], key.get("use", "sig"))
    if kind != ("EdDSA", "OKP", "Ed25519", "sig"):
        raise invalid("the key is not an Ed25519 signing key")
    if not isinstance(key["kid"], str) or not matches(PUBLIC_KEY, key["x"]):
        raise invalid("the key is malformed")


def check_access(provider, access):
    if not isinstance(access, list) or not 1 <= len(access) <= MAX_ACCESS_ITEMS:
        raise invalid("access is a list of one to three items")
    for item in access:
        check_access_item(provider, item)
        if access.count(item) > 1:
            raise invalid("an access item is repeated")


def check_access_item(provider, item):
    check_fields(item, ("type", "actions"))
    if item["type"] == "incoming-payment":
        check_fields(item, ("type", "actions"), ("identifier",))
    elif item["type"] == "outgoing-payment":
        check_fields(item, ("type", "actions", "identifier"), ("limits",))
    elif item["type"] == "quote":
        check_fields(item, ("type", "actions"), ())
    else:
        raise invalid("the access type is unknown")
    actions = item["actions"]
    if not isinstance(actions, list):
        raise invalid("actions is a list")
    for action in actions:
        if action not in ACTIONS[item["type"]] or actions.count(action) > 1:
            raise invalid("an action is unknown or repeated")
    if "identifier" in item and provider.wallet(item["identifier"]) is None:
        raise invalid("the identifier is not a wallet address of this provider")
    if "limits" in item:
        check_limits(provider, item["limits"])


def check_limits(provider, limits):
    check_fields(limits, (), ("receiver", "interval", "debitAmount", "receiveAmount"))
    if "receiver" in limits and not matches(RECEIVER, limits["receiver"]):
        raise invalid("the receiver is not an incoming payment's URL")
    for name in ("debitAmount", "receiveAmount"):
        if name in limits:
            provider.amount_value(limits[name])
    current_period(limits)


def check_subject(provider, subject):
    check_fields(subject, ("sub_ids",))
    identifiers = subject["sub_ids"]
    if not isinstance(identifiers, list) or len(identifiers) != 1:
        raise invalid("sub_ids is a list of one item")
    identifier = identifiers[0]
    check_fields(identifier, ("id", "format"))
    if identifier["format"] != "uri" or provider.wallet(identifier["id"]) is None:
        raise invalid("the subject is not a wallet address of this provider")


def check_interact(interact):
    check_fields(interact, ("start",))
    modes = interact["start"]
    if not isinstance(modes, list) or not modes or any(mode != "redirect" for mode in modes):
        raise invalid("an interaction starts with a redirect")
    if "finish" not in interact:
        return
    finish = interact["finish"]
    check_fields(finish, ("method", "uri", "nonce"))
    if finish["method"] != "redirect" or not matches(URI, finish["uri"]):
        raise invalid("an interaction finishes with a redirect to a URI")
    if not isinstance(finish["nonce"], str) or not finish["nonce"].isascii():
        raise invalid("the nonce is an ASCII string")


def parse_duration(text):
    """Months are kept apart from the rest, because their length varies."""
    match = DURATION.fullmatch(text)
    if match is None:
        raise invalid("the duration is malformed")
    years, months, weeks, days, hours, minutes, seconds = map(int, match.groups("0"))
    rest = timedelta(weeks=weeks, days=days, hours=hours, minutes=minutes, seconds=seconds)
    return 12 * years + months, rest


def periods_since(anchor, months, rest):
    def boundary(count):
        year, month = divmod(12 * anchor.year + anchor.month - 1 + count * months, 12)
        _, days_in_month = calendar.monthrange(year, month + 1)
        day = min(anchor.day, days_in_month)
        return anchor.replace(year=year, month=month + 1, day=day) + count * rest

    usual_length = months * AVERAGE_MONTH + rest
    if usual_length <= timedelta(0):
        raise invalid("the interval has no length")
    moment = now()
    # The estimate can be one out in either direction.
    count = (moment - anchor) // usual_length + 1
    while boundary(count) > moment:
        count -= 1
    return count


def current_period(limits):
    """Number the period that the present falls in, or return None if it is in none."""
    if "interval" not in limits:
        return 0
    if not matches(INTERVAL, limits["interval"]):
        raise invalid("the interval is malformed")
    repeats, first, second = limits["interval"][1:].split("/")
    try:
        if first.startswith("P"):
            # This form gives the end, so its periods are counted backwards.
            period = -1 - periods_since(parse_time(second), *parse_duration(first))
        elif second.startswith("P"):
            period = periods_since(parse_time(first), *parse_duration(second))
        else:
            start = parse_time(first)
            period = periods_since(start, 0, parse_time(second) - start)
    except (ValueError, OverflowError):
        raise invalid("the interval is out of range") from None
    is_endless = repeats in ("", "-1")
    if period < 0 or (not is_endless and period > int(repeats)):
        return None
    return period
