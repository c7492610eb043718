"""Reaches trio, if the app is running it. The package does not depend on trio, and never imports it first."""

import importlib
import sys
from collections.abc import Awaitable
from typing import Any


def module() -> Any:
    # By name, so that a bundler does not pack trio into an app that has no use for it.
    return importlib.import_module("trio")


def current_run() -> object | None:
    """A token for the `trio.run` on this thread."""
    if "trio" not in sys.modules:
        return None
    try:
        token: object = module().lowlevel.current_trio_token()
    except RuntimeError:
        return None
    return token


def is_running(run: Any) -> bool:
    try:
        run.run_sync_soon(int)
    except module().RunFinishedError:
        return False
    return True


def finish_in(run: object, pending: Awaitable[Any]) -> Any:
    """From another thread, awaits `pending` as a task of that run."""

    async def finish() -> Any:
        return await pending

    return module().from_thread.run(finish, trio_token=run)
