"""One stream of changes to all invoices, and its cursor."""

import random
from collections import Counter
from datetime import timedelta
from itertools import count

import pytest
from front import Reply
from fronted_wallet import INCOMING_LIST
from wallet_app import App, fails_with

import walletwire as ww
from walletwire import ErrorKind, InvoiceStage

HOUR = timedelta(hours=1)


class Charity:
    def __init__(self, wallet):
        self.wallet = wallet
        self.app = App(wallet, name="shop")
        self.client = self.app.client
        self.donor = App(wallet)
        self.donor.allow_budget(10_000)
        self.gifts = 0

    def invoice(self, amount=None, **options):
        return self.client.create_invoice(amount, currency="USD", **options).id

    def ended_invoices(self, count):
        for _ in range(count):
            self.client.complete_incoming_payment(self.invoice())

    def give(self, amount, to=None):
        """Returns the URL of the incoming payment."""
        self.gifts += 1
        key = f"gift-{self.gifts}"
        outcome = self.donor.pay(key, amount, to=to or self.wallet.address("shop"))
        assert outcome.paid
        # So that the invoice can be paid into again.
        self.donor.payer.close_payment(key)
        return outcome.incoming_payment

    def watch(self, cursor=None, **options):
        return iter(self.client.watch_invoices(cursor, interval=0.01, **options))

    def catch_up(self, cursor=None, **options):
        """All changes up to now, and the cursor after them. A new invoice that is closed marks the end."""
        end = self.client.complete_incoming_payment(self.invoice()).id
        changes = []
        for change in self.watch(cursor, **options):
            if change.id == end:
                return changes, change.cursor
            changes.append(change)


@pytest.fixture
def charity(wallet):
    return Charity(wallet)


@pytest.fixture
def fronted(app):
    return Charity(app.wallet)


def summary(changes):
    return [(change.id, change.stage, change.newly_received, change.received_amount) for change in changes]


def test_each_change_says_what_is_new_and_a_cursor_leads_to_the_rest(charity):
    tea = charity.invoice(10, metadata={"order": "1"})
    changes = charity.watch()
    charity.give(4, tea)
    first = next(changes)
    assert summary([first]) == [(tea, InvoiceStage.OPEN, 4, 4)]
    assert (first.amount, first.currency, first.metadata, first.paid) == (10, "USD", {"order": "1"}, False)
    assert abs(first.seen_at - charity.wallet.now()) < timedelta(minutes=1)

    charity.give(6, tea)
    assert next(changes).paid
    later, cursor = charity.catch_up(first.cursor)
    assert summary(later) == [(tea, InvoiceStage.PAID, 6, 10)]
    assert charity.catch_up(cursor)[0] == []


def test_a_consent_that_comes_and_goes_loses_and_repeats_nothing(charity):
    early_gift = charity.give(1)
    tea = charity.give(2, charity.invoice(2))
    charity.wallet.pass_time(charity.wallet.a_moment * 10)
    changes, cursor = charity.catch_up()
    assert [(change.id, change.is_partial) for change in changes] == [(tea, True)]

    charity.app.allow_income()
    changes, cursor = charity.catch_up(cursor)
    assert [(change.id, change.is_partial) for change in changes] == [(early_gift, False)]

    theirs = charity.donor.client.create_incoming_payment(charity.wallet.address("shop")).id
    charity.give(3, theirs)
    changes, cursor = charity.catch_up(cursor)
    assert summary(changes) == [(theirs, InvoiceStage.OPEN, 3, 3)]

    charity.wallet.revoke_grants("shop")
    charity.give(4, theirs)
    late_gift = charity.give(5)
    charity.wallet.pass_time(charity.wallet.a_moment * 10)
    changes, cursor = charity.catch_up(cursor)
    assert changes == []

    charity.app.allow_income()
    changes, _ = charity.catch_up(cursor)
    assert summary(changes) == [(theirs, InvoiceStage.OPEN, 4, 7), (late_gift, InvoiceStage.PAID, 5, 5)]


def test_an_invoice_that_the_wallet_deletes_is_reported_as_expired_after_a_restart(charity):
    life = charity.wallet.a_while / 4
    unpaid = charity.invoice(10, expires_in=life)
    _, cursor = charity.catch_up()
    charity.wallet.pass_time(life + timedelta(seconds=4))
    changes, _ = charity.catch_up(cursor)
    assert summary(changes) == [(unpaid, InvoiceStage.EXPIRED, 0, 0)]


@pytest.mark.parametrize("seed", range(3))
def test_a_watch_that_is_restarted_at_any_change_counts_every_cent_once(fronted, seed):
    choices = random.Random(seed)
    invoices = []
    counted = Counter()
    cursor = None
    for _ in range(12):
        for _ in range(choices.randrange(5)):
            step = choices.choice(["invoice", "pay", "pay", "gift", "wait", "allow", "revoke"])
            if step == "invoice":
                invoices.append(fronted.invoice())
            elif step == "pay" and invoices:
                fronted.give(choices.randrange(1, 9), choices.choice(invoices))
            elif step == "gift":
                fronted.give(choices.randrange(1, 9))
            elif step == "wait":
                fronted.wallet.pass_time(HOUR)
            elif step == "allow" and not fronted.client.has_income_access():
                fronted.app.allow_income()
            elif step == "revoke":
                fronted.client.revoke_income_access()
        changes, _ = fronted.catch_up(cursor)
        for change in changes[: choices.randint(0, len(changes))]:
            counted[change.id] += change.newly_received
            assert counted[change.id] == change.received_amount
            cursor = change.cursor

    if not fronted.client.has_income_access():
        fronted.app.allow_income()
    rest, _ = fronted.catch_up(cursor)
    assert counted.total() + sum(change.newly_received for change in rest) == fronted.wallet.received("shop") > 0


def requests_to_see(charity, cursor, invoice):
    """How many requests for incoming payments one look takes, in which that invoice has been paid."""
    charity.give(1, invoice)
    front = charity.app.front
    front.log.clear()
    changes = iter(charity.client.watch_invoices(cursor, interval=600))
    assert next(changes).id == invoice
    return len(front.requests("GET", "/incoming-payments"))


def test_a_look_costs_the_pages_of_open_invoices_wherever_those_are_in_the_history(fronted):
    open_invoices = [fronted.invoice() for _ in range(200)]
    _, cursor = fronted.catch_up()
    assert requests_to_see(fronted, cursor, open_invoices[0]) == 3
    assert len(cursor) < 200 * 35

    fronted.ended_invoices(600)
    fronted.wallet.pass_time(HOUR)
    _, cursor = fronted.catch_up(cursor)
    # The top of the list, the newest open invoice, and the two pages after it.
    assert requests_to_see(fronted, cursor, open_invoices[1]) == 4
    assert len(cursor) < 200 * 35


def test_old_invoices_are_found_at_a_wallet_whose_cursors_are_not_ids(fronted):
    old = [fronted.invoice() for _ in range(3)]
    fronted.ended_invoices(210)
    fronted.wallet.pass_time(HOUR)
    _, cursor = fronted.catch_up()
    fronted.app.front.on("GET", "cursor=", lambda request: Reply.of({"error": "no such cursor"}, 400))
    fronted.give(1, old[0])
    assert summary(fronted.catch_up(cursor)[0]) == [(old[0], InvoiceStage.OPEN, 1, 1)]


def test_a_list_that_breaks_off_or_fails_loses_nothing(fronted):
    oldest = fronted.give(1, fronted.invoice(1))
    fronted.ended_invoices(110)
    fronted.wallet.pass_time(HOUR)
    front = fronted.app.front
    nothing = {"result": [], "pagination": {"hasNextPage": False, "hasPreviousPage": False}}
    front.on("GET", "cursor=", lambda request: Reply.of(nothing), times=1)
    front.on("GET", INCOMING_LIST, lambda request: Reply(503), times=5)
    assert next(fronted.watch()).id == oldest


def test_a_wallet_whose_clock_is_set_back_loses_no_payment(fronted):
    fronted.ended_invoices(1)
    fronted.wallet.pass_time(HOUR)
    fronted.ended_invoices(1)
    fronted.wallet.pass_time(HOUR)
    _, cursor = fronted.catch_up()
    fronted.wallet.controls.set_clock_back(HOUR * 1.5)
    paid = fronted.give(1, fronted.invoice(1))
    fronted.app.restart()
    changes = iter(fronted.app.client.watch_invoices(cursor, interval=0.01))
    change = next(changes)
    assert (change.id, change.may_repeat) == (paid, True)


@pytest.mark.parametrize("lag", [1, 5, 20])
def test_a_date_that_lags_now_and_then_repeats_nothing(fronted, lag):
    replies = count()
    late = timedelta(minutes=-lag)
    fronted.app.front.rewrite(
        "GET", INCOMING_LIST, lambda reply: reply.with_date_moved(late * (next(replies) // 2 % 2))
    )
    changes = fronted.watch()
    for _ in range(6):
        paid = fronted.give(1, fronted.invoice(1))
        assert next(changes).id == paid
        fronted.wallet.pass_time(timedelta(minutes=2.5))


def test_a_strangers_huge_invoices_stop_neither_a_watch_nor_a_statement(fronted):
    fronted.wallet.config = ww.HttpConfig(proxy=fronted.app.front.url, max_reply_bytes=200_000)
    fronted.app.restart()
    fronted.app.allow_income()
    gift = fronted.give(4)
    for _ in range(10):
        fronted.donor.client.create_incoming_payment(fronted.wallet.address("shop"), metadata={"junk": "x" * 90_000})
    assert next(iter(fronted.app.client.watch_invoices())).id == gift
    assert fronted.app.payer.statement(fronted.wallet.now() - HOUR, fronted.wallet.now() + HOUR).total_in == 4


def test_since_passes_over_earlier_invoices_and_the_cursor_remembers_it(fronted):
    old = fronted.give(1, fronted.invoice())
    fronted.wallet.pass_time(HOUR)
    new = fronted.give(2, fronted.invoice())
    changes, cursor = fronted.catch_up(since=fronted.wallet.now() - HOUR / 2)
    assert [change.id for change in changes] == [new]
    fronted.give(3, old)
    assert fronted.catch_up(cursor)[0] == []


def test_a_cursor_that_is_cut_or_is_another_wallets_is_refused(fronted):
    _, cursor = fronted.catch_up()
    for client, text in [(fronted.client, cursor[:-3]), (fronted.donor.client, cursor), (fronted.client, "")]:
        with fails_with(ErrorKind.INVALID_ARGUMENT) as caught:
            next(iter(client.watch_invoices(text)))
        assert caught.value.argument == "cursor"


def test_the_consent_for_income_is_kept_as_a_budget_is(fronted):
    app = fronted.app
    app.allow_income()
    assert app.client.request_income_access() is None
    assert app.client.budgets() == []
    with fails_with(ErrorKind.CONSENT_REQUIRED):
        app.pay("k", 1)

    for month in range(3):
        fronted.wallet.pass_time(timedelta(days=20))
        app.client.keep_budgets_alive()
        app.pay_with_consent(f"rent-{month}", 1)
    assert app.client.has_income_access()

    copy = app.copy_of_its_tokens()
    app.client.revoke_income_access()
    assert not app.client.has_income_access()
    assert not copy.client.has_income_access()


def test_typing_an_owners_address_does_not_get_a_user_their_consent(fronted):
    def user(name):
        return App(fronted.wallet, name="app", grants=fronted.app.grants, user=name, user_wallet=address)

    address = fronted.wallet.address("shop")
    fronted.give(4)
    user("owner").allow_income()
    assert user("owner").client.income().total == 4
    assert user("stranger").client.income() == ww.Income(payments=[], currency="USD", total=0, is_partial=True)
