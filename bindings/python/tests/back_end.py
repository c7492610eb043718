"""An app with many users: one client address, one grants file and one journal, behind a proxy that sees everything."""

from contextlib import contextmanager
from decimal import Decimal

import pytest
from tokens import TokenWatch

import walletwire as ww
from walletwire import blocking

TERMS = {"amount": Decimal("10"), "currency": "USD", "max_source_amount": Decimal("11")}
RETURN_URI = "app:/consent"
PAST_A_TOKENS_LIFE = 660


class BackEnd:
    """Each call makes a new client, as a web app does for each request."""

    def __init__(self, wallet, front, folder):
        wallet.set_consent_wait(0)
        wallet.set_operator("fund=0")
        self.wallet = wallet
        self.front = front
        self.config = ww.HttpConfig(proxy=front.url, retry_delay=0.01)
        self.address = wallet.address("shop")
        self.key = wallet.key()
        self.grants = folder / "grants" / "grants.json"
        self.grants.parent.mkdir()
        self.journal = folder / "payments.db"

    def client(self, user=None, user_wallet=None, grants=None):
        grants = self.grants if grants is None else grants
        return blocking.OpenPaymentsClient(
            self.address, self.key, self.config, grants=grants, user_wallet=user_wallet, user=user
        )

    def customer(self, name, grants=None):
        """The client of the user with that name, whose account at the wallet has the same name."""
        return self.client(name, self.wallet.address(name), grants)

    def payer(self, client, journal=None):
        return blocking.OpenPaymentsPayer(client, self.journal if journal is None else journal)

    def allow_budget(self, client, amount=10_000):
        consent = client.request_budget(amount, currency="USD")
        self.wallet.approve(consent.url())
        consent.wait()
        return client

    def pay(self, client, key, journal=None, **options):
        """Pays Bob, under a consent that was given before."""
        return self.payer(client, journal).pay(key, self.wallet.address("bob"), **TERMS, **options)

    def ask_and_approve(self, payer, prepared):
        """Gives the URL that the user's browser comes back with."""
        return self.wallet.approve(payer.request_consent(prepared, RETURN_URI).url())

    def pay_with_consent(self, client, key, receiver):
        payer = self.payer(client)
        prepared = payer.prepare(key, receiver, **TERMS)
        assert client.finish_consent(self.ask_and_approve(payer, prepared)) == key
        return payer.confirm(prepared)

    def expire_tokens(self):
        self.wallet.advance_clock(PAST_A_TOKENS_LIFE)

    def tokens(self):
        """What has become of every token that the wallet has issued."""
        watch = TokenWatch([self.wallet.address("shop")])
        watch.read(self.front.log)
        return watch

    def bytes_of_grants(self):
        return sum(path.stat().st_size for path in self.grants.parent.rglob("*") if path.is_file())


@contextmanager
def raises(*kinds):
    """Expects our error, of one of those kinds."""
    with pytest.raises(ww.WalletwireError) as caught:
        yield caught
    assert caught.value.kind in kinds, caught.value
