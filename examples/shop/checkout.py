"""Takes payments from the customers' wallets. This is the only part of the shop that makes walletwire calls."""

import logging
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from books import Books, Customer, Order

import walletwire as ww
from walletwire import blocking

CURRENCY = "USD"
# The most that a customer's wallet may add to the price.
MOST_FEES = Decimal("1.00")
UNRESOLVED = (ww.OpenPaymentsState.PENDING, ww.OpenPaymentsState.UNKNOWN)

log = logging.getLogger("shop")


@dataclass(frozen=True)
class Checkout:
    address: str
    key: ww.SigningKey
    http: ww.HttpConfig
    folder: Path
    books: Books

    def can_pay_from(self, wallet: str) -> bool:
        """Our cap on a payment's cost is in the payer's currency, so that must be the one of our prices."""
        client = blocking.OpenPaymentsClient(self.address, self.key, self.http, grants=":memory:")
        return client.wallet_address(wallet).asset_code == CURRENCY

    def begin(self, customer: Customer, order: Order, return_url: str) -> str | None:
        """Returns the page at the customer's wallet where they allow the payment, if they have to."""
        payer = self._payer(customer)
        prepared = self._prepare(payer, order)
        consent = payer.request_consent(prepared, return_url)
        if consent is not None:
            return consent.url()
        self._note(payer.confirm(prepared))
        return None

    def finish(self, customer: Customer, returned_url: str) -> None:
        """Pays what the customer has just allowed. A browser may come back twice, or with somebody else's URL."""
        try:
            self._client(customer).finish_consent(returned_url)
        except ww.WalletwireError as error:
            if error.kind == ww.ErrorKind.CONSENT_DENIED and error.payment_key is not None:
                self.books.mark_settled(error.payment_key)
            raise
        self.settle(customer)

    def settle(self, customer: Customer) -> None:
        """Finishes each payment that the customer has allowed, however far it had come. It is safe to repeat."""
        payer = self._payer(customer)
        for prepared in payer.approved():
            self._note(payer.confirm(prepared))

        orders = {order.id: order for order in self.books.orders(customer)}
        for outcome in payer.reconcile():
            if outcome.state in UNRESOLVED:
                # `reconcile` only looks. The same key sends the payment if it never arrived, and never pays twice.
                outcome = payer.confirm(self._prepare(payer, orders[outcome.key]))
            self._note(outcome)

    def settle_all(self) -> None:
        for customer in self.books.customers_with_open_orders():
            try:
                self.settle(customer)
            except ww.WalletwireError as error:
                # One customer's wallet must not keep the others' orders waiting.
                log.warning("customer %s is left for later: %s", customer.id, error)

    def states(self, customer: Customer) -> dict[str, str]:
        """The state of each of the customer's payments, by order id. Ship an order only when it is "executed"."""
        return {outcome.key: outcome.state.name.lower() for outcome in self._payer(customer).list()}

    def _client(self, customer: Customer) -> blocking.OpenPaymentsClient:
        # `user` keeps this customer's consents and payments apart from all others in the same two files.
        return blocking.OpenPaymentsClient(
            self.address,
            self.key,
            self.http,
            grants=self.folder / "grants.json",
            user_wallet=customer.wallet,
            user=customer.id,
        )

    def _payer(self, customer: Customer) -> blocking.OpenPaymentsPayer:
        return blocking.OpenPaymentsPayer(self._client(customer), self.folder / "payments.db")

    def _prepare(self, payer: blocking.OpenPaymentsPayer, order: Order) -> ww.PreparedOpenPayment:
        return payer.prepare(
            key=order.id,
            receiver=self.address,
            amount=order.price,
            currency=CURRENCY,
            max_source_amount=order.price + MOST_FEES,
            memo=order.item,
        )

    def _note(self, outcome: ww.OpenPaymentsOutcome) -> None:
        if outcome.state not in UNRESOLVED:
            self.books.mark_settled(outcome.key)
