"""The example shop, run as a process against the sandbox."""

import http.client
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from decimal import Decimal
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import pytest
from front import DROP, Reply, lower_case

PROGRAM = Path(__file__).parents[3] / "examples/shop/shop.py"
TEA = Decimal("2.50")
# Only a test that is failing waits this long.
PATIENCE = 60


class Shop:
    def __init__(self, back_end, folder):
        key = folder / "private.key"
        key.write_text(back_end.wallet.key_pem())
        self.command = [sys.executable, "-B", PROGRAM, back_end.address, "--key", key, "--key-id", "sandbox"]
        self.command += ["--folder", folder / "shop", "--port", "0", "--proxy", back_end.front.url]

    def start(self):
        """Returns once it has finished what its last run left."""
        self.process = subprocess.Popen(self.command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        self.has_settled = threading.Event()
        self.reader = threading.Thread(target=self.read_output)
        self.reader.start()
        assert self.has_settled.wait(PATIENCE)

    def read_output(self):
        for line in self.process.stdout:
            print(line, end="")
            if line.startswith("Open at "):
                self.port = urlsplit(line.split()[-1]).port
            if "looked at every open order" in line:
                self.has_settled.set()

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.reader.join()
        self.process.stdout.close()


class Browser:
    """One customer's. It follows no redirect by itself."""

    def __init__(self, shop, wallet, account):
        self.shop = shop
        self.wallet = wallet
        self.cookie = ""
        signed_up = self.send("POST", "/customers", wallet=wallet.address(account))
        self.cookie = signed_up.headers["set-cookie"].partition(";")[0]

    def send(self, method, path, **form):
        with closing(http.client.HTTPConnection("127.0.0.1", self.shop.port, timeout=PATIENCE)) as connection:
            connection.request(method, path, urlencode(form), {"Cookie": self.cookie})
            with connection.getresponse() as response:
                return Reply(response.status, lower_case(response.headers), response.read())

    def order_tea(self):
        """Gives the wallet's consent page."""
        ordered = self.send("POST", "/orders", item="tea")
        assert ordered.status == 303, ordered
        self.order = ordered.json()["order"]
        return ordered.headers["location"]

    def order_and_approve(self):
        self.return_url = self.wallet.approve(self.order_tea())

    def come_back(self, url=None):
        return self.send("GET", f"/consent?{urlsplit(url or self.return_url).query}")

    def come_back_to_a_shop_that_dies(self):
        with suppress(OSError, http.client.HTTPException):
            self.come_back()

    def payments(self):
        return {order["order"]: order["payment"] for order in self.send("GET", "/orders").json()}


class Gate:
    """Holds the shop's requests about chosen accounts, so that it can be killed at a known point of each payment."""

    def __init__(self, front, accounts_held_at):
        self.front = front
        self.arrivals = threading.Semaphore(0)
        self.opened = threading.Event()
        self.accounts_held_at = accounts_held_at
        front.on("*", "/wallet/outgoing-payments", self.handle)

    def point_of(self, request):
        for account, point in self.accounts_held_at.items():
            if request.holds(f"/wallets/{account}") or request.holds(f"%2Fwallets%2F{account}"):
                return point
        return None

    def handle(self, request):
        point = self.point_of(request)
        is_held = point == "before it is journaled" or (point is not None and request.method == "POST")
        if not is_held or self.opened.is_set():
            return self.front.forward(request)
        if point == "after the wallet has it":
            self.front.forward(request)
        self.arrivals.release()
        self.opened.wait(PATIENCE)
        return DROP


@pytest.fixture
def shop(back_end, tmp_path):
    shop = Shop(back_end, tmp_path)
    try:
        shop.start()
        yield shop
    finally:
        shop.kill()


def at_once(action, browsers):
    with ThreadPoolExecutor(len(browsers)) as threads:
        return list(threads.map(action, browsers))


def senders(front):
    made = [each.reply for each in front.exchanges("POST", "/outgoing-payments$") if each.reply]
    return [reply.json()["walletAddress"] for reply in made if reply.status == 201]


def test_customers_pay_at_once_and_a_second_return_pays_nothing_more(back_end, shop):
    accounts = ["ann", "ben", "cat", "dan"]
    browsers = [Browser(shop, back_end.wallet, account) for account in accounts]
    at_once(Browser.order_and_approve, browsers)
    for _ in range(2):
        assert [reply.status for reply in at_once(Browser.come_back, browsers)] == [303] * len(browsers)

    assert [browser.payments() for browser in browsers] == [{browser.order: "executed"} for browser in browsers]
    assert sorted(senders(back_end.front)) == [back_end.wallet.address(account) for account in accounts]


def test_each_customer_pays_once_though_the_shop_is_killed_between_consent_and_payment(back_end, shop):
    points = {
        "ann": "before it is journaled",
        "ben": "before it is journaled",
        "cat": "before the wallet has it",
        "dan": "after the wallet has it",
    }
    interrupted = [Browser(shop, back_end.wallet, account) for account in points]
    late = Browser(shop, back_end.wallet, "eve")
    undecided = Browser(shop, back_end.wallet, "fay")
    at_once(Browser.order_and_approve, [*interrupted, late])
    undecided.order_tea()

    gate = Gate(back_end.front, points)
    with ThreadPoolExecutor(len(interrupted)) as threads:
        threads.map(Browser.come_back_to_a_shop_that_dies, interrupted)
        are_all_held = all(gate.arrivals.acquire(timeout=PATIENCE) for _ in interrupted)
        shop.kill()
        gate.opened.set()
    assert are_all_held
    assert back_end.wallet.payments() == 1

    # None of these customers comes back: starting up finishes their payments.
    shop.start()
    assert [browser.payments() for browser in interrupted] == [{browser.order: "executed"} for browser in interrupted]
    assert late.payments() == {late.order: "none"}
    late.come_back()

    shop.kill()
    shop.start()
    assert late.payments() == {late.order: "executed"}
    assert undecided.payments() == {undecided.order: "none"}
    assert back_end.wallet.payments() == 5
    assert back_end.wallet.received("shop") == 5 * TEA
    # The reply to Dan's payment was lost.
    assert sorted(senders(back_end.front)) == [back_end.wallet.address(name) for name in ["ann", "ben", "cat", "eve"]]


def test_a_customer_who_gives_anns_address_gets_neither_her_orders_nor_her_consent(back_end, shop):
    ann = Browser(shop, back_end.wallet, "ann")
    mallory = Browser(shop, back_end.wallet, "ann")
    ann.order_and_approve()
    mallory.order_tea()

    assert mallory.come_back(ann.return_url).status == 400
    assert back_end.wallet.payments() == 0
    ann.come_back()
    assert ann.payments() == {ann.order: "executed"}
    assert mallory.payments() == {mallory.order: "none"}
    assert back_end.wallet.payments() == 1


def test_a_denial_and_a_visitor_who_is_not_signed_in_pay_nothing(back_end, shop):
    ann = Browser(shop, back_end.wallet, "ann")
    denied = ann.come_back(back_end.wallet.deny(ann.order_tea()))
    assert denied.json() == {"error": "consent_denied"}
    assert ann.payments() == {ann.order: "none"}

    ann.cookie = "session=guessed"
    assert ann.send("GET", "/orders").status == 401
    assert ann.send("POST", "/orders", item="tea").status == 401
    assert back_end.wallet.payments() == 0
