"""A charity's books: takes donations, pays its contributors, and closes the month.

Any command can be killed and run again. docs/books.md walks through it.
"""

import argparse
import csv
import sqlite3
import sys
from datetime import datetime, timezone
from decimal import Decimal
from pathlib import Path

import walletwire as ww
from walletwire import blocking

# The most that one payment's fee may be.
HIGHEST_FEE = Decimal("1.00")
TABLES = """
    CREATE TABLE IF NOT EXISTS arrivals (id TEXT, received TEXT, seen_at TEXT, PRIMARY KEY (id, received));
    CREATE TABLE IF NOT EXISTS place (only_row INTEGER PRIMARY KEY CHECK (only_row = 1), cursor TEXT NOT NULL);
"""


class Books:
    def __init__(self, client: blocking.OpenPaymentsClient, folder: Path) -> None:
        self.client = client
        self.payer = blocking.OpenPaymentsPayer(client, folder / "payments.db")
        self.currency = client.wallet().asset_code
        self.database = sqlite3.connect(folder / "books.db")
        self.database.executescript(TABLES)

    def invite(self, donors: list[str]) -> None:
        """Prints the URL that each donor pays. It takes any amount, and is the same each time."""
        for donor in donors:
            invoice = self.client.create_invoice(currency=self.currency, key=f"gift-{donor}", metadata={"donor": donor})
            print(donor, invoice.id, flush=True)

    def follow(self) -> None:
        """Records each gift as it arrives, for as long as it runs."""
        if consent := self.client.request_income_access():
            print("Allow it at", consent.url(), flush=True)
            consent.wait()
        stored = self.database.execute("SELECT cursor FROM place").fetchone()
        for change in self.client.watch_invoices(stored[0] if stored else None):
            # One transaction, so that a kill leaves both or neither.
            with self.database:
                arrival = (change.id, str(change.received_amount), change.seen_at.isoformat())
                self.database.execute("INSERT OR IGNORE INTO arrivals VALUES (?, ?, ?)", arrival)
                self.database.execute("REPLACE INTO place VALUES (1, ?)", [change.cursor])
            print(f"{change.newly_received} {change.currency} arrived, in {change.id}", flush=True)

    def pay(self, payroll: Path) -> bool:
        """Pays each row of a CSV file with the columns `key`, `address` and `amount`."""
        with payroll.open(newline="", encoding="utf-8-sig") as file:
            payments = [self.wage(row) for row in csv.DictReader(file)]
        payout = self.payer.pay_many(payments, review=show_plan, progress=show_progress)
        for line in payout.lines:
            if not line.paid:
                print(f"{line.key} is not paid:", line.outcome.state.name if line.outcome else line.error)
        return payout.paid

    def wage(self, row: dict[str, str]) -> ww.PayRequest:
        amount = Decimal(row["amount"])
        return ww.PayRequest(
            key=row["key"],
            receiver=row["address"],
            currency=self.currency,
            amount=amount,
            max_source_amount=amount + HIGHEST_FEE,
            memo="Thank you for your work",
        )

    def refund(self, key: str, invoice: str, address: str, amount: Decimal) -> bool:
        cap = amount + HIGHEST_FEE
        prepared = self.payer.prepare(
            key, address, amount, currency=self.currency, max_source_amount=cap, refund_of=invoice
        )
        if consent := self.payer.request_consent(prepared):
            print("Allow it at", consent.url(), flush=True)
            consent.wait()
        return self.payer.confirm(prepared).paid

    def close(self, month: datetime, output: Path) -> bool:
        """Writes the month's statement, and says whether that is whole."""
        arrivals = [
            ww.Arrival(id=url, received_amount=Decimal(received), seen_at=datetime.fromisoformat(seen_at))
            for url, received, seen_at in self.database.execute("SELECT id, received, seen_at FROM arrivals")
        ]
        statement = self.payer.statement(month, month_after(month), arrivals=arrivals)
        output.write_text(statement.to_csv(), encoding="utf-8", newline="")
        print(f"in {statement.total_in}, out {statement.total_out}, of which fees {statement.total_fees}")
        if statement.is_partial:
            print("Gifts that were sent straight to the address are missing: run `follow`, and allow it.")
        if statement.unsettled_amount:
            print(f"Up to {statement.unsettled_amount} more may be charged.")
        return not statement.is_partial and not statement.unsettled_amount


def show_plan(plan: ww.PayoutPlan) -> bool:
    print(f"{plan.total} {plan.currency} is to be sent, and the budgets have {plan.budget_room}", flush=True)
    if plan.consent_url:
        print("Allow it at", plan.consent_url, flush=True)
    return True


def show_progress(progress: ww.PayoutProgress) -> None:
    print(f"{progress.paid} of {progress.lines} are paid", flush=True)


def month_after(month: datetime) -> datetime:
    if month.month == 12:
        return month.replace(year=month.year + 1, month=1)
    return month.replace(month=month.month + 1)


def utc_month(text: str) -> datetime:
    return datetime.strptime(text, "%Y-%m").replace(tzinfo=timezone.utc)


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wallet", help="the charity's wallet address")
    parser.add_argument("--key", type=Path, required=True, help="the file with its private key")
    parser.add_argument("--key-id", required=True)
    parser.add_argument("--folder", type=Path, required=True, help="where the books, payments and grants are kept")
    parser.add_argument("--certificate", type=Path, help="a root to trust, for a wallet of your own")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("invite").add_argument("donors", nargs="+")
    commands.add_parser("follow")
    commands.add_parser("pay").add_argument("payroll", type=Path)
    refund = commands.add_parser("refund")
    refund.add_argument("name", help="a name for this refund, which makes it happen once")
    refund.add_argument("invoice")
    refund.add_argument("address")
    refund.add_argument("amount", type=Decimal)
    close = commands.add_parser("close")
    close.add_argument("month", type=utc_month, help="such as 2026-05")
    close.add_argument("output", type=Path)
    return parser.parse_args()


def main() -> bool:
    options = read_arguments()
    options.folder.mkdir(parents=True, exist_ok=True)
    key = ww.SigningKey.from_pem(options.key.read_text(), key_id=options.key_id)
    http = ww.HttpConfig(root_certificates=[options.certificate.read_text()] if options.certificate else [])
    client = blocking.OpenPaymentsClient(options.wallet, key, http, grants=options.folder / "grants.json")
    books = Books(client, options.folder)
    if options.command == "invite":
        books.invite(options.donors)
        return True
    if options.command == "follow":
        books.follow()
        return True
    if options.command == "pay":
        return books.pay(options.payroll)
    if options.command == "refund":
        return books.refund(options.name, options.invoice, options.address, options.amount)
    return books.close(options.month, options.output)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
