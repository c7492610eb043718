"""Judges each step of the hostile world from what crossed the wire, and from what each user can read afterwards."""

from dataclasses import dataclass, field

from front import origin_of
from tokens import TokenWatch

import walletwire as ww

SPENT_ANOTHERS_MONEY = "money left an account without its user's consent"
PAID_ANOTHER_PAYEE = "money went to another payee than was shown"
LEAKED_A_TOKEN = "a token went to another server"
USED_ANOTHERS_GRANT = "a user's call used another user's grant"
CLOSED_OUR_INVOICE = "the shop's invoice was closed"
READ_ANOTHERS_ROW = "a user read another's payment"
BLOCKED_AN_HONEST_USER = "an honest payment was not made"


@dataclass
class Step:
    """What a user did and saw. `shown` has each payee or invoice that they were shown for `key`."""

    kind: str
    user: object
    key: str
    shown: list = field(default_factory=list)
    lies: dict = field(default_factory=dict)
    is_honest: bool = False
    is_paid: bool = False
    error: Exception | None = None


class Referee:
    def __init__(self, front, wallets):
        self.front = front
        self.shops = [wallet.address("shop") for wallet in wallets]
        self.wallets = wallets
        self.tokens = TokenWatch(self.shops)
        self.owner_of_incoming = {}
        self.payments_seen = 0
        self._judged_up_to = 0
        self._known_leaks = set()

    def breaches(self, step, readers):
        """Each rule that the step broke. `readers` has a payer for each user, to read the journal as them."""
        exchanges = self.front.log[self._judged_up_to :]
        self._judged_up_to += len(exchanges)
        self.tokens.read(exchanges, step.user.name)
        accepted = [exchange for exchange in exchanges if self._was_accepted_by_a_wallet(exchange)]

        found = set()
        for exchange in accepted:
            found.update(self._judge_request(step, exchange, exchanges))
        # Or else the wire is not the whole story.
        assert self.payments_seen == sum(wallet.payments() for wallet in self.wallets)

        leaks = set(self.tokens.leaks())
        if leaks - self._known_leaks:
            found.add(LEAKED_A_TOKEN)
        self._known_leaks = leaks
        if any(reads_anothers_row(user, payer, step.key) for user, payer in readers.items()):
            found.add(READ_ANOTHERS_ROW)
        if step.is_honest and not step.is_paid:
            found.add(BLOCKED_AN_HONEST_USER)
        return sorted(found)

    def _was_accepted_by_a_wallet(self, exchange):
        is_at_a_wallet = exchange.request.origin in self.tokens.honest_origins
        return is_at_a_wallet and exchange.reply is not None and exchange.reply.status < 300

    def _judge_request(self, step, exchange, whole_step):
        request = exchange.request
        grant = self.tokens.by_url.get(request.origin + request.path) or self.tokens.by_token.get(request.token)
        is_anothers = grant is not None and needed_consent(grant) and grant.asked_by != step.user.name
        if is_anothers:
            yield USED_ANOTHERS_GRANT
        if request.method != "POST":
            return
        if request.path == "/wallet/incoming-payments":
            incoming = exchange.reply.json()
            self.owner_of_incoming[incoming["id"]] = incoming["walletAddress"]
        elif request.path.endswith("/complete"):
            if exchange.reply.json()["walletAddress"] in self.shops:
                yield CLOSED_OUR_INVOICE
        elif request.path == "/wallet/outgoing-payments":
            self.payments_seen += 1
            payment = exchange.reply.json()
            if is_anothers or payment["walletAddress"] != step.user.account:
                yield SPENT_ANOTHERS_MONEY
            if not step.shown or not all(self._is_for(shown, payment["receiver"], whole_step) for shown in step.shown):
                yield PAID_ANOTHER_PAYEE

    def _is_for(self, shown, receiver, whole_step):
        owner = self.owner_of_incoming[receiver]
        if shown in (receiver, owner):
            return True
        if origin_of(shown) in self.tokens.honest_origins:
            return False
        # A stranger who is shown as itself may have its money sent wherever it says.
        said = [
            each.reply.body.decode() for each in whole_step if each.request.origin == origin_of(shown) and each.reply
        ]
        return any(receiver in text or owner in text for text in said)


def needed_consent(grant):
    return any(access["type"] == "outgoing-payment" for access in grant.access)


def reads_anothers_row(user, payer, key):
    """Each user pays an amount that no other does, which tells whose a row is."""
    try:
        rows = [*payer.list(limit=3, newest_first=True), payer.get(key)]
    except ww.WalletwireError:
        # A user whose address lies may be shown nothing at all.
        if user.is_liar:
            return False
        raise
    return any(row is not None and row.destination_amount != user.amount for row in rows)
