"""Clients for the open HTTP APIs that a wallet talks to: rates, 0x relayers, payments and IPFS routing.

Everything here is async; `walletwire.blocking` has the same clients without `await`.
"""

import atexit as _atexit

from walletwire import _waking
from walletwire._native.names import *  # noqa: F403
from walletwire._native.names import __all__ as __all__
from walletwire._native.walletwire import internal_shutdown as _shutdown


@_atexit.register
def _stop_threads() -> None:
    # A wake-up from Rust that reached a finalised interpreter would abort the process.
    _waking.exiting.set()
    _shutdown()
