import asyncio
import inspect
import os
import shutil
import subprocess
import sys
import threading
from contextlib import ExitStack, closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from back_end import BackEnd
from front import Front
from fronted_wallet import FrontedWallet
from rafiki import Rafiki
from strangers import Stranger
from wallet_app import App

from walletwire import blocking


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Runs `async def` tests, each in a loop of its own."""
    if not inspect.iscoroutinefunction(pyfuncitem.obj):
        return None
    arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(pyfuncitem.obj).parameters}
    asyncio.run(asyncio.wait_for(pyfuncitem.obj(**arguments), 120))
    return True


@pytest.fixture
def sandbox():
    return blocking.Sandbox.start()


@pytest.fixture
def back_end(sandbox, tmp_path):
    with Front() as front:
        yield BackEnd(sandbox.wallet(), front, tmp_path)


@pytest.fixture
def stranger():
    with Stranger() as stranger:
        yield stranger


@pytest.fixture
def app(sandbox, tmp_path):
    """Alice's app, which reaches the sandbox's wallet through `app.front`."""
    with closing(FrontedWallet(sandbox)) as wallet:
        yield App(wallet, tmp_path / "payments.db")


@pytest.fixture(params=["sandbox", "rafiki"])
def wallet(request):
    """Each of the two wallets in turn. docs/internals/rafiki.md says how to name a Rafiki."""
    if request.param == "sandbox":
        wallet = FrontedWallet(request.getfixturevalue("sandbox"))
    elif settings := os.environ.get("WALLETWIRE_RAFIKI"):
        wallet = Rafiki(settings)
    else:
        pytest.skip("no real Rafiki: WALLETWIRE_RAFIKI is not set (see docs/internals/rafiki.md)")
    with closing(wallet):
        yield wallet


@pytest.fixture(scope="session")
def settable_clock(tmp_path_factory):
    """The environment for a process that can set its own clock."""
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("setting one process's clock needs Linux and a C compiler")
    library = tmp_path_factory.mktemp("clock") / "clock.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, Path(__file__).with_name("settable_clock.c")], check=True)
    return os.environ | {"LD_PRELOAD": str(library)}


@pytest.fixture
def serve():
    """Answers every GET with the given text, and gives the URL."""
    servers = []

    def start(text):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.send_response(200)
                self.end_headers()
                self.wfile.write(text.encode())

            def log_message(self, *_):
                pass

        servers.append(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
        threading.Thread(target=servers[-1].serve_forever, args=(0.01,), daemon=True).start()
        return f"http://127.0.0.1:{servers[-1].server_port}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.fixture
def start():
    """Takes a server that has been made, and closes it after the test."""
    with ExitStack() as servers:
        yield servers.enter_context


@pytest.fixture
def public_data():
    """The folder of other people's test files, which are kept outside the repository."""
    folder = Path(os.environ.get("WALLETWIRE_PUBLIC_DATA") or Path(__file__).parents[4] / "shared/public-data")
    if not folder.exists():
        why = f"{folder} is missing; set WALLETWIRE_PUBLIC_DATA to the folder"
        assert not os.environ.get("NO_SKIP"), why
        pytest.skip(why)
    return folder
