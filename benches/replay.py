"""A cache in front of a gateway, as a CDN is. It sends a reply that it holds straight from a file."""

import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import count
from pathlib import Path
from urllib.request import Request, urlopen


@dataclass
class Recording:
    content_type: str
    file: Path


class Cache:
    def __init__(self, gateway: str, folder: Path) -> None:
        self.gateway = gateway
        self.folder = folder
        self.recordings: dict[tuple[str, str], Recording] = {}
        self.file_numbers = count()
        self.asked: list[str] = []

    def reply_to(self, path: str, accept: str) -> Recording:
        self.asked.append(path)
        if (path, accept) not in self.recordings:
            file = self.folder / str(next(self.file_numbers))
            with urlopen(Request(self.gateway + path, headers={"Accept": accept})) as reply, file.open("wb") as body:
                shutil.copyfileobj(reply, body)
                content_type = reply.headers["Content-Type"]
            self.recordings[path, accept] = Recording(content_type, file)
        return self.recordings[path, accept]


class Server(ThreadingHTTPServer):
    # Helia opens hundreds of connections at once, and the usual queue of five would drop them.
    request_queue_size = 1024


@contextmanager
def replaying(gateway: str, folder: Path) -> Iterator[str]:
    """Gives the URL of a server that asks `gateway` each question once, and keeps the replies in `folder`."""
    cache = Cache(gateway, folder)

    class Handler(BaseHTTPRequestHandler):
        # Without these two, a client that makes many small requests would be slowed by this server.
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def do_GET(self) -> None:
            if self.path == "/requests":
                total = str(len(cache.asked)).encode()
                self.send_head("text/plain", len(total))
                self.wfile.write(total)
                return
            recording = cache.reply_to(self.path, self.headers.get("Accept", "*/*"))
            self.send_head(recording.content_type, recording.file.stat().st_size)
            with recording.file.open("rb") as body:
                self.connection.sendfile(body)

        def send_head(self, content_type: str, length: int) -> None:
            self.send_response(200)
            self.send_header("Content-Type", content_type)
            self.send_header("Content-Length", str(length))
            self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    with Server(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
