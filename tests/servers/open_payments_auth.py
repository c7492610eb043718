"""The authorization server of an Open Payments provider: grants, consent and tokens."""

import base64
import hashlib
import html
import json
import secrets
import time
from datetime import timedelta
from urllib.parse import urlencode

from aiohttp import web
from open_payments_access import check_access, check_interact, check_jwk, check_subject
from open_payments_signatures import SignatureError, verify
from open_payments_state import (
    Grant,
    Token,
    check_fields,
    invalid,
    json_object,
    now,
    presented_token,
    refusal,
)

TOKEN_SECONDS = 600
WAIT_SECONDS = 1
# Stands in for the account holder's login, so that a client cannot consent for itself.
HOLDER_PASSWORD = "holder-password"
CONSENT_PAGE = """<!doctype html>
<title>Allow access?</title>
<pre>{details}</pre>
<form method="post">
<label>Password <input type="password" name="password"></label>
<button name="decision" value="approve">Allow</button>
<button name="decision" value="deny">Refuse</button>
</form>
"""


def new_secret():
    return secrets.token_urlsafe(24)


def unknown_client(description):
    return refusal(web.HTTPUnauthorized, "invalid_client", description)


def bad_continuation(description):
    return refusal(web.HTTPUnauthorized, "invalid_continuation", description)


def private_response(document):
    return web.json_response(document, headers={"Cache-Control": "no-store"})


class AuthServer:
    def __init__(self, provider):
        self.provider = provider
        self.mistake = provider.mistake
        # Each is keyed by the last part of the URL at which it is reached.
        self.grants = {}
        self.interactions = {}
        self.managed_tokens = {}

    def routes(self):
        return [
            web.post("/auth", self.request_grant),
            web.post("/auth/", self.request_grant),
            web.post("/auth/continue/{id}", self.continue_grant),
            web.delete("/auth/continue/{id}", self.cancel_grant),
            web.get("/auth/interact/{id}", self.ask_consent),
            web.post("/auth/interact/{id}", self.record_consent),
            web.post("/auth/token/{id}", self.rotate_token),
            web.delete("/auth/token/{id}", self.revoke_token),
        ]

    def signer(self, request, content, keys):
        try:
            return verify(self.provider, request, content, keys)
        except SignatureError as error:
            raise unknown_client(str(error)) from None

    def client_keys(self, client):
        if isinstance(client, dict):
            if list(client) == ["jwk"]:
                check_jwk(client["jwk"])
                return client["jwk"]["x"], [client["jwk"]]
            check_fields(client, ("walletAddress",), ())
            client = client["walletAddress"]
        if not isinstance(client, str):
            raise invalid("the client is a wallet address or a key")
        # Nothing is fetched, so only clients hosted here have keys.
        wallet = self.provider.wallet(client)
        if wallet is None or not wallet.keys:
            raise unknown_client("the client's keys were not found")
        return wallet.url, wallet.keys

    def needs_consent(self, grant):
        items = grant.access
        if self.mistake == "first_access_decides":
            items = items[:1]
        if grant.subject is not None:
            return True
        return any(item["type"] == "outgoing-payment" for item in items)

    def requested_grant(self, body, client, key):
        access = []
        if "access_token" in body:
            check_fields(body["access_token"], ("access",))
            access = body["access_token"]["access"]
            check_access(self.provider, access)
        if "subject" in body:
            check_subject(self.provider, body["subject"])
        elif not access:
            raise invalid("the request asks for nothing")
        finish = None
        if "interact" in body:
            check_interact(body["interact"])
            finish = body["interact"].get("finish")
        return Grant(
            client=client,
            key=key,
            access=access,
            subject=body.get("subject"),
            finish=finish,
            continue_token=new_secret(),
            server_nonce=new_secret(),
        )

    async def request_grant(self, request):
        content = await request.read()
        body = await json_object(request)
        check_fields(body, ("client",))
        client, keys = self.client_keys(body["client"])
        looks_signed = "Signature" in request.headers and "Signature-Input" in request.headers
        if self.mistake == "grant_signature_unchecked" and looks_signed:
            key = keys[0]
        else:
            key = self.signer(request, content, keys)
        grant = self.requested_grant(body, client, key)
        answer = self.first_answer(grant, body)
        grant_id = new_secret()
        self.grants[grant_id] = grant
        answer["continue"] = self.continuation(grant_id, grant)
        return private_response(answer)

    def first_answer(self, grant, body):
        if not self.needs_consent(grant):
            return self.issue(grant)
        if self.provider.wallet(grant.client) is None:
            description = "a client with no wallet address cannot ask for consent"
            raise refusal(web.HTTPBadRequest, "invalid_client", description)
        if "interact" not in body:
            raise invalid("this grant needs the account holder's consent")
        interaction_id = new_secret()
        self.interactions[interaction_id] = grant
        redirect = f"{self.provider.auth_url}/interact/{interaction_id}"
        return {"interact": {"redirect": redirect, "finish": grant.server_nonce}}

    def continuation(self, grant_id, grant):
        answer = {
            "access_token": {"value": grant.continue_token},
            "uri": f"{self.provider.auth_url}/continue/{grant_id}",
        }
        if grant.state != "issued":
            answer["wait"] = WAIT_SECONDS
            grant.next_poll = time.monotonic() + WAIT_SECONDS
        return answer

    def issue(self, grant):
        grant.state = "issued"
        answer = {}
        if grant.access:
            answer["access_token"] = self.new_token(grant)
        if grant.subject is not None:
            answer["subject"] = grant.subject
        return answer

    def new_token(self, grant):
        token = Token(new_secret(), grant, now() + timedelta(seconds=TOKEN_SECONDS))
        manage_id = new_secret()
        self.provider.tokens[token.value] = token
        self.managed_tokens[manage_id] = token
        return {
            "value": token.value,
            "manage": f"{self.provider.auth_url}/token/{manage_id}",
            "expires_in": TOKEN_SECONDS,
            "access": grant.access,
        }

    async def continued_grant(self, request):
        content = await request.read()
        grant = self.grants.get(request.match_info["id"])
        if grant is None:
            raise refusal(web.HTTPNotFound, "invalid_request", "there is no such grant")
        if presented_token(request) != grant.continue_token:
            raise bad_continuation("that is not this grant's continuation token")
        self.signer(request, content, [grant.key])
        return grant

    async def continue_grant(self, request):
        grant = await self.continued_grant(request)
        reference = None
        if await request.read():
            try:
                body = await json_object(request)
            except web.HTTPBadRequest:
                # This endpoint's 400 has no code for a malformed body.
                raise bad_continuation("the body is not a JSON object") from None
            reference = body.get("interact_ref")
        if time.monotonic() < grant.next_poll:
            raise refusal(web.HTTPBadRequest, "too_fast", "the wait is not over")
        if grant.state == "denied":
            raise refusal(web.HTTPUnauthorized, "request_denied", "the holder refused")
        answer = {}
        if self.is_ready(grant, reference):
            grant.interact_ref = None
            answer = self.issue(grant)
        answer["continue"] = self.continuation(request.match_info["id"], grant)
        return private_response(answer)

    def is_ready(self, grant, reference):
        if self.mistake == "continue_skips_consent" and grant.state == "pending":
            return True
        if reference is not None and reference != grant.interact_ref:
            raise bad_continuation("the interaction reference is wrong or used")
        if grant.state != "approved":
            return False
        # A client that asked for a callback must show that it got it.
        return grant.finish is None or reference is not None

    async def cancel_grant(self, request):
        grant = await self.continued_grant(request)
        del self.grants[request.match_info["id"]]
        grant.state = "cancelled"
        if self.mistake != "cancelling_keeps_tokens":
            for token in self.provider.tokens.values():
                if token.grant is grant:
                    token.is_revoked = True
        return web.Response(status=204)

    def pending_grant(self, request):
        grant = self.interactions.get(request.match_info["id"])
        if grant is None or grant.state != "pending":
            raise web.HTTPNotFound(text="Nothing is waiting for your consent here.")
        return grant

    async def ask_consent(self, request):
        grant = self.pending_grant(request)
        details = {"client": grant.client, "access": grant.access, "subject": grant.subject}
        page = CONSENT_PAGE.format(details=html.escape(json.dumps(details, indent=2)))
        return web.Response(text=page, content_type="text/html")

    async def record_consent(self, request):
        form = await request.post()
        grant = self.pending_grant(request)
        if form.get("password") != HOLDER_PASSWORD:
            raise web.HTTPForbidden(text="The password is wrong.")
        grant.state = "denied"
        if form.get("decision") == "approve":
            grant.state = "approved"
        if grant.finish is None:
            return web.Response(text="You can go back to the application.")
        grant.interact_ref = new_secret()
        raise web.HTTPSeeOther(self.callback_url(grant))

    def callback_url(self, grant):
        nonces = [grant.finish["nonce"], grant.server_nonce]
        hashed = "\n".join([*nonces, grant.interact_ref, self.provider.auth_url])
        digest = hashlib.sha256(hashed.encode()).digest()
        proof = base64.urlsafe_b64encode(digest).decode().rstrip("=")
        query = urlencode({"hash": proof, "interact_ref": grant.interact_ref})
        uri = grant.finish["uri"]
        if "?" in uri:
            return f"{uri}&{query}"
        return f"{uri}?{query}"

    async def managed_token(self, request):
        content = await request.read()
        token = self.managed_tokens.get(request.match_info["id"])
        if token is None or presented_token(request) != token.value:
            raise unknown_client("that token is not managed at this URL")
        self.signer(request, content, [token.grant.key])
        return token

    async def rotate_token(self, request):
        if request.match_info["id"] not in self.managed_tokens:
            raise refusal(web.HTTPNotFound, "invalid_rotation", "there is no such token")
        token = await self.managed_token(request)
        # An expired token may be rotated: that is how a client renews its access.
        if token.is_revoked:
            raise refusal(web.HTTPBadRequest, "invalid_rotation", "the token was withdrawn")
        if self.mistake != "rotation_keeps_old_token":
            token.is_revoked = True
        return private_response({"access_token": self.new_token(token.grant)})

    async def revoke_token(self, request):
        token = await self.managed_token(request)
        token.is_revoked = True
        return web.Response(status=204)
