"""Keccak, Ethereum addresses and recoverable signatures, for both relayers."""

from coincurve import PrivateKey, PublicKey
from Crypto.Hash import keccak as keccak_family

ZERO_ADDRESS = "0x" + "00" * 20
LARGEST_UINT = 2**256 - 1
WORD_BYTES = 32
ADDRESS_BYTES = 20
# Ethereum writes the recovery id, 0 or 1, as 27 or 28.
V_OFFSET = 27


def keccak(data):
    return keccak_family.new(digest_bits=256, data=data).digest()


def to_hex(data):
    return "0x" + data.hex()


def from_hex(text):
    return bytes.fromhex(text.removeprefix("0x"))


def word(number):
    return int(number).to_bytes(WORD_BYTES, "big")


def prefixed(digest):
    """The digest that a wallet really signs when asked to sign a message."""
    return keccak(b"\x19Ethereum Signed Message:\n32" + digest)


def sample_key(label):
    """A key that anyone can derive, so it is good for samples only."""
    return PrivateKey(keccak(label.encode()))


def sample_address(label):
    return to_hex(keccak(label.encode())[-ADDRESS_BYTES:])


def address_of(public_key):
    # The first byte only says that the point is uncompressed.
    point = public_key.format(compressed=False)[1:]
    return to_hex(keccak(point)[-ADDRESS_BYTES:])


def checksummed(address):
    """The mixed-case spelling of EIP-55."""
    digits = address.removeprefix("0x")
    mask = keccak(digits.encode()).hex()
    spelled = "0x"
    for position, digit in enumerate(digits):
        if int(mask[position], 16) >= 8:
            spelled += digit.upper()
        else:
            spelled += digit
    return spelled


def sign(key, digest):
    """Return v as a number, then r and s as bytes."""
    signature = key.sign_recoverable(digest, hasher=None)
    v = signature[-1] + V_OFFSET
    r = signature[:WORD_BYTES]
    s = signature[WORD_BYTES:-1]
    return v, r, s


def recover(digest, v, r, s):
    """The address that made the signature, or None if no key could have."""
    recovery_id = v - V_OFFSET
    if recovery_id not in (0, 1):
        return None
    signature = r + s + bytes([recovery_id])
    try:
        public_key = PublicKey.from_signature_and_message(signature, digest, hasher=None)
    except ValueError:
        return None
    return address_of(public_key)
