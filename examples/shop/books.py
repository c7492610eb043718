"""The shop's own records: who its customers are, and what they have ordered.

Whether an order is paid is not kept here. The payment journal knows that, so the two can never disagree.
"""

import hashlib
import secrets
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Customer:
    # Ours, and never given to anyone else. A wallet address would not do: anyone can type anyone's.
    id: str
    wallet: str


@dataclass(frozen=True)
class Order:
    # Also the payment's key. It is random, so that a restored backup cannot hand it out again.
    id: str
    item: str
    price: Decimal


class Books:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._run("CREATE TABLE IF NOT EXISTS customers (id PRIMARY KEY, wallet, session UNIQUE)")
        self._run("CREATE TABLE IF NOT EXISTS orders (id PRIMARY KEY, customer, item, price, is_settled)")
        self._run("CREATE INDEX IF NOT EXISTS orders_of_customer ON orders (customer)")

    def sign_up(self, wallet: str) -> str:
        """Adds a customer, and returns the secret for their session cookie."""
        session = secrets.token_urlsafe()
        self._run("INSERT INTO customers VALUES (?, ?, ?)", secrets.token_hex(16), wallet, digest(session))
        return session

    def signed_in(self, session: str) -> Customer | None:
        rows = self._run("SELECT id, wallet FROM customers WHERE session = ?", digest(session))
        return Customer(*rows[0]) if rows else None

    def add_order(self, customer: Customer, item: str, price: Decimal) -> Order:
        order = Order(secrets.token_hex(16), item, price)
        self._run("INSERT INTO orders VALUES (?, ?, ?, ?, FALSE)", order.id, customer.id, item, str(price))
        return order

    def orders(self, customer: Customer) -> list[Order]:
        rows = self._run("SELECT id, item, price FROM orders WHERE customer = ? ORDER BY rowid", customer.id)
        return [Order(order_id, item, Decimal(price)) for order_id, item, price in rows]

    def mark_settled(self, order_id: str) -> None:
        """Spares the next start-up a look at this order."""
        self._run("UPDATE orders SET is_settled = TRUE WHERE id = ?", order_id)

    def customers_with_open_orders(self) -> list[Customer]:
        rows = self._run(
            "SELECT id, wallet FROM customers WHERE id IN (SELECT customer FROM orders WHERE NOT is_settled)"
        )
        return [Customer(*row) for row in rows]

    def _run(self, statement: str, *values: str) -> list[Any]:
        with closing(sqlite3.connect(self._path, timeout=30)) as connection, connection:
            return connection.execute(statement, values).fetchall()


def digest(session: str) -> str:
    return hashlib.sha256(session.encode()).hexdigest()
