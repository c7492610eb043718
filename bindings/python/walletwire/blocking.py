"""Every client of `walletwire` with the same methods, without `await`, and with plain iterators.

They need no event loop and also work inside a running one, as in a notebook. Ctrl-C interrupts a call.
Records, enums and errors are those of `walletwire` itself.
"""

from walletwire._native.blocking_names import *  # noqa: F403
from walletwire._native.blocking_names import __all__ as __all__
