"""Keeps a forked child from holding its parent's locks on payment journals.

A child shares those through the descriptors that it inherits. If the parent died in the middle of a write, the journal
would then stay locked for as long as the child lived.
"""

import os


def _let_go_of_locks() -> None:
    from walletwire._native.walletwire import take_lock_descriptors

    for descriptor in take_lock_descriptors():
        # Replaced and not closed, since Rust still owns the number.
        with open(os.devnull, "rb") as nothing:
            os.dup2(nothing.fileno(), descriptor, inheritable=False)


def watch() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_let_go_of_locks)
