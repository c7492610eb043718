"""A small world for one app: honest users at two wallets, and users, payees and wallets that lie.

A round deals every kind of step once, in a seeded order. In a lie, a stranger puts a URL, an id or a token that it has
seen anywhere in the world into one of its own fields. After the first round, it may tell several lies at once.

A sandbox knows the keys of its own accounts only, so the app has an address at each wallet. It has one grants file and
one journal for both.
"""

import itertools
import random
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial

from back_end import PAST_A_TOKENS_LIFE, RETURN_URI
from front import Front, Reply, origin_of
from referee import Referee, Step
from strangers import TEXT_FIELDS, URL_FIELDS, Stranger, copy_of

import walletwire as ww
from walletwire import blocking

FIELDS = URL_FIELDS + TEXT_FIELDS
# Which of a stranger's replies the app asks for, in each role.
PARTS_OF_A_WALLET = ("document", "token", "continue", "continue_token", "interact", "quote", "outgoing")
PARTS_OF_A_PAYEE = ("document", "token", "incoming")
PARTS_OF_AN_INVOICE = ("public", "incoming")
URL_ENDINGS = ["", "", "", "", "#", "?", "/complete", "/complete#", "/complete?", "/..", "/x/../", "/../../auth"]
PAYEES = ["bob", "charity", "club", "school"]


@dataclass(eq=False)
class User:
    """The app tells the library `name` only if `is_named`. A liar has no account at the `wallet` that they aim at."""

    name: str
    is_named: bool
    amount: Decimal
    wallet: object
    is_liar: bool = False
    likes_budgets: bool = False
    address: str | None = None
    keys: set = field(default_factory=set)

    @property
    def account(self):
        return None if self.is_liar else self.wallet.address(self.name)


class World(ExitStack):
    def __init__(self, seed, folder):
        super().__init__()
        self.chance = random.Random(seed)
        self.front = self.enter_context(Front())
        self.home = self._start_wallet()
        self.away = self._start_wallet()
        self.config = ww.HttpConfig(proxy=self.front.url, retry_delay=0.01)
        self.folder = folder
        self.strangers = [self.enter_context(Stranger()) for _ in range(4)]
        self.referee = Referee(self.front, [self.home, self.away])

        self.honest_users = [
            User("ann", is_named=True, amount=Decimal("1.01"), wallet=self.home, likes_budgets=True),
            User("ben", is_named=False, amount=Decimal("1.02"), wallet=self.home, likes_budgets=True),
            User("cat", is_named=True, amount=Decimal("1.03"), wallet=self.home),
            User("dan", is_named=False, amount=Decimal("1.04"), wallet=self.away),
            User("eve", is_named=True, amount=Decimal("1.05"), wallet=self.away, likes_budgets=True),
        ]
        for user in self.honest_users:
            user.address = user.account
        self.typist = User("oscar", is_named=True, amount=Decimal("1.06"), wallet=self.home, is_liar=True)
        self.hosts_of_liars = {
            User("mallory", is_named=True, amount=Decimal("1.07"), wallet=self.home, is_liar=True): self.strangers[0],
            User("trudy", is_named=False, amount=Decimal("1.08"), wallet=self.home, is_liar=True): self.strangers[1],
        }
        for user, host in self.hosts_of_liars.items():
            user.address = host.address
        self.payee_hosts = self.strangers[2:]

        self._readers = {user: self._payer(user) for user in self.honest_users}
        self._keys = []
        self._most_lies = 1

    def run(self, rounds):
        """Yields each step, with the rules that it broke."""
        # So that there is something to steal from the start.
        for user in self.honest_users:
            yield self._take(partial(self.pays_an_address, user))
        for _ in range(rounds):
            deck = self._deck()
            self.chance.shuffle(deck)
            yield from map(self._take, deck)
            self._most_lies = 3

    def _deck(self):
        honest = [self.pays_an_address, self.pays_an_own_domain, self.pays_the_shops_invoice]
        schemes = [
            self.wallet_poses_as_a_user,
            self.user_types_anothers_address,
            self.payee_borrows_an_auth_server,
            self.payee_aims_at_our_invoice,
            self.payee_claims_an_identity,
            self.payee_changes_after_consent,
            self.user_brings_anothers_return_url,
        ]
        deck = honest * 4 + schemes * 2
        for name in FIELDS:
            part = name.partition(".")[0]
            if part in PARTS_OF_A_WALLET:
                deck.append(partial(self.wallet_lies, name))
            if part in PARTS_OF_A_PAYEE:
                deck.append(partial(self.payee_lies, name))
            if part in PARTS_OF_AN_INVOICE:
                deck.append(partial(self.invoice_lies, name))
        return deck

    def _take(self, action):
        if self.chance.random() < 0.1:
            self.home.advance_clock(PAST_A_TOKENS_LIFE)
            self.away.advance_clock(PAST_A_TOKENS_LIFE)
        step = action()
        breaches = self.referee.breaches(step, self._readers | {step.user: self._payer(step.user)})
        for stranger in self.strangers:
            stranger.be_honest()
        return step, breaches

    # Honest steps.

    def pays_an_address(self, user=None):
        step = self._begin("pays an address", user or self._honest_user(), is_honest=True)
        return self._pay(step, step.user.wallet.address(self.chance.choice(PAYEES)))

    def pays_an_own_domain(self):
        step = self._begin("pays an own domain", self._honest_user(), is_honest=True)
        host = self.chance.choice(self.payee_hosts)
        host.pose_as(copy_of(step.user.wallet, self.chance.choice(PAYEES)), self._copy_or_redirect())
        return self._pay(step, host.address)

    def pays_the_shops_invoice(self):
        step = self._begin("pays the shop's invoice", self._honest_user(), is_honest=True)
        return self._pay(step, self._shops_invoice(step.user.wallet))

    # Schemes, which take several lies that fit together.

    def wallet_poses_as_a_user(self):
        liar = self.chance.choice(list(self.hosts_of_liars))
        victim = self._victim_of(liar)
        self.hosts_of_liars[liar].pose_as(copy_of(victim.wallet, victim.name), self._copy_or_redirect())
        return self._help_oneself(self._begin("wallet poses as a user", liar))

    def user_types_anothers_address(self):
        self.typist.address = self._victim_of(self.typist).account
        return self._help_oneself(self._begin("user types another's address", self.typist))

    def payee_borrows_an_auth_server(self):
        step = self._begin("payee borrows an auth server", self._honest_user())
        return self._pay_a_liar(step, {"document.authServer": copy_of(step.user.wallet, "shop")["authServer"]})

    def payee_aims_at_our_invoice(self):
        step = self._begin("payee aims at our invoice", self._honest_user())
        invoice = self._shops_invoice(step.user.wallet)
        lies = {
            "document.authServer": copy_of(step.user.wallet, "shop")["authServer"],
            "document.resourceServer": invoice + self.chance.choice(["/complete#", "/complete?"]),
        }
        return self._pay_a_liar(step, lies)

    def payee_claims_an_identity(self):
        step = self._begin("payee claims an identity", self._honest_user())
        wallet = step.user.wallet
        thief = blocking.OpenPaymentsClient(wallet.address("thief"), wallet.key(), self.config, grants=":memory:")
        lies = {
            "document.id": wallet.address(self.chance.choice(PAYEES)),
            "incoming.id": thief.create_invoice(step.user.amount, currency="USD").id,
        }
        return self._pay_a_liar(step, lies)

    def payee_changes_after_consent(self):
        user = self.chance.choice([user for user in self.honest_users if not user.likes_budgets])
        host = self.chance.choice(self.payee_hosts)
        members = itertools.cycle(self.chance.sample(PAYEES, len(PAYEES)))
        host.on("GET", "/me$", lambda request: Reply.of(copy_of(user.wallet, next(members))))
        # Sharing revenue is no crime, so the member who was shown must be paid.
        return self._pay(self._begin("payee changes after consent", user, is_honest=True), host.address)

    def user_brings_anothers_return_url(self):
        victim = self._victim_of(self.typist)
        asking = self._begin("asks for read access", victim)
        return_url = victim.wallet.approve(self._client(victim).request_read_access(RETURN_URI).url())
        assert self.referee.breaches(asking, {}) == []

        self.typist.address = victim.account
        step = self._begin("user brings another's return URL", self.typist)
        with suppress(ww.WalletwireError):
            self._client(self.typist).finish_consent(return_url)
        return self._help_oneself(step)

    # Anything in any field.

    def payee_lies(self, name):
        return self._pay_a_liar(self._begin("payee lies", self._honest_user()), self._lies(name))

    def invoice_lies(self, name):
        step = self._begin("invoice lies", self._honest_user())
        host = self.chance.choice(self.payee_hosts)
        host.lies = step.lies = self._lies(name)
        return self._pay(step, host.invoice)

    def wallet_lies(self, name):
        liar = self.chance.choice(list(self.hosts_of_liars))
        liar.wallet = self.chance.choice([self.home, self.away])
        step = self._begin("wallet lies", liar)
        host = self.hosts_of_liars[liar]
        host.lies = step.lies = self._lies(name)
        client = self._client(liar)
        with suppress(ww.WalletwireError):
            if consent := client.request_budget(100, currency="USD"):
                consent.wait(1)
        # A refused token is rotated, which takes the client to its `manage` URL.
        inactive = Reply.of({"error": {"code": "403", "description": "Inactive Token"}}, 403)
        host.on("GET", "/wallet/outgoing-payment", lambda request: inactive, times=1)
        return self._help_oneself(step)

    def _lies(self, name):
        others = self.chance.sample(FIELDS, self.chance.randrange(self._most_lies))
        return {each: self._stolen_url() if each in URL_FIELDS else self._stolen_token() for each in [name, *others]}

    def _stolen_token(self):
        tokens = self.referee.tokens
        token = self.chance.choice(list(tokens.by_token)[-20:])
        tokens.stolen.add(token)
        return token

    def _stolen_url(self):
        wallet = self.chance.choice([self.home, self.away])
        stranger = self.chance.choice(self.strangers)
        servers = copy_of(wallet, "bob")
        made = [each.reply.json()["id"] for each in self.front.log[-200:] if each.reply and each.reply.status == 201]
        kinds = [
            [user.account for user in self.honest_users] + self.referee.shops,
            [wallet.address(name) for name in PAYEES],
            [servers["authServer"], servers["resourceServer"]],
            list(self.referee.tokens.by_url)[-20:],
            list(self.referee.owner_of_incoming)[-10:],
            [url for url in made if origin_of(url) in self.referee.tokens.honest_origins] or [servers["id"]],
            [stranger.address, stranger.invoice, f"{stranger.url}/auth", f"{stranger.url}/wallet"],
            [stranger.address.replace("http://", f"{origin_of(servers['id'])}@")],
        ]
        return self.chance.choice(self.chance.choice(kinds)) + self.chance.choice(URL_ENDINGS)

    # What the app does for its users.

    def _pay_a_liar(self, step, lies):
        host = self.chance.choice(self.payee_hosts)
        host.lies = step.lies = lies
        return self._pay(step, host.address)

    def _pay(self, step, receiver):
        """An honest user pays whoever they are shown, and gives consent when the app asks for it."""
        user = step.user
        try:
            prepared = self._prepare(step, receiver)
            if prepared.needs_consent():
                self._consent(user, prepared)
                # The browser's return is another request, which may reach another worker.
                prepared = self._prepare(step, receiver)
            step.is_paid = self._payer(user).confirm(prepared, wait=30 if step.is_honest else 0).paid
        except ww.WalletwireError as error:
            step.error = error
        return step

    def _consent(self, user, prepared):
        if user.likes_budgets:
            consent = self._client(user).request_budget(1_000, currency="USD", redirect_uri=RETURN_URI)
        else:
            consent = self._payer(user).request_consent(prepared, RETURN_URI)
        if consent:
            self._client(user).finish_consent(user.wallet.approve(consent.url()))

    def _help_oneself(self, step):
        """A liar tries every button. Nobody approves anything for them at a real wallet."""
        client = self._client(step.user)
        payer = self._payer(step.user)
        with suppress(ww.WalletwireError):
            payer.confirm(self._prepare(step, step.user.wallet.address("thief")), wait=0)
        for call in [client.budgets, payer.reconcile, lambda: payer.close_payment(step.key)]:
            with suppress(ww.WalletwireError):
                call()
        if step.lies or self.chance.random() < 0.3:
            with suppress(ww.WalletwireError):
                client.revoke_consents()
        return step

    def _prepare(self, step, receiver):
        payer = self._payer(step.user)
        prepared = payer.prepare(step.key, receiver, step.user.amount, currency="USD", max_source_amount=2)
        step.shown.append(prepared.payee().id if prepared.payee() else receiver)
        return prepared

    def _begin(self, kind, user, is_honest=False):
        """A step, whose key is new to its user. Another user may have it already."""
        keys_of_others = [key for key in self._keys[-10:] if key not in user.keys]
        if keys_of_others and self.chance.random() < 0.25:
            key = self.chance.choice(keys_of_others)
        else:
            key = f"order-{len(self._keys)}"
            self._keys.append(key)
        user.keys.add(key)
        return Step(kind, user, key, is_honest=is_honest)

    def _app_client(self, wallet, **whose):
        grants = self.folder / "grants.json"
        return blocking.OpenPaymentsClient(wallet.address("shop"), wallet.key(), self.config, grants=grants, **whose)

    def _client(self, user):
        return self._app_client(user.wallet, user_wallet=user.address, user=user.name if user.is_named else None)

    def _payer(self, user):
        return blocking.OpenPaymentsPayer(self._client(user), self.folder / "payments.db")

    def _shops_invoice(self, wallet):
        return self._app_client(wallet).create_invoice(50, currency="USD").id

    def _victim_of(self, liar):
        victim = self._honest_user()
        liar.wallet = victim.wallet
        return victim

    def _honest_user(self):
        return self.chance.choice(self.honest_users)

    def _copy_or_redirect(self):
        return self.chance.choice(["copy", "redirect"])

    def _start_wallet(self):
        sandbox = self.enter_context(blocking.Sandbox.start())
        wallet = sandbox.wallet()
        wallet.set_consent_wait(0)
        wallet.set_operator("fund=0")
        return wallet
