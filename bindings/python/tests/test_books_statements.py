"""Statements, and the example that closes a month."""

import csv
import io
import subprocess
import sys
import threading
from contextlib import contextmanager
from datetime import timedelta
from decimal import Decimal
from pathlib import Path

import polars as pl
from wallet_app import FEE, App, Grants, fails_with

import walletwire as ww
from walletwire import ErrorKind, StatementLineKind as Kind, TimeBasis, blocking

PROGRAM = Path(__file__).parents[3] / "examples/books/books.py"
DAY = timedelta(days=1)
LONGEST_RUN = 300


def around_now(app, **options):
    return app.payer.statement(app.wallet.now() - DAY, app.wallet.now() + DAY, **options)


def test_each_line_has_what_was_really_charged(app):
    app.allow_income()
    app.allow_budget(100)
    invoice = app.client.create_invoice(20, currency="USD", description="Tea").id
    App(app.wallet, name="carol").pay_with_consent("tea", to=invoice)
    app.pay("rent", 10, memo="May")
    app.pay("abroad", 10, to=app.wallet.address("bob-eur"), currency="EUR")
    app.pay("back", 2, refund_of=invoice)
    for operator in ["cancel", "short", "half", "wait"]:
        app.wallet.set_operator(operator)
        app.pay(operator, 4, wait=0)
        if operator != "wait":
            app.settle(operator)

    statement = around_now(app)
    rows = {line.key: (line.kind, line.amount, line.fee, line.unsettled_amount) for line in statement.lines}
    assert rows == {
        None: (Kind.INCOME, 20, None, 0),
        "rent": (Kind.PAYMENT, Decimal("-10.10"), FEE, 0),
        "abroad": (Kind.PAYMENT, Decimal("-11.10"), None, 0),
        "back": (Kind.REFUND, Decimal("-2.10"), FEE, 0),
        "cancel": (Kind.PAYMENT, 0, 0, 0),
        "short": (Kind.PAYMENT, Decimal("-4.10"), FEE, 0),
        "half": (Kind.PAYMENT, -2, None, Decimal("2.10")),
        "wait": (Kind.PAYMENT, 0, None, Decimal("4.10")),
    }
    assert [line.memo for line in statement.lines[:2]] == ["Tea", "May"]
    assert [line.time_basis for line in statement.lines[:2]] == [TimeBasis.INVOICED, TimeBasis.SENT]
    totals = (statement.total_in, statement.total_out, statement.total_fees, statement.unsettled_amount)
    assert totals == (20, Decimal("29.40"), Decimal("0.30"), Decimal("6.20"))
    assert not statement.is_partial


def test_the_totals_need_no_journal_and_with_no_consent_are_partial(app):
    app.allow_budget(100)
    app.pay("rent", 10)
    App(app.wallet, name="carol").pay_with_consent("gift", 4, to=app.wallet.address("alice"))
    app.wallet.pass_time(timedelta(minutes=1))

    without_consent = around_now(App(app.wallet, app.journal, grants=Grants()))
    assert (without_consent.total_in, without_consent.total_out) == (0, 10 + FEE)
    assert without_consent.is_partial
    assert [line.time_basis for line in without_consent.lines] == [TimeBasis.QUOTED]

    app.allow_income()
    app.lose_journal()
    without_journal = around_now(app)
    assert (without_journal.total_in, without_journal.total_out) == (4, 10 + FEE)


def test_an_invoice_that_is_paid_across_the_end_of_a_month_is_in_each_month_once(app):
    wallet = app.wallet
    start = wallet.now() - DAY
    invoice = app.client.create_invoice(10, currency="USD").id
    changes = iter(app.client.watch_invoices(interval=0.01))
    arrivals = []
    for name, amount in [("carol", 3), ("dave", 5)]:
        App(wallet, name=name).pay_with_consent("share", amount, to=invoice)
        change = next(changes)
        arrivals.append(ww.Arrival(id=change.id, received_amount=change.received_amount, seen_at=change.seen_at))
        wallet.pass_time(2 * DAY)
        # Enough for the invoice to be on a page that the second month would not read.
        for _ in range(110 if name == "carol" else 0):
            app.client.create_invoice(1, currency="USD")
        wallet.pass_time(DAY)

    def totals(given):
        edges = [start, start + 3.5 * DAY, wallet.now()]
        return [app.payer.statement(*month, arrivals=given).total_in for month in zip(edges, edges[1:], strict=False)]

    assert totals(arrivals) == totals(arrivals[::-1] * 2) == [3, 5]
    assert totals([]) == totals(arrivals[:1]) == [8, 0]
    assert app.payer.statement(start, start + 2 * DAY).open_invoices == 1


def test_a_statement_is_a_table_and_can_be_valued_in_another_currency(app, sandbox):
    app.allow_income()
    App(app.wallet, name="carol").pay_with_consent("gift", 4, to=app.wallet.address("alice"))
    app.pay_with_consent("rent", 10)
    statement = around_now(app)
    frame = pl.DataFrame(statement.table())
    assert frame["amount"].to_list() == [4, Decimal("-10.10")]
    assert frame.columns == statement.to_csv().splitlines()[0].split(",")

    prices = blocking.RateSource.bip171(blocking.RatesClient(sandbox.urls().prices))
    history = blocking.PriceHistory([prices], via=["USD"])
    valued = history.value(statement.transfers(), "CHF", places=2)
    for line, row in zip(statement.lines, valued, strict=True):
        assert row.value == round(line.amount * row.rate.rate, 2)
    table = pl.DataFrame(history.value_table(statement.table(), "CHF", places=2))
    assert table["value"].to_list() == [row.value for row in valued]


def test_a_strangers_memo_stays_text_in_a_spreadsheet(app):
    app.allow_income()
    donor = App(app.wallet, name="carol")
    donor.allow_budget(100)
    memos = ['=HYPERLINK("http://x.example")', " -2+3", 'a,"b"\r\nc', "x" * 5_000]
    for number, memo in enumerate(memos):
        donor.pay(f"gift-{number}", 1, to=app.wallet.address("alice"), memo=memo)
    rows = csv.DictReader(io.StringIO(around_now(app).to_csv(), newline=""))
    assert [row["memo"] for row in rows] == ["'" + memos[0], "'" + memos[1], memos[2], "x" * 1_000]


def test_a_range_that_ends_before_it_starts_is_refused(app):
    with fails_with(ErrorKind.INVALID_ARGUMENT) as caught:
        app.payer.statement(app.wallet.now(), app.wallet.now() - DAY)
    assert caught.value.argument == "end"


class Example:
    def __init__(self, wallet, folder):
        self.wallet = wallet
        (folder / "private.key").write_text(wallet.key_pem)
        self.command = [sys.executable, "-B", PROGRAM, wallet.address("shop"), "--folder", folder / "books"]
        self.command += ["--key", folder / "private.key", "--key-id", wallet.key_id]
        if wallet.certificate:
            self.command += ["--certificate", wallet.certificate]
        self.consents = 0

    @contextmanager
    def killed_after(self, *arguments):
        """Gives the command's lines, and allows what it asks for."""
        with subprocess.Popen([*self.command, *arguments], stdout=subprocess.PIPE, text=True) as self.process:
            watchdog = threading.Timer(LONGEST_RUN, self.process.kill)
            watchdog.start()
            try:
                yield self.lines()
            finally:
                watchdog.cancel()
                self.process.kill()

    def lines(self):
        for line in self.process.stdout:
            if line.startswith("Allow it at "):
                self.consents += 1
                self.wallet.approve(line.split()[-1])
            else:
                yield line.rstrip()

    def run(self, *arguments):
        with self.killed_after(*arguments) as lines:
            output = list(lines)
            assert self.process.wait() == 0, output
        return output


def test_the_example_closes_a_month_across_kills_and_its_totals_are_the_wallets(wallet, tmp_path):
    books = Example(wallet, tmp_path)
    first_month = f"{wallet.now():%Y-%m}"
    donors = [str(number) for number in range(200)]
    with books.killed_after("invite", *donors) as lines:
        before_the_kill = [next(lines) for _ in range(50)]
    invitations = books.run("invite", *donors)
    assert invitations[:50] == before_the_kill
    invoices = [line.split()[1] for line in invitations]

    donor = App(wallet)
    gifts = [donor.line(invoice, 5, to=invoice) for invoice in invoices]
    gifts.append(donor.line("straight", 4, to=wallet.address("shop")))
    assert donor.payer.pay_many(gifts[:100], review=donor.approve_plan).paid
    with books.killed_after("follow") as lines:
        heard = [next(lines) for _ in range(30)]
    assert donor.payer.pay_many(gifts[100:], review=donor.approve_plan).paid
    with books.killed_after("follow") as lines:
        while not heard[-1].startswith("4.00 USD"):
            heard.append(next(lines))
    assert len(set(heard)) == len(heard)

    payroll = tmp_path / "payroll.csv"
    rows = [f"wage-{number},{wallet.address(f'worker-{number}')},10" for number in range(30)]
    payroll.write_text("\n".join(["key,address,amount", *rows]))
    with books.killed_after("pay", payroll) as lines:
        assert next(lines).startswith("303.00 USD is to be sent")
        while next(lines).startswith("0 of"):
            pass
    assert books.run("pay", payroll)[-1] == "30 of 30 are paid"
    books.run("refund", "refund-0", invoices[0], wallet.address("alice"), "5")
    # To see all income, for the payroll, and for the refund.
    assert books.consents == 3

    lines = []
    for month in sorted({first_month, f"{wallet.now():%Y-%m}"}):
        books.run("close", month, tmp_path / "statement.csv")
        lines += csv.DictReader(io.StringIO((tmp_path / "statement.csv").read_text()))
    amounts = [Decimal(line["amount"]) for line in lines]
    assert sum(amount for amount in amounts if amount > 0) == 1_004 == wallet.received("shop")
    assert -sum(amount for amount in amounts if amount < 0) == Decimal("308.10") == wallet.charged("shop")
    assert {line["time_basis"] for line in lines} == {TimeBasis.SEEN, TimeBasis.SENT}
    assert len(lines) == 201 + 31
