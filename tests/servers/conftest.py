"""Runs `walletwire check` on the servers in this folder, which were written from the specifications alone."""

import asyncio
import json
import os
import socket
from pathlib import Path

import pytest
from aiohttp import web

TARGET = Path(os.environ.get("CARGO_TARGET_DIR", Path(__file__).parents[2] / "target"))
PROGRAM = os.environ.get("WALLETWIRE_PROGRAM", TARGET / "debug" / "walletwire")
CHECKS_AT_ONCE = 5


def flags_for(settings, folder):
    flags = []
    for name, value in settings.items():
        if name == "key_pem":
            (folder / "key.pem").write_text(value)
            flags += ["--key", str(folder / "key.pem")]
        elif name != "url":
            flags += [f"--{name.replace('_', '-')}", value]
    return flags


async def failures_of(server, mistake, folder, turns):
    """The checks that a new server with this mistake fails, each with its reason."""
    async with turns:
        listener = socket.create_server(("127.0.0.1", 0))
        origin = f"http://127.0.0.1:{listener.getsockname()[1]}"
        runner = web.AppRunner(server.application(origin, mistake), shutdown_timeout=0.1, handler_cancellation=True)
        await runner.setup()
        await web.SockSite(runner, listener).start()
        settings = server.settings(origin)
        folder = folder / str(mistake)
        folder.mkdir()
        command = [PROGRAM, "check", server.__name__, settings["url"], "--allow-writes", "--json", "--wait", "6"]
        process = await asyncio.create_subprocess_exec(*command, *flags_for(settings, folder), stdout=-1)
        printed, _ = await process.communicate()
        await runner.cleanup()
    findings = json.loads(printed)["findings"]
    return {finding["name"]: finding["reason"] for finding in findings if finding["verdict"] == "failed"}


@pytest.fixture
def check(tmp_path):
    """Checks a server once with each of the given mistakes, of which `None` is no mistake."""

    async def check_each(server, mistakes):
        turns = asyncio.Semaphore(CHECKS_AT_ONCE)
        results = await asyncio.gather(*(failures_of(server, mistake, tmp_path, turns) for mistake in mistakes))
        return dict(zip(mistakes, results, strict=True))

    return lambda server, mistakes: asyncio.run(check_each(server, mistakes))
