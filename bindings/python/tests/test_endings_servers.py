"""Wallets that move, or that differ from Rafiki's defaults in ways that the specifications allow."""

import base64
import hashlib
import re
from dataclasses import replace
from datetime import datetime, timedelta

import pytest
from front import DROP, Host
from fronted_wallet import INCOMING_PAYMENTS, refusal

import walletwire as ww
from walletwire import OpenPaymentsState as State

# What belongs to the sender. The receiver's incoming payments stay where they are.
SENDERS_PATHS = "/(quotes|outgoing-payment)"
OLD_SERVERS_ANSWERS = {
    "not found": refusal(404, "Not Found"),
    "no reply": lambda request: DROP,
    # Rafiki says this under a wrong tenant path, as it does of a payment that was never made.
    "absent": refusal(401, "Failed to get wallet address from outgoing payment"),
}


def signed_again(request, signer):
    """The request as the client would have signed it, with its present URL and body."""
    headers = dict(request.headers)
    if request.body:
        headers["content-digest"] = f"sha-512=:{base64.b64encode(hashlib.sha512(request.body).digest()).decode()}:"
        headers["content-length"] = str(len(request.body))
    parameters = re.sub('keyid="[^"]*"', 'keyid="front"', headers["signature-input"].removeprefix("sig1="))
    values = headers | {"@method": request.method, "@target-uri": request.url}
    covered = re.findall('"([^"]+)"', parameters.partition(")")[0])
    lines = [f'"{name}": {values[name]}' for name in covered] + [f'"@signature-params": {parameters}']
    signature = signer.sign_ed25519("\n".join(lines).encode())
    headers["signature-input"] = f"sig1={parameters}"
    headers["signature"] = f"sig1=:{base64.b64encode(signature).decode()}:"
    return replace(request, headers=headers)


def move_resource_server(app, new, old_answer):
    old = app.client.wallet().resource_server
    signer = ww.DemoWallet("front")
    app.wallet.controls.add_key("alice", "front", signer.ed25519_public_key())

    def serve_at_the_new_place(request):
        body = request.body.replace(new.encode(), old.encode())
        reply = app.front.forward(signed_again(replace(request, url=request.url.replace(new, old), body=body), signer))
        moved_body = re.sub(re.escape(old) + SENDERS_PATHS, new + r"/\1", reply.body.decode())
        return replace(reply, body=moved_body.encode())

    app.front.rewrite("GET", "/wallets/[a-z]+$", lambda reply: reply.with_fields(resourceServer=new))
    app.front.on("*", "^" + re.escape(old) + SENDERS_PATHS, old_answer)
    app.front.on("*", f"^{re.escape(new)}/", serve_at_the_new_place)


@pytest.fixture
def new_server():
    with Host() as host:
        yield f"{host.url}/tenant"


@pytest.mark.parametrize("old_answer", OLD_SERVERS_ANSWERS)
@pytest.mark.parametrize("restarts", [True, False])
def test_e18_a_lost_reply_is_settled_at_the_wallets_new_resource_server(app, new_server, restarts, old_answer):
    app.allow_budget(10)
    app.wallet.lose_half_of_next_payment("reply")
    assert app.pay("tea", 2, wait=0).state is State.UNKNOWN

    move_resource_server(app, new_server, OLD_SERVERS_ANSWERS[old_answer])
    # Long enough for an absence to count as evidence.
    app.wallet.pass_time(timedelta(minutes=15))
    if restarts:
        app.restart()
    assert app.settle("tea").state is State.EXECUTED
    assert app.wallet.payments() == 1


def test_e18_a_pending_payment_is_followed_to_the_new_resource_server(app, new_server):
    app.allow_budget(10)
    app.wallet.set_operator("wait")
    assert app.pay("tea", 2, wait=0).state is State.PENDING

    move_resource_server(app, new_server, OLD_SERVERS_ANSWERS["not found"])
    app.wallet.set_operator("cancel")
    app.restart()
    assert app.settle("tea").state is State.FAILED


def test_e18_a_new_journal_finds_the_payment_and_pays_more_at_the_new_resource_server(app, new_server):
    app.allow_budget(10)
    assert app.pay("tea", 2).paid

    move_resource_server(app, new_server, OLD_SERVERS_ANSWERS["not found"])
    app.lose_journal()
    assert app.pay("tea", 2).paid
    assert app.pay("cake", 3).paid
    assert app.wallet.received("bob") == 5


@pytest.mark.parametrize("longest_life", [timedelta(hours=23, minutes=59), timedelta(hours=1)], ids=["day", "hour"])
def test_e27_incoming_payments_may_have_to_expire_soon(app, longest_life):
    def limit_the_life(request):
        asked = request.json().get("expiresAt")
        if asked and datetime.fromisoformat(asked[:19] + "+00:00") > app.wallet.now() + longest_life:
            return refusal(400, "invalid expiresAt")(request)
        return app.front.forward(request)

    app.front.on("POST", INCOMING_PAYMENTS, limit_the_life)
    assert app.pay_with_consent("tea", 2).paid
    assert app.wallet.received("bob") == 2


def test_e27_a_server_may_want_the_gnap_tag_on_every_signature(app):
    def require_the_tag(request):
        parameters = request.headers.get("signature-input")
        if parameters and ';tag="gnap"' not in parameters:
            return refusal(401, "Signature validation error: the tag must be gnap")(request)
        return app.front.forward(request)

    app.front.on("*", "", require_the_tag)
    app.allow_budget(10)
    app.wallet.pass_time(timedelta(minutes=11))
    assert app.pay("tea", 2).paid
    assert app.client.sign_out().wallet_was_told
