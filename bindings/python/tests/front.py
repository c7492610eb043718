"""Two servers on loopback that a test scripts: a proxy before the sandbox, and a host of its own.

Both log every exchange. A handler takes a `Request`, and returns a `Reply` or, to hang up unanswered, `DROP`:

    with Front() as front, Host() as host:
        host.serve("/me", Reply.of({"id": host.url + "/me"}))
        front.on("GET", "/wallets/bob$", lambda request: Reply(503), times=1)  # never reaches the wallet
        front.on("POST", "/quotes$", lambda request: front.forward(request).with_fields(expiresAt=None))
        front.on("POST", "/outgoing-payments$", front.lose_reply)  # the wallet acts, and the client is not told
        config = HttpConfig(proxy=front.url)
"""

import http.client
import json
import re
import socket
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from email.utils import format_datetime, parsedate_to_datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

DROP = object()
LOOPBACK = "127.0.0.1"
# These describe one connection, so they are not passed from one to the next.
HOP_HEADERS = {"connection", "keep-alive", "proxy-connection", "transfer-encoding"}


def origin_of(url):
    """The scheme, host and port of a URL, without any user name."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


@dataclass(frozen=True)
class Request:
    """`url` is absolute, and the names in `headers` are in lower case."""

    method: str
    url: str
    headers: dict = field(default_factory=dict)
    body: bytes = b""

    @property
    def origin(self):
        return origin_of(self.url)

    @property
    def path(self):
        return urlsplit(self.url).path

    @property
    def token(self):
        """What follows the scheme in `Authorization`, or None."""
        return self.headers.get("authorization", "").partition(" ")[2] or None

    def json(self):
        return json.loads(self.body)

    def holds(self, text):
        """Whether the text is anywhere in the URL, the headers or the body."""
        return text in self.url or text.encode() in self.body or any(text in value for value in self.headers.values())


@dataclass(frozen=True)
class Reply:
    """The names in `headers` are in lower case. No `date` is sent unless it is among them."""

    status: int = 200
    headers: dict = field(default_factory=dict)
    body: bytes = b""

    @classmethod
    def of(cls, value, status=200):
        return cls(status, {"content-type": "application/json"}, json.dumps(value).encode())

    @classmethod
    def redirect(cls, location, status=302):
        return cls(status, {"location": location})

    def json(self):
        return json.loads(self.body)

    def with_json(self, value):
        return replace(self, body=json.dumps(value).encode())

    def with_fields(self, **fields):
        """A copy with those fields of its JSON object set. None removes a field."""
        value = self.json() | fields
        removed = {name for name in fields if fields[name] is None}
        return self.with_json({name: value[name] for name in value if name not in removed})

    def with_header(self, name, value):
        """A copy with that header set. None removes it."""
        headers = {other: text for other, text in self.headers.items() if other != name.lower()}
        if value is not None:
            headers[name.lower()] = value
        return replace(self, headers=headers)

    def with_date_moved(self, by):
        """A copy whose `Date` is later by a `timedelta`."""
        date = parsedate_to_datetime(self.headers["date"]) + by
        return self.with_header("date", format_datetime(date, usegmt=True))


@dataclass
class Exchange:
    """`reply` is what the client was given: None until then, and if the connection was dropped."""

    request: Request
    reply: Reply | None = None


@dataclass(eq=False)
class Rule:
    method: str
    pattern: str
    handler: Callable
    times_left: int | None


def matches(request, method, pattern):
    return method in ("*", request.method) and re.search(pattern, request.url) is not None


class ScriptedServer:
    """Listens from when it is made. Closing it raises the first exception that a handler raised."""

    def __init__(self):
        self.log = []
        self._rules = []
        self._failures = []
        self._connections = set()
        self._lock = threading.Lock()
        self._listener = Listener((LOOPBACK, 0), Connection)
        self._listener.owner = self
        self.url = f"http://{LOOPBACK}:{self._listener.server_port}"
        threading.Thread(target=self._listener.serve_forever, args=(0.01,), daemon=True).start()

    def on(self, method, pattern, handler, times=None):
        """Handles requests with that method, or "*", in whose URL the regular expression is found.

        The newest rule that matches wins. Returns the rule, for `remove`.
        """
        rule = Rule(method, pattern, handler, times)
        with self._lock:
            self._rules.append(rule)
        return rule

    def remove(self, rule):
        with self._lock:
            self._rules.remove(rule)

    def clear_rules(self):
        with self._lock:
            self._rules.clear()

    def exchanges(self, method="*", pattern=""):
        """The part of the log that `on` would match."""
        return [exchange for exchange in list(self.log) if matches(exchange.request, method, pattern)]

    def requests(self, method="*", pattern=""):
        return [exchange.request for exchange in self.exchanges(method, pattern)]

    def close(self):
        self._listener.shutdown()
        self._listener.server_close()
        for connection in list(self._connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        if self._failures:
            raise self._failures[0]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def _take_handler(self, request):
        with self._lock:
            for rule in reversed(self._rules):
                if rule.times_left != 0 and matches(request, rule.method, rule.pattern):
                    if rule.times_left is not None:
                        rule.times_left -= 1
                    return rule.handler
        return self._unscripted

    def _answer(self, request):
        exchange = Exchange(request)
        self.log.append(exchange)
        try:
            reply = self._take_handler(request)(request)
            assert reply is DROP or isinstance(reply, Reply), f"a handler returned {reply!r}"
        except Exception as failure:
            self._failures.append(failure)
            return DROP
        if reply is not DROP:
            exchange.reply = reply
        return reply


class Host(ScriptedServer):
    """Somebody's server, on a port of its own. What is not scripted gets 404."""

    def serve(self, path, reply):
        """Answers each GET of exactly that path with the reply, and gives its URL."""
        url = self.url + path
        self.on("GET", f"^{re.escape(url)}$", lambda request: reply)
        return url

    def _unscripted(self, request):
        return Reply(404)


class Front(ScriptedServer):
    """A proxy for `HttpConfig(proxy=front.url)`. What is not scripted is forwarded, to loopback only."""

    def forward(self, request):
        """Gives the target's reply, or `DROP` if it gave none. Any target but plain HTTP on loopback gets 403."""
        target = urlsplit(request.url)
        if target.scheme != "http" or target.hostname not in (LOOPBACK, "localhost"):
            return Reply(403, body=b"this proxy reaches only loopback")
        path = f"{target.path}?{target.query}" if target.query else target.path
        headers = {name: value for name, value in request.headers.items() if name not in HOP_HEADERS}
        if request.body or "content-length" in headers:
            headers["content-length"] = str(len(request.body))
        try:
            with closing(http.client.HTTPConnection(LOOPBACK, target.port or 80, timeout=60)) as connection:
                connection.request(request.method, path, request.body or None, headers)
                with connection.getresponse() as response:
                    return Reply(response.status, lower_case(response.headers), response.read())
        except (OSError, http.client.HTTPException):
            return DROP

    def lose_reply(self, request):
        """A handler: the target gets the request, and the client gets no reply."""
        self.forward(request)
        return DROP

    def rewrite(self, method, pattern, change, times=None):
        """Forwards what matches, and answers with `change(reply)`."""

        def handler(request):
            reply = self.forward(request)
            return DROP if reply is DROP else change(reply)

        return self.on(method, pattern, handler, times)

    def _unscripted(self, request):
        return self.forward(request)


def lower_case(headers):
    return {name.lower(): value for name, value in headers.items()}


class Listener(ThreadingHTTPServer):
    request_queue_size = 512


class Connection(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def handle(self):
        connections = self.server.owner._connections
        connections.add(self.connection)
        # A client may hang up at any time, as on a reply that is too large for it.
        with suppress(OSError):
            super().handle()
        connections.discard(self.connection)

    def exchange(self):
        owner = self.server.owner
        url = owner.url + self.path if self.path.startswith("/") else self.path
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        reply = owner._answer(Request(self.command, url, lower_case(self.headers), body))
        if reply is DROP:
            self.close_connection = True
            return
        self.send_response_only(reply.status)
        for name, value in reply.headers.items():
            if name not in HOP_HEADERS and name != "content-length":
                self.send_header(name, value)
        self.send_header("content-length", str(len(reply.body)))
        self.end_headers()
        self.wfile.write(reply.body)

    do_GET = do_POST = do_PUT = do_DELETE = do_CONNECT = exchange

    def log_message(self, *_):
        pass
