"""Version 0 orders: their fields, hash and signature, and the ones a relayer starts with."""

import time

import relayer_signing as signing
from relayer_requests import (
    check_address,
    check_integer,
    check_object,
    check_uint,
    check_word,
    required_fields,
)

EXCHANGE = "0x12459c951127e0c374ff9105dda097662a027093"
FEE_RECIPIENT = signing.sample_address("fee recipient")
RESERVED_TAKER = signing.sample_address("reserved taker")
GOLD = signing.sample_address("gold")
SILVER = signing.sample_address("silver")
COPPER = signing.sample_address("copper")
MARKETS = ((GOLD, SILVER), (COPPER, SILVER))

TOKEN_UNIT = 10**18
FEE_UNIT = 10**15
DAY = 24 * 60 * 60

# Both in the order in which they are hashed.
ADDRESS_FIELDS = (
    "exchangeContractAddress",
    "maker",
    "taker",
    "makerTokenAddress",
    "takerTokenAddress",
    "feeRecipient",
)
NUMBER_FIELDS = (
    "makerTokenAmount",
    "takerTokenAmount",
    "makerFee",
    "takerFee",
    "expirationUnixTimestampSec",
    "salt",
)
FEE_FIELDS = ("feeRecipient", "makerFee", "takerFee")

# Maker amount, taker amount, maker fee, taker fee, days to live. The rows are out of
# order and three share a price, so that every sorting rule has work to do.
SAMPLE_TERMS = (
    (10, 35, 1, 1, 40),
    (10, 25, 0, 5, 30),
    (4, 48, 0, 0, 35),
    (20, 50, 2, 1, 60),
    (10, 21, 3, 3, 45),
    (2, 5, 1, 2, 50),
)


def check_signature(field, value):
    check_object(field, value)
    required_fields(value, {"v": check_integer, "r": check_word, "s": check_word})


UNSIGNED_CHECKS = {
    **dict.fromkeys(ADDRESS_FIELDS, check_address),
    **dict.fromkeys(NUMBER_FIELDS, check_uint),
}
ORDER_CHECKS = {**UNSIGNED_CHECKS, "ecSignature": check_signature}
FEE_REQUEST_CHECKS = {name: check for name, check in UNSIGNED_CHECKS.items() if name not in FEE_FIELDS}


def order_hash(order):
    packed = b""
    for name in ADDRESS_FIELDS:
        packed += signing.from_hex(order[name])
    for name in NUMBER_FIELDS:
        packed += signing.word(order[name])
    return signing.keccak(packed)


def signer(order):
    signature = order["ecSignature"]
    digest = signing.prefixed(order_hash(order))
    r = signing.from_hex(signature["r"])
    s = signing.from_hex(signature["s"])
    return signing.recover(digest, signature["v"], r, s)


def is_open(order):
    """Whether it could be filled, as far as one can tell without a chain."""
    if int(order["makerTokenAmount"]) == 0 or int(order["takerTokenAmount"]) == 0:
        return False
    return int(order["expirationUnixTimestampSec"]) > time.time()


def sample_order(number, maker_token, taker_token, terms):
    maker_amount, taker_amount, maker_fee, taker_fee, days = terms
    key = signing.sample_key(f"maker {number % 3}")
    salt = signing.keccak(f"salt {number}".encode())
    order = {
        "exchangeContractAddress": EXCHANGE,
        "maker": signing.address_of(key.public_key),
        "taker": signing.ZERO_ADDRESS,
        "makerTokenAddress": maker_token,
        "takerTokenAddress": taker_token,
        "feeRecipient": FEE_RECIPIENT,
        "makerTokenAmount": str(maker_amount * TOKEN_UNIT),
        "takerTokenAmount": str(taker_amount * TOKEN_UNIT),
        "makerFee": str(maker_fee * FEE_UNIT),
        "takerFee": str(taker_fee * FEE_UNIT),
        "expirationUnixTimestampSec": str(int(time.time()) + days * DAY),
        "salt": str(int.from_bytes(salt, "big")),
    }
    if number % 5 == 4:
        order["taker"] = RESERVED_TAKER
    v, r, s = signing.sign(key, signing.prefixed(order_hash(order)))
    order["ecSignature"] = {"v": v, "r": signing.to_hex(r), "s": signing.to_hex(s)}
    return order


def sample_orders():
    orders = []
    for base, quote in MARKETS:
        for terms in SAMPLE_TERMS:
            orders.append(sample_order(len(orders), base, quote, terms))
            orders.append(sample_order(len(orders), quote, base, terms))
    return orders
