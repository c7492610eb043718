"""Clients for the open HTTP APIs that a wallet talks to: rates, 0x relayers, payments and IPFS routing.

Everything here is async; `walletwire.blocking` has the same clients without `await`.
"""

from walletwire._native.names import *  # noqa: F403
from walletwire._native.names import __all__ as __all__, __version__ as __version__
