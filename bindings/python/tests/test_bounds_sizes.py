"""Replies that are within every limit on length, and would still fill memory or a disk."""

import json
import threading
from datetime import datetime, timezone
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from front import Host, Reply
from wallet_app import fails_with

import walletwire as ww
from walletwire import blocking

CID = "bafkqaaa"
DAY = datetime(2024, 1, 1, tzinfo=timezone.utc)
NDJSON = {"content-type": "application/x-ndjson"}


@pytest.fixture
def host():
    with Host() as host:
        yield host


def test_a_reply_of_countless_tiny_objects_is_not_decoded(host):
    body = b'{"Providers":[' + b'{"ID":"","":0},' * 1_000_000 + b"{}]}"
    host.on("GET", "", lambda request: Reply(200, {"content-type": "application/json"}, body))
    with fails_with(ww.ErrorKind.LIMIT_EXCEEDED) as caught:
        next(blocking.RoutingClient(host.url).providers(CID))
    assert caught.value.limit == "max_reply_bytes"


def test_a_router_that_sends_too_much_for_a_report_fails_alone(host, sandbox):
    padded = json.dumps({"Schema": "peer", "ID": sandbox.demo().peer_id, "padding": "x" * 1_000_000})
    host.on("GET", "", lambda request: Reply(200, NDJSON, f"{padded}\n".encode() * 70))
    routers = [blocking.RoutingClient(url) for url in (host.url, sandbox.urls().routing)]
    report = blocking.MultiRoutingClient(routers, grace=90).providers_report(sandbox.demo().cid)
    assert [(failure.router.startswith(host.url), failure.error.limit) for failure in report.failures] == [
        (True, "report_bytes")
    ]
    assert any(record.addrs for record in report.records)


def test_a_payees_document_cannot_be_as_long_as_any_reply(app, host):
    address = host.serve("/bob", Reply.of({"padding": "x" * 3_000_000}))
    with fails_with(ww.ErrorKind.LIMIT_EXCEEDED) as caught:
        app.prepare("tea", 1, to=address)
    assert caught.value.limit == "document_bytes"


def test_one_record_of_many_rate_types_cannot_widen_a_table_without_end(host):
    wide = json.dumps({"cp": "XBTUSD", "time": 0, "rates": {f"type{number}": 1 for number in range(999)}})
    narrow = "".join(f'{{"cp":"XBTUSD","time":{time},"rates":{{"typical":1}}}}\n' for time in range(1, 20_000))
    host.on("GET", "", lambda request: Reply(body=f"{wide}\n{narrow}".encode()))
    with fails_with(ww.ErrorKind.LIMIT_EXCEEDED):
        blocking.RatesClient(host.url).history(["XBTUSD"], datetime.fromtimestamp(0, timezone.utc)).table()


def test_an_error_does_not_quote_a_server_at_any_length(host):
    host.on("GET", "", lambda request: Reply.of({"data": {"currency": "x" * 1_000_000, "rates": {}}}))
    with fails_with(ww.ErrorKind.NO_RATE) as caught:
        blocking.RateSource.coinbase(host.url).spot("BTC/USD")
    assert len(str(caught.value)) < 1_000


def test_a_history_that_never_ends_cannot_fill_the_disk(tmp_path):
    class Endless(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            if "mode=history" not in self.path:
                self.wfile.write(b'{"cp":"XBTUSD","quote":"USD","base":"XBT"}\n')
                return
            for number in range(300):
                record = {"cp": "XBTUSD", "time": DAY.timestamp() + 1, "rates": {"typical": number + 1}}
                self.wfile.write(json.dumps(record | {"padding": "x" * 1_000_000}).encode() + b"\n")

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Endless) as server:
        # The client hangs up in mid-reply.
        server.handle_error = lambda *_: None
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        source = blocking.RateSource.bip171(blocking.RatesClient(f"http://127.0.0.1:{server.server_port}"))
        try:
            with fails_with(ww.ErrorKind.LIMIT_EXCEEDED) as caught:
                blocking.HistoryCache(tmp_path / "rates", source).sync("XBTUSD", DAY, DAY)
        finally:
            server.shutdown()
    assert caught.value.limit == "history_bytes"
