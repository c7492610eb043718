"""Version 3 orders: their fields, hash and signature, and the ones a relayer starts with."""

import time

import relayer_signing as signing
from relayer_requests import (
    OUT_OF_RANGE,
    check_address,
    check_bytes,
    check_integer,
    check_uint,
    invalid,
)

CHAIN_ID = 1
EXCHANGE = "0x61935cbdd02287b511119ddb11aeb42f1593b7ef"
ERC20_PROXY = "0xf47261b0"
ERC721_PROXY = "0x02571792"
PROXY_ID_BYTES = 4

# The last byte of a signature. The other types can be judged only by a chain.
EIP712 = 2
ETH_SIGN = 3
SIGNATURE_BYTES = 66

TOKEN_UNIT = 10**18
FEE_UNIT = 10**15
DAY = 24 * 60 * 60

# All three in the order in which they are hashed.
ADDRESS_FIELDS = ("makerAddress", "takerAddress", "feeRecipientAddress", "senderAddress")
NUMBER_FIELDS = (
    "makerAssetAmount",
    "takerAssetAmount",
    "makerFee",
    "takerFee",
    "expirationTimeSeconds",
    "salt",
)
BYTES_FIELDS = ("makerAssetData", "takerAssetData", "makerFeeAssetData", "takerFeeAssetData")

DOMAIN_TYPE = signing.from_hex("8b73c3c69bb8fe3d512ecc4cf759cc79239f7b179b0ffacaa9a75d522b39400f")
ORDER_TYPE = signing.from_hex("f80322eb8376aafb64eadf8f0d7623f22130fd9491a221e902b713cb984a7534")
DOMAIN_START = DOMAIN_TYPE + signing.keccak(b"0x Protocol") + signing.keccak(b"3.0.0")


def address_word(address):
    return signing.word(int(address, 16))


def erc20(address):
    return ERC20_PROXY + address_word(address).hex()


def erc721(address, token_id):
    return ERC721_PROXY + address_word(address).hex() + signing.word(token_id).hex()


FEE_RECIPIENTS = (signing.sample_address("fees 0"), signing.sample_address("fees 1"))
RESERVED_TAKER = signing.sample_address("reserved taker")
RESERVED_SENDER = signing.sample_address("reserved sender")
GOLD = erc20(signing.sample_address("gold"))
SILVER = erc20(signing.sample_address("silver"))
COPPER = erc20(signing.sample_address("copper"))
PAINTING = erc721(signing.sample_address("paintings"), 7)
MARKETS = ((GOLD, SILVER), (COPPER, SILVER))

# Maker amount, taker amount, taker fee, days to live. The rows are out of order and
# three share a price, so that every sorting rule has work to do.
SAMPLE_TERMS = (
    (10 * TOKEN_UNIT, 29 * TOKEN_UNIT, 0, 40),
    (2 * TOKEN_UNIT, 5 * TOKEN_UNIT, 2, 30),
    (4 * TOKEN_UNIT, 48 * TOKEN_UNIT, 0, 35),
    (10 * TOKEN_UNIT, 25 * TOKEN_UNIT, 3, 60),
    (10 * TOKEN_UNIT, 21 * TOKEN_UNIT, 9, 45),
    (20 * TOKEN_UNIT, 50 * TOKEN_UNIT, 6, 50),
)
PAINTING_ASK = (1, 90 * TOKEN_UNIT, 1, 30)
PAINTING_BID = (70 * TOKEN_UNIT, 1, 1, 30)


def check_chain_id(field, value):
    check_integer(field, value)
    if not 0 <= value <= signing.LARGEST_UINT:
        raise invalid(field, OUT_OF_RANGE, "Does not fit in 256 unsigned bits")


ORDER_CHECKS = {
    "chainId": check_chain_id,
    "exchangeAddress": check_address,
    **dict.fromkeys(ADDRESS_FIELDS, check_address),
    **dict.fromkeys(NUMBER_FIELDS, check_uint),
    **dict.fromkeys(BYTES_FIELDS, check_bytes),
    "signature": check_bytes,
}
# The quote is the same on every chain, so chainId is not asked for.
CONFIG_CHECKS = {
    "exchangeAddress": check_address,
    "makerAddress": check_address,
    "takerAddress": check_address,
    "makerAssetAmount": check_uint,
    "takerAssetAmount": check_uint,
    "makerAssetData": check_bytes,
    "takerAssetData": check_bytes,
    "expirationTimeSeconds": check_uint,
}


def proxy_id(asset_data):
    return signing.to_hex(signing.from_hex(asset_data)[:PROXY_ID_BYTES])


def contract_address(asset_data):
    """The token contract, or None for a kind of asset that is not known here."""
    if proxy_id(asset_data) not in (ERC20_PROXY, ERC721_PROXY):
        return None
    arguments = signing.from_hex(asset_data)[PROXY_ID_BYTES:]
    first_word = arguments[: signing.WORD_BYTES]
    return signing.to_hex(first_word[-signing.ADDRESS_BYTES :])


def order_hash(order):
    domain = DOMAIN_START
    domain += signing.word(order["chainId"])
    domain += address_word(order["exchangeAddress"])
    struct = ORDER_TYPE
    for name in ADDRESS_FIELDS:
        struct += address_word(order[name])
    for name in NUMBER_FIELDS:
        struct += signing.word(order[name])
    for name in BYTES_FIELDS:
        struct += signing.keccak(signing.from_hex(order[name]))
    return signing.keccak(b"\x19\x01" + signing.keccak(domain) + signing.keccak(struct))


def signed_digest(order, signature_type):
    if signature_type == ETH_SIGN:
        return signing.prefixed(order_hash(order))
    return order_hash(order)


def is_signed(order):
    signature = signing.from_hex(order["signature"])
    if len(signature) != SIGNATURE_BYTES:
        return False
    signature_type = signature[-1]
    if signature_type not in (EIP712, ETH_SIGN):
        return False
    v = signature[0]
    r = signature[1:33]
    s = signature[33:65]
    signer = signing.recover(signed_digest(order, signature_type), v, r, s)
    return signer == order["makerAddress"]


def is_open(order):
    """Whether it could be filled, as far as one can tell without a chain."""
    if int(order["makerAssetAmount"]) == 0 or int(order["takerAssetAmount"]) == 0:
        return False
    return int(order["expirationTimeSeconds"]) > time.time()


def sample_order(number, maker_asset, taker_asset, terms):
    maker_amount, taker_amount, taker_fee, days = terms
    key = signing.sample_key(f"maker {number % 3}")
    salt = signing.keccak(f"salt {number}".encode())
    order = {
        "chainId": CHAIN_ID,
        "exchangeAddress": EXCHANGE,
        "makerAddress": signing.address_of(key.public_key),
        "takerAddress": signing.ZERO_ADDRESS,
        "feeRecipientAddress": FEE_RECIPIENTS[number % len(FEE_RECIPIENTS)],
        "senderAddress": signing.ZERO_ADDRESS,
        "makerAssetAmount": str(maker_amount),
        "takerAssetAmount": str(taker_amount),
        "makerFee": "0",
        "takerFee": str(taker_fee * FEE_UNIT),
        "expirationTimeSeconds": str(int(time.time()) + days * DAY),
        "salt": str(int.from_bytes(salt, "big")),
        "makerAssetData": maker_asset,
        "takerAssetData": taker_asset,
        "makerFeeAssetData": "0x",
        "takerFeeAssetData": "0x",
    }
    if taker_fee > 0:
        order["takerFeeAssetData"] = SILVER
    if number % 4 == 3:
        order["makerFee"] = str(FEE_UNIT)
        order["makerFeeAssetData"] = COPPER
    if number % 5 == 4:
        order["takerAddress"] = RESERVED_TAKER
    if number % 7 == 6:
        order["senderAddress"] = RESERVED_SENDER
    signature_type = (EIP712, ETH_SIGN)[number % 2]
    v, r, s = signing.sign(key, signed_digest(order, signature_type))
    order["signature"] = signing.to_hex(bytes([v]) + r + s + bytes([signature_type]))
    return order


def sample_orders():
    orders = []
    for base, quote in MARKETS:
        for terms in SAMPLE_TERMS:
            orders.append(sample_order(len(orders), base, quote, terms))
            orders.append(sample_order(len(orders), quote, base, terms))
    orders.append(sample_order(len(orders), PAINTING, SILVER, PAINTING_ASK))
    orders.append(sample_order(len(orders), SILVER, PAINTING, PAINTING_BID))
    return orders
