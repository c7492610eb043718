"""Open Payments, from Python."""

import asyncio
import base64
import pickle
import re
import subprocess
import sys
import threading
from decimal import Decimal
from pathlib import Path

import pytest
from stores import SqlStore

import walletwire as ww
from walletwire import blocking

TERMS = {"amount": Decimal("10"), "currency": "USD", "max_source_amount": Decimal("11")}


@pytest.fixture
def wallet(sandbox):
    sandbox.wallet().set_consent_wait(0)
    return sandbox.wallet()


def allow_budget(client, wallet):
    consent = client.request_budget(1000, currency="USD")
    wallet.approve(consent.url())
    consent.wait()


async def test_it_pays_once_with_consent_and_a_lost_reply(sandbox, wallet, tmp_path, monkeypatch):
    for name in ["XDG_STATE_HOME", "HOME", "LOCALAPPDATA"]:
        monkeypatch.setenv(name, str(tmp_path))
    key = ww.SigningKey.from_pem(base64.b64encode(wallet.key_pem().encode()).decode(), key_id="sandbox")
    client = ww.OpenPaymentsClient(wallet.address("alice"), key, ww.HttpConfig(retry_delay=0.01))
    payer = ww.OpenPaymentsPayer(client, store=tmp_path / "payments.db")
    prepared = await payer.prepare(key="order-17", receiver=wallet.address("bob"), **TERMS)
    assert (prepared.source_amount(), prepared.payee().public_name) == (Decimal("10.10"), "bob")
    with pytest.raises(ww.WalletwireError) as caught:
        await payer.confirm(prepared)
    assert caught.value.kind == ww.ErrorKind.CONSENT_REQUIRED

    consent = await payer.request_consent(prepared, "app:/consent")
    assert await client.finish_consent(wallet.approve(consent.url())) == "order-17"
    sandbox.inject("drop", "POST /wallet/outgoing-payments")
    assert (await payer.confirm(prepared, wait=0)).state is ww.OpenPaymentsState.UNKNOWN
    wallet.advance_clock(660)
    [paid] = await ww.OpenPaymentsPayer(client, tmp_path / "payments.db").reconcile()
    assert (paid.paid, paid.amount_is_certain, paid.received_amount) == (True, True, 10)
    assert await payer.pay("order-17", wallet.address("bob"), **TERMS) == pickle.loads(pickle.dumps(paid))
    assert (wallet.payments(), len(list(tmp_path.rglob("walletwire/grants.json")))) == (1, 1)
    assert "BEGIN" not in repr(key) + repr(client)


async def test_an_invoice_is_watched_until_it_is_paid(wallet):
    bob = ww.OpenPaymentsClient(wallet.address("bob"), wallet.key(), grants=":memory:")
    alice = blocking.OpenPaymentsClient(wallet.address("alice"), wallet.key(), grants=":memory:")
    allow_budget(alice, wallet)
    invoice = await bob.create_invoice("2.50", currency="USD", description="Tea", expires_in=600)
    seen = []
    async for progress in bob.watch_invoice(invoice.id):
        seen.append((progress.stage, progress.paid))
        payer = ww.OpenPaymentsPayer(alice, ":memory:")
        assert (await payer.pay("tea", invoice.id, currency="USD", max_source_amount=3)).paid
    assert seen == [(ww.InvoiceStage.OPEN, False), (ww.InvoiceStage.PAID, True)]
    [listed] = [incoming async for incoming in bob.incoming_payments()]
    assert listed.received_amount == ww.Amount.from_decimal("2.5", "USD", 2)
    assert (listed.received_amount.to_decimal(), alice.budgets()[0].spent) == (Decimal("2.50"), Decimal("2.60"))


def test_the_bare_calls_work_with_a_grant_of_your_own(wallet):
    client = blocking.OpenPaymentsClient(wallet.address("alice"), wallet.key(), grants=":memory:")
    alice, cents = client.wallet(), ww.Amount(value=100, asset_code="USD", asset_scale=2)
    access = ww.Access(kind="outgoing-payment", actions=["create", "list"], identifier=alice.id)
    asked = client.request_grant(alice.auth_server, [access])
    wallet.approve(asked.consent_url())
    grant = ww.Grant.from_json(client.rotate_token(client.continue_grant(asked)).to_json())
    incoming = client.create_incoming_payment(wallet.address("bob"), metadata={"order": "é"})
    made = client.with_grant(grant).create_outgoing_payment(client.create_quote(incoming.id, receive_amount=cents))
    assert [payment.id for payment in client.with_grant(grant).outgoing_payments()] == [made.id]


class Keychain(ww.GrantStore):
    def __init__(self):
        self.texts, self.lock, self.writes_until_fault = {}, threading.Lock(), -1

    def get(self, name):
        return self.texts.get(name)

    def swap(self, name, expected, text):
        with self.lock:
            self.writes_until_fault -= 1
            if self.writes_until_fault == 0:
                raise asyncio.CancelledError
            is_unchanged = self.texts.get(name) == expected
            if is_unchanged:
                self.texts[name] = text
            return is_unchanged


def test_an_apps_signer_and_stores_can_fail_at_any_write_and_it_still_pays_once(wallet, tmp_path):
    device, keychain = ww.DemoWallet("device"), Keychain()
    wallet.add_key("alice", "device", device.ed25519_public_key())
    key = ww.SigningKey.from_signer(device.sign_ed25519, key_id="device")
    client = blocking.OpenPaymentsClient(wallet.address("alice"), key, ww.HttpConfig(retry_delay=0.01), grants=keychain)
    payer = blocking.OpenPaymentsPayer(client, SqlStore(tmp_path / "own.db"))
    allow_budget(client, wallet)
    assert payer.pay("first", wallet.address("bob"), **TERMS).paid
    # The budget's token is rotated with two writes. The first takes the lease, and the second stores the new token.
    for failing in [1, 2]:
        wallet.advance_clock(660)
        keychain.writes_until_fault = failing
        with pytest.raises(ww.WalletwireError) as caught:
            payer.pay(str(failing), wallet.address("bob"), **TERMS)
        assert caught.value.kind == ww.ErrorKind.STORAGE
        assert payer.pay(str(failing), wallet.address("bob"), **TERMS).paid
    assert wallet.payments() == 3

    broken = ww.SigningKey.from_signer(lambda message: 1 / 0, key_id="device")
    with pytest.raises(ww.WalletwireError, match="signer failed.*ZeroDivisionError") as caught:
        blocking.OpenPaymentsClient(wallet.address("alice"), broken, grants=keychain).budgets()
    assert caught.value.kind == ww.ErrorKind.APP


def test_the_manuals_script_pays_once_however_often_it_is_run(wallet, tmp_path):
    manual = (Path(__file__).parents[3] / "docs/paying.md").read_text(encoding="utf-8")
    (tmp_path / "pay.py").write_text("\n".join(re.findall(r"```python\n(.*?)```", manual, re.DOTALL)))
    (tmp_path / "private.key").write_text(wallet.key_pem())
    command = [
        sys.executable,
        "-u",
        "pay.py",
        wallet.address("alice"),
        "sandbox",
        wallet.address("bob-eur"),
        "1.50",
        "a",
    ]
    for consents in [1, 0]:
        lines = []
        with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as script:
            for line in script.stdout:
                lines.append(line)
                if url := re.search(r"http\S+/interact/\S+", line):
                    consents -= wallet.approve(url[0]) is None
        assert (script.returncode, consents, lines[-1]) == (0, 0, "EXECUTED: 1.50 EUR arrived\n")
    assert wallet.payments() == 1
