"""The gateway under load: many long polls, and current rates beside nginx serving the same bytes from a file.

Usage: python benches/gateway.py PROGRAM. It needs Linux, nginx and wrk.
"""

import json
import os
import re
import resource
import selectors
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from statistics import median
from urllib.request import urlopen

LONG_POLLS = 10_000
ROUNDS = 5
RATE = "/?mode=rate&cp=XBTUSD"


class Source(BaseHTTPRequestHandler):
    """Answers as Coinbase does, and notes when it first gives each rate."""

    rate = 50_000
    first_given: dict[int, float] = {}

    def do_GET(self) -> None:
        rate = Source.rate
        body = json.dumps({"data": {"currency": "BTC", "rates": {"USD": str(rate)}}}).encode()
        Source.first_given.setdefault(rate, time.monotonic())
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_: object) -> None:
        pass


@contextmanager
def running(*command: str) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.terminate()


def read(url: str) -> str:
    with urlopen(url) as reply:
        return str(reply.read().decode())


def seconds_to_wake(url: str) -> float:
    """From when the source gives a new rate until the last long poll has its answer."""
    request = f"GET {RATE}&maxrate={Source.rate} HTTP/1.1\r\nHost: gateway\r\n\r\n".encode()
    with ExitStack() as sockets, selectors.DefaultSelector() as waiting:
        for _ in range(LONG_POLLS):
            poll = sockets.enter_context(socket.create_connection(("127.0.0.1", int(url.rsplit(":", 1)[1]))))
            poll.sendall(request)
            waiting.register(poll, selectors.EVENT_READ, poll)
        while f"walletwire_waiting_requests {LONG_POLLS}\n" not in read(f"{url}/metrics"):
            time.sleep(0.05)
        Source.rate += 1
        expected = f'"typical":{Source.rate}'.encode()
        while waiting.get_map():
            for key, _events in waiting.select():
                if expected not in key.data.recv(4_096):
                    raise SystemExit("a long poll got another answer")
                waiting.unregister(key.data)
        return time.monotonic() - Source.first_given[Source.rate]


def peak_megabytes(process: subprocess.Popen[bytes]) -> float:
    [kibibytes] = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(kibibytes) * 1_024 / 1e6


def requests_a_second(url: str) -> float:
    printed = subprocess.check_output(["wrk", "--threads=1", "--connections=64", "--duration=2s", url], text=True)
    if "Non-2xx" in printed:
        raise SystemExit(printed)
    [rate] = re.findall(r"Requests/sec:\s*([\d.]+)", printed)
    return float(rate)


@contextmanager
def nginx_serving(body: str) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        # Its workers do not run as root.
        os.chmod(folder, 0o755)
        Path(folder, "rate").write_text(body)
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        temporary = "".join(f"{name}_temp_path temp;" for name in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"])
        tuning = "access_log off; keepalive_requests 100000000; open_file_cache max=10;"
        server = f"server {{ listen 127.0.0.1:{port} reuseport; root {folder}; }}"
        settings = f"daemon off; worker_processes auto; pid pid; events {{}} http {{ {tuning} {temporary} {server} }}"
        Path(folder, "nginx.conf").write_text(settings)
        with running("nginx", "-e", "stderr", "-p", folder, "-c", "nginx.conf"):
            while not Path(folder, "pid").exists():
                time.sleep(0.05)
            yield f"http://127.0.0.1:{port}/rate"


def main(program: str) -> None:
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    source = ThreadingHTTPServer(("127.0.0.1", 0), Source)
    threading.Thread(target=source.serve_forever, daemon=True).start()
    flags = ["--listen=127.0.0.1:0", f"--source=coinbase=http://127.0.0.1:{source.server_port}", "--refresh=1"]
    # One address stands for every client. The limits are counted, and never reached.
    flags += [f"--max-connections={LONG_POLLS + 100}", f"--max-open-per-client={LONG_POLLS}", "--log=warn"]
    with running(program, "gateway", *flags, "--requests-per-minute=1000000000") as gateway:
        assert gateway.stdout
        url = json.loads(gateway.stdout.readline())["rates"]
        with nginx_serving(read(url + RATE)) as file:
            rounds = [(requests_a_second(url + RATE), requests_a_second(file)) for _ in range(ROUNDS)]
        ours, theirs = (median(rates) for rates in zip(*rounds, strict=True))
        ratios = sorted(ours / theirs for ours, theirs in rounds)
        spread = f"{median(ratios):.2f}× ({ratios[1]:.2f}–{ratios[-2]:.2f})"
        print(f"| Gateway, current rates | {ours:,.0f}/s | nginx, a file | {theirs:,.0f}/s | {spread} | ≥ 0.5× |")
        slowest = max(seconds_to_wake(url) for _ in range(ROUNDS))
        work = f"Gateway, {LONG_POLLS:,} long polls"
        print(f"| {work}: waking them all | {slowest * 1e3:.0f} ms |  |  |  | ≤ 1,000 ms |")
        print(f"| {work}: peak memory | {peak_megabytes(gateway):.0f} MB |  |  |  | ≤ 200 MB |")


if __name__ == "__main__":
    main(sys.argv[1])
