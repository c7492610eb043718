"""A shop's back end, which takes Open Payments from many customers at once. README.md says how to run it."""

import argparse
import json
import logging
import threading
import time
from decimal import Decimal
from http import HTTPStatus
from http.cookies import SimpleCookie
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from books import Books, Customer
from checkout import Checkout, log

import walletwire as ww

PRICES = {"tea": Decimal("2.50"), "mug": Decimal("8.00"), "pot": Decimal("21.00")}
MOST_FORM_BYTES = 4096
SECONDS_BETWEEN_SETTLING = 60


class Refused(Exception):
    def __init__(self, status: HTTPStatus, why: str) -> None:
        super().__init__(why)
        self.status = status


class Shop(ThreadingHTTPServer):
    def __init__(self, port: int, checkout: Checkout) -> None:
        super().__init__(("127.0.0.1", port), Visit)
        self.checkout = checkout
        self.url = f"http://127.0.0.1:{self.server_port}"


class Visit(BaseHTTPRequestHandler):
    server: Shop

    def sign_up(self) -> None:
        wallet = self.form().get("wallet", "")
        if not self.server.checkout.can_pay_from(wallet):
            raise Refused(HTTPStatus.BAD_REQUEST, "that wallet is in another currency")
        session = self.server.checkout.books.sign_up(wallet)
        # Lax sends the cookie when the wallet redirects back to us, and not with another site's form.
        self.answer(HTTPStatus.CREATED, {}, {"Set-Cookie": f"session={session}; HttpOnly; SameSite=Lax; Path=/"})

    def place_order(self) -> None:
        customer = self.customer()
        item = self.form().get("item", "")
        if item not in PRICES:
            raise Refused(HTTPStatus.BAD_REQUEST, f"we sell only {', '.join(PRICES)}")
        order = self.server.checkout.books.add_order(customer, item, PRICES[item])
        consent_page = self.server.checkout.begin(customer, order, return_url=f"{self.server.url}/consent")
        self.answer(HTTPStatus.SEE_OTHER, {"order": order.id}, {"Location": consent_page or "/orders"})

    def return_from_wallet(self) -> None:
        self.server.checkout.finish(self.customer(), self.server.url + self.path)
        self.answer(HTTPStatus.SEE_OTHER, {}, {"Location": "/orders"})

    def show_orders(self) -> None:
        customer = self.customer()
        states = self.server.checkout.states(customer)
        orders = [
            {"order": order.id, "item": order.item, "payment": states.get(order.id, "none")}
            for order in self.server.checkout.books.orders(customer)
        ]
        self.answer(HTTPStatus.OK, orders)

    def route(self) -> None:
        pages = {
            "POST /customers": self.sign_up,
            "POST /orders": self.place_order,
            "GET /consent": self.return_from_wallet,
            "GET /orders": self.show_orders,
        }
        page = pages.get(f"{self.command} {urlsplit(self.path).path}")
        try:
            if page is None:
                raise Refused(HTTPStatus.NOT_FOUND, "there is no such page")
            page()
        except Refused as refusal:
            self.answer(refusal.status, {"error": str(refusal)})
        except ww.WalletwireError as error:
            log.warning("%s", error)
            status = HTTPStatus.SERVICE_UNAVAILABLE if error.retryable else HTTPStatus.BAD_REQUEST
            self.answer(status, {"error": error.kind})

    do_GET = do_POST = route

    def customer(self) -> Customer:
        cookie = SimpleCookie(self.headers.get("Cookie", "")).get("session")
        customer = self.server.checkout.books.signed_in(cookie.value) if cookie else None
        if customer is None:
            raise Refused(HTTPStatus.UNAUTHORIZED, "sign up first")
        return customer

    def form(self) -> dict[str, str]:
        length = self.headers.get("Content-Length", "0")
        if not length.isdecimal() or int(length) > MOST_FORM_BYTES:
            raise Refused(HTTPStatus.BAD_REQUEST, "the form is too long")
        return dict(parse_qsl(self.rfile.read(int(length)).decode(errors="replace")))

    def answer(self, status: HTTPStatus, value: object, headers: dict[str, str] | None = None) -> None:
        body = json.dumps(value).encode() + b"\n"
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        for name, text in (headers or {}).items():
            self.send_header(name, text)
        self.end_headers()
        self.wfile.write(body)

    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        """Logs nothing: the URL that a browser returns with is part of a customer's consent."""


def keep_settling(checkout: Checkout) -> None:
    """At start-up, this finishes what the last run left. Later, it finishes what a wallet was slow with."""
    while True:
        checkout.settle_all()
        log.info("looked at every open order")
        time.sleep(SECONDS_BETWEEN_SETTLING)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("address", help="the shop's wallet address")
    parser.add_argument("--key", type=Path, required=True, help="the file with its private key")
    parser.add_argument("--key-id", required=True)
    parser.add_argument("--folder", type=Path, required=True, help="where orders, payments and grants are kept")
    parser.add_argument("--port", type=int, default=8000)
    parser.add_argument("--proxy", help="a proxy that keeps customers' addresses away from your private network")
    options = parser.parse_args()

    logging.basicConfig(format="%(name)s: %(message)s")
    log.setLevel(logging.INFO)
    options.folder.mkdir(parents=True, exist_ok=True)
    checkout = Checkout(
        address=options.address,
        key=ww.SigningKey.from_pem(options.key.read_text(), key_id=options.key_id),
        http=ww.HttpConfig(proxy=options.proxy),
        folder=options.folder,
        books=Books(options.folder / "shop.db"),
    )
    with Shop(options.port, checkout) as shop:
        print(f"Open at {shop.url}", flush=True)
        threading.Thread(target=keep_settling, args=[checkout], daemon=True).start()
        shop.serve_forever()


if __name__ == "__main__":
    main()
