"""The two payers behind one face, for what must hold of both."""

from back_end import TERMS

import walletwire as ww
from walletwire import blocking


class OpenPaymentsUsers:
    """Each user has a budget, at the account with their name."""

    def __init__(self, back_end):
        self.back_end = back_end
        self.clients = {}

    def account_of(self, user):
        return "".join(filter(str.isalnum, user))

    def payer(self, user, journal=None):
        if user not in self.clients:
            client = self.back_end.client(user, self.back_end.wallet.address(self.account_of(user)))
            self.clients[user] = self.back_end.allow_budget(client)
        return self.back_end.payer(self.clients[user], journal)

    def operator(self):
        return self.back_end.payer(self.back_end.client())

    def pay(self, payer, key, **options):
        return payer.pay(key, self.back_end.wallet.address("bob"), **TERMS, **options)

    def leave_unresolved(self, payer, key):
        self.back_end.front.on("POST", "/outgoing-payments$", self.back_end.front.lose_reply, times=1)
        assert not self.pay(payer, key, wait=0).paid

    def payments_made(self):
        return self.back_end.wallet.payments()

    def id_of(self, outcome):
        return outcome.outgoing_payment

    def user_of(self, outcome):
        return outcome.user


class OpenPaymentsUsersOfOneAccount(OpenPaymentsUsers):
    def account_of(self, user):
        return "family"


class SpspUsers:
    def __init__(self, sandbox, journal):
        self.sandbox = sandbox
        self.journal = journal

    def payer(self, user, journal=None):
        client = blocking.PaymentsClient(self.sandbox.urls().payments, ww.HttpConfig(retry_delay=0.01))
        return blocking.Payer(client, self.journal if journal is None else journal, account=user)

    def operator(self):
        return self.payer(None)

    def pay(self, payer, key, **options):
        return payer.pay(key, self.sandbox.demo().payee, "me", **TERMS, **options)

    def leave_unresolved(self, payer, key):
        self.sandbox.inject("drop", "PUT")
        assert not self.pay(payer, key, wait=0).paid

    def payments_made(self):
        return self.sandbox.transfers()

    def id_of(self, outcome):
        return outcome.id

    def user_of(self, outcome):
        return outcome.account
