"""An app that pays over Open Payments, with the steps that tests repeat."""

import threading
from contextlib import contextmanager
from decimal import Decimal

import pytest

import walletwire as ww
from walletwire import blocking

FEE = Decimal("0.10")
REDIRECT_URI = "https://app.example/consent"
MOST_LOOKS = 40
UNRESOLVED = [ww.OpenPaymentsState.PENDING, ww.OpenPaymentsState.UNKNOWN]


@contextmanager
def fails_with(kind):
    with pytest.raises(ww.WalletwireError) as caught:
        yield caught
    assert caught.value.kind == kind, caught.value


def iso(time):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ")


class Grants(ww.GrantStore):
    def __init__(self, texts=()):
        self.texts = dict(texts)
        self.is_full = False
        self.lock = threading.Lock()

    def get(self, name):
        return self.texts.get(name)

    def swap(self, name, expected, text):
        with self.lock:
            if self.is_full:
                raise OSError("No space left on device")
            if self.texts.get(name) != expected:
                return False
            self.texts[name] = text
            return True


class App:
    """Signs as `name`, and pays Bob unless it is told otherwise. `options` are the client's."""

    def __init__(self, wallet, journal=":memory:", *, name="alice", grants=None, **options):
        self.wallet = wallet
        self.journal = journal
        self.name = name
        self.grants = Grants() if grants is None else grants
        self.options = options
        self.restart()

    @property
    def front(self):
        return self.wallet.front

    def restart(self):
        """Keeps only what the grant store and the journal hold."""
        address = self.wallet.address(self.name)
        self.client = blocking.OpenPaymentsClient(
            address, self.wallet.key, self.wallet.config, grants=self.grants, **self.options
        )
        self.payer = blocking.OpenPaymentsPayer(self.client, self.journal)

    def lose_journal(self):
        self.journal = ":memory:"
        self.restart()

    def copy_of_its_tokens(self):
        """Another app that has this one's grants as they are now. It shows whether the wallet still honours them."""
        return App(self.wallet, name=self.name, grants=Grants(self.grants.texts), **self.options)

    def allow(self, consent):
        self.wallet.approve(consent.url())
        consent.wait(60)

    def allow_budget(self, amount, **options):
        self.allow(self.client.request_budget(amount, currency="USD", **options))

    def allow_income(self):
        self.allow(self.client.request_income_access())

    def line(self, key, amount=None, to=None, **options):
        """For a payout."""
        return ww.PayRequest(key=key, **self.terms(amount, to, options))

    def approve_plan(self, plan):
        """A payout's `review`."""
        if plan.consent_url:
            self.wallet.approve(plan.consent_url)
        return True

    def limits(self):
        return [budget.limit for budget in self.client.budgets()]

    def invoice(self, amount, expires_at=None):
        """The URL of a new invoice of Bob's."""
        bob = App(self.wallet, name="bob").client
        asked = ww.Amount.from_decimal(amount, "USD", 2)
        return bob.create_incoming_payment(self.wallet.address("bob"), incoming_amount=asked, expires_at=expires_at).id

    def terms(self, amount, to, options):
        usual = {"currency": "USD", "max_source_amount": 50}
        return usual | {"receiver": to or self.wallet.address("bob"), "amount": amount} | options

    def prepare(self, key, amount=None, to=None, **options):
        return self.payer.prepare(key, **self.terms(amount, to, options))

    def pay(self, key, amount=None, to=None, **options):
        return self.payer.pay(key, **self.terms(amount, to, options))

    def pay_with_consent(self, key, amount=None, to=None):
        """Requires that the user is asked."""
        prepared = self.prepare(key, amount, to)
        assert prepared.needs_consent(), "the user was not asked"
        self.allow(self.payer.request_consent(prepared))
        return self.payer.confirm(prepared)

    def settle(self, key):
        """Reconciles while some minutes at most pass, and gives the payment as it then stands."""
        for _ in range(MOST_LOOKS):
            looked_up = {outcome.key: outcome for outcome in self.payer.reconcile()}
            outcome = looked_up.get(key) or self.payer.get(key)
            if outcome.state not in UNRESOLVED:
                break
            self.wallet.pass_time(self.wallet.a_moment)
        return outcome
