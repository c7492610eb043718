"""An Open Payments provider that can be told to make one mistake."""

import base64
import hashlib

from aiohttp import web
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from open_payments_auth import AuthServer
from open_payments_incoming import IncomingPayments
from open_payments_outgoing import OutgoingPayments
from open_payments_state import ASSET_CODE, ASSET_SCALE, Provider, Wallet, refusal

MISTAKES = {
    "key_in_plain_base64": "jwks.json gives the key in padded base64 instead of base64url.",
    "grant_signature_unchecked": "A grant request needs signature headers, but any will do.",
    "digest_not_compared": "The signed Content-Digest is never compared with the body.",
    "token_need_not_be_signed": "A signature that leaves out Authorization is accepted.",
    "old_signatures_accepted": "A signature is accepted however long ago it was made.",
    "first_access_decides": "Outgoing access needs no consent if it is not first in the list.",
    "continue_skips_consent": "Continuing a grant gives a token before the holder has agreed.",
    "rotation_keeps_old_token": "A token still works after it has been rotated.",
    "cancelling_keeps_tokens": "A token still works after its grant has been cancelled.",
    "actions_ignored": "A token for one action on a resource type allows all the others.",
    "identifier_ignored": "A token for one wallet address works on another.",
    "no_challenge": "The resource server's 401 does not say where to get a grant.",
    "public_view_shows_all": "Anyone with an incoming payment's URL sees its private details.",
    "list_shows_other_clients": "The list action also shows what other clients created.",
    "asset_scale_unchecked": "An amount in a scale other than the wallet's is accepted.",
    "cursor_repeats_item": "The next page starts with the last item of the page before.",
    "completion_not_saved": "A completed incoming payment reads back as not completed.",
    "fee_added_to_fixed_debit": "A quote for a fixed debit adds the fee on top of that amount.",
}

HOLDER_PATH = "/wallets/alice"
CLIENT_PATH = "/wallets/shop"
KEY_ID = "shop-key-1"
KEY_SEED = b"a key for tests, which guards nothing"
CACHE_HEADERS = (("Cache-Control", "public, max-age=3600"),)


def client_key():
    return Ed25519PrivateKey.from_private_bytes(hashlib.sha256(KEY_SEED).digest())


def client_jwk():
    raw = client_key().public_key().public_bytes_raw()
    encoded = base64.urlsafe_b64encode(raw).decode().rstrip("=")
    return {
        "kid": KEY_ID,
        "alg": "EdDSA",
        "use": "sig",
        "kty": "OKP",
        "crv": "Ed25519",
        "x": encoded,
    }


class WalletAddresses:
    def __init__(self, provider):
        self.provider = provider

    def find(self, request):
        url = f"{self.provider.origin}/wallets/{request.match_info['name']}"
        wallet = self.provider.wallet(url)
        if wallet is None:
            raise refusal(web.HTTPNotFound, "not_found", "there is no such wallet address")
        return wallet

    async def describe(self, request):
        wallet = self.find(request)
        document = {
            "id": wallet.url,
            "publicName": wallet.name,
            "assetCode": ASSET_CODE,
            "assetScale": ASSET_SCALE,
            "authServer": self.provider.auth_url,
            "resourceServer": self.provider.resource_url,
        }
        return web.json_response(document, headers=CACHE_HEADERS)

    async def keys(self, request):
        keys = [dict(key) for key in self.find(request).keys]
        if self.provider.mistake == "key_in_plain_base64":
            for key in keys:
                raw = base64.urlsafe_b64decode(key["x"] + "=")
                key["x"] = base64.b64encode(raw).decode()
        return web.json_response({"keys": keys})

    async def did(self, request):
        self.find(request)
        # The specification sets this status aside for providers that have no DID.
        raise refusal(web.HTTPInternalServerError, "not_implemented", "there is no DID document")


def application(origin: str, mistake: str | None) -> web.Application:
    if mistake is not None and mistake not in MISTAKES:
        raise ValueError(f"unknown mistake: {mistake}")
    holder = Wallet(origin + HOLDER_PATH, "Alice", keys=[])
    client = Wallet(origin + CLIENT_PATH, "Corner Shop", keys=[client_jwk()])
    provider = Provider(origin, mistake, [holder, client])
    wallets = WalletAddresses(provider)
    app = web.Application()
    app.router.add_get("/wallets/{name}", wallets.describe)
    app.router.add_get("/wallets/{name}/", wallets.describe)
    app.router.add_get("/wallets/{name}/jwks.json", wallets.keys)
    app.router.add_get("/wallets/{name}/did.json", wallets.did)
    app.add_routes(AuthServer(provider).routes())
    app.add_routes(IncomingPayments(provider).routes())
    app.add_routes(OutgoingPayments(provider).routes())
    return app


def settings(origin: str) -> dict[str, str]:
    pem = client_key().private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.NoEncryption(),
    )
    return {
        "url": origin + HOLDER_PATH,
        "client": origin + CLIENT_PATH,
        "key_id": KEY_ID,
        "key_pem": pem.decode(),
    }
