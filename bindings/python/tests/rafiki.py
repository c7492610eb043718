"""A real Rafiki, with the controls that `FrontedWallet` has. docs/internals/rafiki.md says what it needs.

The suite is the wallet's operator and its identity provider, through Rafiki's own APIs for those. What happened is read
from Rafiki's tables, which are never written to.
"""

import base64
import hmac
import json
import ssl
import subprocess
import threading
import time
import urllib.error
import urllib.request
import uuid
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest

import walletwire as ww

CANCELLATION_REASON = "Insufficient funds"
FEE_IN_CENTS = 10
OPERATOR_PAUSE = 0.2
LONGEST_SHORT_TOKEN_LIFE = timedelta(seconds=30)


class NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_):
        return None


class AdminApi:
    """The GraphQL API of Rafiki's backend, or of its auth server."""

    # Rafiki refuses a signature that it has seen, so no two requests may have the same time.
    clock_lock = threading.Lock()
    last_millisecond = 0

    def __init__(self, url, settings, open_url):
        self.url = url
        self.tenant_id = settings["tenant_id"]
        self.secret = settings["api_secret"].encode()
        self.open_url = open_url

    def query(self, text, **variables):
        # The signature is of the canonical form: sorted names, and no spaces.
        body = json.dumps({"query": text, "variables": variables}, sort_keys=True, separators=(",", ":"))
        with self.clock_lock:
            millisecond = max(time.time_ns() // 1_000_000, AdminApi.last_millisecond + 1)
            AdminApi.last_millisecond = millisecond
        digest = hmac.new(self.secret, f"{millisecond}.{body}".encode(), "sha256").hexdigest()
        headers = {
            "content-type": "application/json",
            "tenant-id": self.tenant_id,
            "signature": f"t={millisecond}, v1={digest}",
        }
        with self.open_url(urllib.request.Request(self.url, body.encode(), headers)) as response:
            reply = json.load(response)
        assert "errors" not in reply, reply["errors"]
        return reply["data"]

    def mutate(self, name, returning="__typename", **fields):
        input_type = f"{name[0].upper()}{name[1:]}Input"
        text = f"mutation($input: {input_type}!) {{ {name}(input: $input) {{ {returning} }} }}"
        return self.query(text, input=fields)[name]


def select(database, statement, **values):
    """The first column of each row. The statement names a value as `:'name'`."""
    command = ["psql", "--no-psqlrc", "--tuples-only", "--no-align", "--set=ON_ERROR_STOP=1", f"--dbname={database}"]
    command += [f"--set={name}={value}" for name, value in values.items()]
    done = subprocess.run(command, input=statement, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def openssl(*arguments, given=b""):
    return subprocess.run(["openssl", *arguments], input=given, capture_output=True, check=True).stdout


class Rafiki:
    """Each instance has accounts and a key of its own, so that tests can share one server."""

    # Time really passes here. This leaves room for a consent and a few payments on a busy machine.
    a_while = timedelta(seconds=20)
    a_moment = timedelta(seconds=0.5)

    def __init__(self, settings_path):
        self.settings = json.loads(Path(settings_path).read_text())
        self.certificate = certificate = self.settings.get("certificate")
        self.tls = ssl.create_default_context(cafile=certificate)
        self.config = ww.HttpConfig(
            root_certificates=[Path(certificate).read_text()] if certificate else [], retry_delay=0.05
        )
        self.backend = AdminApi(self.settings["backend_admin_url"], self.settings, self.new_browser())
        self.auth = AdminApi(self.settings["auth_admin_url"], self.settings, self.new_browser())

        self.key_pem = openssl("genpkey", "-algorithm", "ed25519").decode()
        self.key_id = str(uuid.uuid4())
        self.key = ww.SigningKey.from_pem(self.key_pem, key_id=self.key_id)
        self.prefix = uuid.uuid4().hex[:8]
        self.asset_id = self.dollar_asset()
        self.account_ids = {}
        self.listed_key_ids = {}

        self.behaviour = "fund"
        self.operator_lock = threading.Lock()
        self.operator_failure = None
        self.is_closing = threading.Event()
        self.operator = threading.Thread(target=self.operate_until_closed, daemon=True)
        self.operator.start()

    def close(self):
        self.is_closing.set()
        self.operator.join()
        if self.operator_failure:
            raise self.operator_failure

    def new_browser(self):
        """Opens URLs with its own cookies, and with no proxy. It raises on a redirect, as on an error."""
        opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}),
            urllib.request.HTTPSHandler(context=self.tls),
            urllib.request.HTTPCookieProcessor(),
            NoRedirects(),
        )
        return lambda request: opener.open(request, timeout=60)

    # Accounts

    def dollar_asset(self):
        asset = self.backend.query('{ assetByCodeAndScale(code: "USD", scale: 2) { id } }')["assetByCodeAndScale"]
        if asset is None:
            asset = self.backend.mutate("createAsset", "asset { id }", code="USD", scale=2)["asset"]
        fee = {"fixed": str(FEE_IN_CENTS), "basisPoints": 0}
        self.backend.mutate("setFee", assetId=asset["id"], type="SENDING", fee=fee)
        return asset["id"]

    def address(self, name):
        """Opens the account when it is first named."""
        address = f"{self.settings['wallet_url']}/{self.prefix}-{name}"
        if name not in self.account_ids:
            made = self.backend.mutate(
                "createWalletAddress", "walletAddress { id }", assetId=self.asset_id, address=address, publicName=name
            )
            with self.operator_lock:
                self.account_ids[name] = made["walletAddress"]["id"]
            self.list_key(name)
        return address

    def list_key(self, name):
        der = openssl("pkey", "-pubout", "-outform", "DER", given=self.key_pem.encode())
        public_key = base64.urlsafe_b64encode(der[-32:]).decode().rstrip("=")
        jwk = {"kid": self.key_id, "x": public_key, "alg": "EdDSA", "kty": "OKP", "crv": "Ed25519"}
        made = self.backend.mutate(
            "createWalletAddressKey", "walletAddressKey { id }", walletAddressId=self.account_ids[name], jwk=jwk
        )
        self.listed_key_ids[name] = made["walletAddressKey"]["id"]

    def revoke_key(self, name):
        self.backend.mutate("revokeWalletAddressKey", id=self.listed_key_ids.pop(name))

    # Consent

    def approve(self, consent_url):
        return self.decide(consent_url, "accept")

    def deny(self, consent_url):
        return self.decide(consent_url, "reject")

    def decide(self, consent_url, choice):
        """Returns where the browser is sent afterwards, if anywhere."""
        browser = self.new_browser()
        asked = parse_qs(urlsplit(redirect_from(browser, consent_url)).query)
        interaction = f"{asked['interactId'][0]}/{asked['nonce'][0]}"
        decision = urllib.request.Request(
            f"{self.settings['interaction_url']}/grant/{interaction}/{choice}",
            method="POST",
            headers={"x-idp-secret": self.settings["identity_secret"]},
        )
        browser(decision).close()
        auth_server = consent_url.partition("/interact/")[0]
        return redirect_from(browser, f"{auth_server}/interact/{interaction}/finish")

    def revoke_grants(self, name):
        statement = """
            SELECT grants.id FROM grants JOIN accesses ON "grantId" = grants.id
            WHERE type = 'outgoing-payment' AND identifier = :'address' AND "finalizationReason" = 'ISSUED'
        """
        for grant_id in select(self.settings["auth_database"], statement, address=self.address(name)):
            self.auth.mutate("revokeGrant", grantId=grant_id)

    # The operator

    def set_operator(self, behaviour):
        """`fund`, `cancel` or `wait`. Payments that are waiting have been dealt with when this returns."""
        self.behaviour = behaviour
        self.operate()

    def operate_until_closed(self):
        try:
            while not self.is_closing.wait(OPERATOR_PAUSE):
                self.operate()
        except Exception as failure:
            self.operator_failure = failure

    def operate(self):
        text = """query($ids: [String!]!) {
            outgoingPayments(first: 100, filter: {walletAddressId: {in: $ids}}) {
                edges { node { id state liquidity } }
            }
        }"""
        with self.operator_lock:
            if not self.account_ids:
                return
            found = self.backend.query(text, ids=list(self.account_ids.values()))
            for edge in found["outgoingPayments"]["edges"]:
                self.deal_with(edge["node"])

    def deal_with(self, payment):
        transfer = {"outgoingPaymentId": payment["id"], "idempotencyKey": str(uuid.uuid4())}
        if payment["state"] == "FUNDING" and self.behaviour == "fund":
            self.backend.mutate("depositOutgoingPaymentLiquidity", **transfer)
        elif payment["state"] == "FUNDING" and self.behaviour == "cancel":
            self.backend.mutate("cancelOutgoingPayment", id=payment["id"], reason=CANCELLATION_REASON)
        elif payment["state"] in ("COMPLETED", "FAILED") and int(payment["liquidity"] or 0) > 0:
            self.backend.mutate("createOutgoingPaymentWithdrawal", timeoutSeconds="0", **transfer)

    # The network and the clock

    def lose_half_of_next_payment(self, half):
        """Loses the `request` or the `reply` of the next POST of an outgoing payment."""
        if "drop_url" not in self.settings:
            pytest.skip("this Rafiki's settings have no drop_url, so no request can be lost")
        self.new_browser()(urllib.request.Request(f"{self.settings['drop_url']}/{half}", method="POST")).close()

    def shorten_tokens(self):
        """Returns how long tokens last. Rafiki takes that setting only when it starts."""
        life = timedelta(seconds=self.settings.get("token_seconds", 600))
        if life > LONGEST_SHORT_TOKEN_LIFE:
            pytest.skip(f"this Rafiki's tokens last {life}, which is too long to wait for")
        return life

    def now(self):
        return datetime.now(timezone.utc)

    def pass_time(self, duration):
        time.sleep(max(duration.total_seconds(), 0))

    # The truth

    def payments(self):
        statement = """SELECT count(*) FROM "outgoingPayments" WHERE "walletAddressId" = ANY(:'ids'::uuid[])"""
        ids = "{" + ",".join(self.account_ids.values()) + "}"
        [count] = select(self.settings["backend_database"], statement, ids=ids)
        return int(count)

    def received(self, name):
        statement = """
            SELECT coalesce(sum(transfers.amount), 0) FROM "ledgerTransfers" AS transfers
            JOIN "ledgerAccounts" AS accounts ON accounts.id = transfers."creditAccountId"
            JOIN "incomingPayments" AS incoming ON incoming.id = accounts."accountRef"
            WHERE transfers.state = 'POSTED' AND incoming."walletAddressId" = :'id'
        """
        [cents] = select(self.settings["backend_database"], statement, id=self.account_ids[name])
        return Decimal(cents).scaleb(-2)

    def charged(self, name):
        """What the operator put into that account's payments, and did not hand back as failed."""
        statement = """
            SELECT coalesce(sum(transfers.amount), 0) FROM "ledgerTransfers" AS transfers
            JOIN "ledgerAccounts" AS accounts ON accounts.id = transfers."creditAccountId"
            JOIN "outgoingPayments" AS outgoing ON outgoing.id = accounts."accountRef"
            WHERE transfers.state = 'POSTED' AND outgoing.state = 'COMPLETED' AND outgoing."walletAddressId" = :'id'
        """
        [cents] = select(self.settings["backend_database"], statement, id=self.account_ids[name])
        return Decimal(cents).scaleb(-2)


def redirect_from(browser, url):
    try:
        browser(url).close()
    except urllib.error.HTTPError as reply:
        with reply:
            assert reply.code == 302, f"{reply.code} {reply.read()}"
            return reply.headers["location"]
    return None
