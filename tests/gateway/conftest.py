"""Runs the `walletwire` command as an operator would, with a source whose behaviour each test chooses."""

import http.client
import json
import os
import socket
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest

PROJECT = Path(__file__).parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", PROJECT / "target"))
PROGRAM = os.environ.get("WALLETWIRE_PROGRAM", str(TARGET / "debug" / "walletwire"))
# Far longer than anything should take: it turns a hang into a failure, and measures nothing.
PATIENCE = 30
DAY = 86_400


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def midnight(days_ago):
    return (int(time.time()) // DAY - days_ago) * DAY


def date(days_ago):
    return time.strftime("%Y-%m-%d", time.gmtime(midnight(days_ago)))


def address_of(url):
    return urlsplit(url).hostname, urlsplit(url).port


def get(url, target, headers=None):
    connection = http.client.HTTPConnection(*address_of(url), timeout=PATIENCE)
    try:
        connection.request("GET", target, headers=headers or {})
        reply = connection.getresponse()
        reply.text = reply.read().decode()
        return reply
    finally:
        connection.close()


def results(url, query):
    reply = get(url, f"/?{query}")
    assert reply.status == 200, reply.text
    return [json.loads(line) for line in reply.text.splitlines()]


class Source(ThreadingHTTPServer):
    """Coinbase's rates and days, and a BIP 171 server with a record every `step` seconds from `history_start`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), SourceHandler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.asked = []
        self.rates = {"USD": "50000.5", "EUR": "45000", "JPY": "7000000", "KWD": "15000.125", "BTC": "0.00412"}
        self.history_start = midnight(400)
        self.step = 3_600
        self.is_limiting_history = False
        self.is_answering = threading.Event()
        self.is_answering.set()

    def answer(self, path, query):
        if path.endswith("exchange-rates"):
            return [{"data": {"currency": query["currency"], "rates": self.rates}}]
        if path.endswith("spot"):
            return [{"data": {"amount": "40000"}}]
        pair = {"cp": "XBTUSD", "base": "XBT", "quote": "USD"}
        if query["mode"] in ("list", "info"):
            return [pair | {"history": self.history_start}]
        if query["mode"] == "rate":
            return [{"cp": "XBTUSD", "time": int(time.time()), "rates": {"typical": json.loads(self.rates["USD"])}}]
        first = max(int(float(query["from"])) // self.step * self.step, self.history_start)
        last = min(int(float(query.get("to", time.time()))), int(time.time()))
        return [{"cp": "XBTUSD", "time": at, "rates": {"typical": at}} for at in range(first, last + 1, self.step)]

    def handle_error(self, request, client_address):
        """A gateway that is killed leaves a broken connection."""


class SourceHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        self.server.is_answering.wait()
        target = urlsplit(self.path)
        query = {name: values[0] for name, values in parse_qs(target.query).items()}
        is_limited = self.server.is_limiting_history and query.get("mode") == "history"
        body = "".join(f"{json.dumps(line)}\n" for line in self.server.answer(target.path, query)).encode()
        self.send_response(429 if is_limited else 200)
        if is_limited:
            self.send_header("Retry-After", "120")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def source():
    with Source() as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield server
        server.is_answering.set()
        server.shutdown()


@pytest.fixture
def start(tmp_path):
    """Starts a command that prints its URLs. It is killed when the test ends."""
    processes = []

    def start(*arguments, variables=None, log=None):
        with open(tmp_path / "log", "a") as file:
            environment = os.environ | (variables or {})
            process = subprocess.Popen([PROGRAM, *arguments], env=environment, stdout=-1, stderr=log or file)
        processes.append(process)
        line = process.stdout.readline()
        assert line, (tmp_path / "log").read_text()
        process.urls = json.loads(line)
        process.url = process.urls["rates"]
        return process

    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.fixture
def gateway(start, source):
    def gateway(*flags, kind="bip171", **options):
        return start("gateway", "--listen=127.0.0.1:0", f"--source={kind}={source.url}", *flags, **options)

    return gateway


@pytest.fixture
def ask():
    """Sends a request and leaves its reply unread."""
    sockets = []

    def ask(url, target, version="1.1", headers="", origin="127.0.0.1"):
        sockets.append(socket.create_connection(address_of(url), PATIENCE, (origin, 0)))
        sockets[-1].sendall(f"GET {target} HTTP/{version}\r\nHost: gateway\r\n{headers}\r\n".encode())
        return sockets[-1]

    yield ask
    for opened in sockets:
        opened.close()
