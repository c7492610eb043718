"""A gateway that sends one recorded CAR straight from a file, and so takes next to no time itself."""

import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.request import Request, urlopen

CAR = "application/vnd.ipld.car; version=1; order=dfs; dups=y"


@contextmanager
def replaying(url: str, file: Path) -> Iterator[str]:
    """Records the CAR at `url` in `file`, and gives the URL of a server that answers with it."""
    with urlopen(Request(url, headers={"Accept": CAR})) as reply, file.open("wb") as recording:
        shutil.copyfileobj(reply, recording)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_response(200)
            if self.path == "/requests":
                # This one keeps no count.
                self.end_headers()
                self.wfile.write(b"0")
                return
            self.send_header("Content-Type", CAR)
            self.send_header("Content-Length", str(file.stat().st_size))
            self.end_headers()
            with file.open("rb") as recording:
                self.connection.sendfile(recording)

        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
