"""One value of every record and enum that the second release added, built only with what that release had.

`stored/v2/values.pickle` holds them, after those of `released_values.py`, as that release pickled them: with it
installed, run this file. Never edit the values or remake the file.
"""

import pickle
from pathlib import Path

import released_values
from released_values import AMOUNT, EXTRA, MINUTE, TIME, error

import walletwire as ww

STORED = Path(__file__).with_name("stored") / "v2" / "values.pickle"


def rates():
    step = ww.HistoryStep(start=TIME, step=MINUTE)
    return [
        ww.CoveredRange(start=TIME, end=TIME + MINUTE, step=MINUTE),
        ww.HistoryReach(start=TIME, steps=[step], longest_quiet=MINUTE, flat_cost=True),
        ww.RatePair(base="XBT", quote="USD", name="XBTUSD"),
        ww.SyncProgress(added=1, done=MINUTE, total=2 * MINUTE),
    ]


def routing():
    failures = [ww.RouterFailure(router="a", error=error())]
    return [ww.IpnsReport(record=None, failures=failures), ww.LookupReport(records=[], failures=failures)]


def open_payments():
    amount = ww.Amount(value=2**64 - 1, asset_code="USD", asset_scale=2)
    limits = ww.AccessLimits(receiver="r", debit_amount=amount, interval="R/2026-01-01/P1M")
    made = dict(id="id", wallet_address="w", created_at=TIME, extra=EXTRA)
    terms = dict(receiver="r", debit_amount=amount, receive_amount=amount)
    outcome = dict(key="k", amount_is_certain=True, receiver="r", currency="USD", source_currency="EUR")
    outcome |= dict(destination_amount=AMOUNT, received_amount=AMOUNT, source_amount=AMOUNT, incoming_payment="i")
    outcome |= dict(outgoing_payment="o", evidence="expired", refusal_reason=None, closed_at=None)
    outcome |= dict(created_at=TIME, expires_at=TIME, last_error=error())
    servers = dict(auth_server="a", resource_server="r", extra=EXTRA)
    return [
        ww.Access(kind="outgoing-payment", actions=["create"], identifier="w", limits=limits),
        ww.Budget(currency="USD", limit=AMOUNT, spent=None, interval=None),
        ww.IncomingPayment(
            **made, completed=True, incoming_amount=None, received_amount=amount, expires_at=TIME, metadata=EXTRA
        ),
        ww.InvoiceProgress(stage="paid", currency="USD", amount=AMOUNT, received_amount=AMOUNT),
        ww.JournalRow(key="k", revision=1, text="{}", claims=["c"], is_final=True),
        ww.JsonWebKey(kid="k", x="x", extra=EXTRA),
        ww.OpenPaymentsQuote(**made, **terms, expires_at=None),
        ww.OutgoingPayment(**made, **terms, quote_id="q", sent_amount=amount, failed=False, metadata={}),
        ww.PublicIncomingPayment(received_amount=amount, auth_server="a", extra={}),
        ww.WalletAddress(id="w", public_name="Bob", asset_code="USD", asset_scale=2, **servers),
        *(ww.OpenPaymentsOutcome(state=state, **outcome) for state in ww.OpenPaymentsState),
    ]


def values():
    states = {state.name: state for state in ww.OpenPaymentsState}
    return [*released_values.values(), *rates(), *routing(), *open_payments(), states]


if __name__ == "__main__":
    with STORED.open("xb") as file:
        pickle.dump(values(), file)
