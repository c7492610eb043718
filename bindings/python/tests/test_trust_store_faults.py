"""A grant store's write that throws may or may not have happened. A budget survives both."""

import gc
import threading
from contextlib import suppress

import pytest
from back_end import RETURN_URI, raises
from memory_stores import Vault, VaultStore

import walletwire as ww

ROTATION = "/auth/token/"
CONTINUATION = "/auth/continue/"
# Only a test that is failing waits this long.
PATIENCE = 30


class Outage:
    """A hook for a store's writes. From the wallet's next reply that holds a new token, it throws `writes` times."""

    def __init__(self, front, token_url, writes=1):
        self.writes_to_fail = 0
        self.failures = 0

        def begin(reply):
            self.writes_to_fail = writes
            return reply

        front.rewrite("POST", token_url, begin, times=1)

    def __call__(self, text):
        if self.writes_to_fail > 0:
            self.writes_to_fail -= 1
            self.failures += 1
            raise OSError("the connection to the store was lost")

    def end(self):
        self.writes_to_fail = 0


@pytest.fixture
def vault(back_end):
    """It holds Alice's budget, whose token has expired."""
    vault = Vault()
    back_end.allow_budget(back_end.customer("alice", VaultStore(vault)))
    back_end.expire_tokens()
    return vault


def worker_whose_rotation_was_stored_and_then_threw(back_end, vault):
    store = VaultStore(vault)
    store.after_write = Outage(back_end.front, ROTATION)
    worker = back_end.customer("alice", store)
    with suppress(ww.WalletwireError):
        worker.budgets()
    assert store.after_write.failures == 1
    return worker


def fail_writes(store, outage):
    """Gives an event that is set when a write has succeeded after a failure."""
    written = threading.Event()

    def note_write(text):
        if outage.failures:
            written.set()

    store.before_write = outage
    store.after_write = note_write
    return written


def test_t8_a_write_that_happened_and_threw_is_not_replayed_over_a_newer_token(back_end, vault):
    first = worker_whose_rotation_was_stored_and_then_threw(back_end, vault)
    back_end.expire_tokens()
    second = back_end.customer("alice", VaultStore(vault))
    assert len(second.budgets()) == 1

    assert len(first.budgets()) == 1
    assert back_end.pay(first, "rent").paid
    assert back_end.pay(second, "water").paid


def test_t8_nor_does_it_bring_back_a_budget_that_was_withdrawn(back_end, vault):
    first = worker_whose_rotation_was_stored_and_then_threw(back_end, vault)
    back_end.customer("alice", VaultStore(vault)).revoke_consents()

    with raises("consent_required"):
        back_end.pay(first, "rent")
    tokens = back_end.tokens().by_token
    assert [token for token in tokens if any(token in text for text in vault.texts.values())] == []


def test_t8_nor_is_the_write_of_a_consents_first_token(back_end):
    store = VaultStore()
    first = back_end.customer("alice", store)
    return_url = back_end.wallet.approve(first.request_budget(100, currency="USD", redirect_uri=RETURN_URI).url())
    store.after_write = Outage(back_end.front, CONTINUATION)
    with suppress(ww.WalletwireError):
        first.finish_consent(return_url)
    assert store.after_write.failures == 1

    back_end.expire_tokens()
    assert len(back_end.customer("alice", VaultStore(store.vault)).budgets()) == 1
    assert back_end.pay(first, "rent").paid


@pytest.mark.parametrize("writes", [1, 1_000_000], ids=["one write", "until the client is gone"])
def test_t9_a_rotated_token_is_stored_after_its_client_is_dropped(back_end, vault, writes):
    store = VaultStore(vault)
    outage = Outage(back_end.front, ROTATION, writes)
    written = fail_writes(store, outage)
    with suppress(ww.WalletwireError):
        back_end.customer("alice", store).budgets()
    gc.collect()
    assert outage.failures > 0

    outage.end()
    written.wait(PATIENCE)
    assert back_end.pay(back_end.customer("alice", VaultStore(vault)), "rent").paid


def test_t9_so_is_a_consents_first_token(back_end):
    store = VaultStore()
    consent = back_end.customer("alice", store).request_budget(100, currency="USD", redirect_uri=RETURN_URI)
    return_url = back_end.wallet.approve(consent.url())
    del consent
    outage = Outage(back_end.front, CONTINUATION, writes=1_000_000)
    written = fail_writes(store, outage)
    with suppress(ww.WalletwireError):
        back_end.customer("alice", store).finish_consent(return_url)
    gc.collect()
    assert outage.failures > 0

    outage.end()
    written.wait(PATIENCE)
    assert back_end.pay(back_end.customer("alice", VaultStore(store.vault)), "rent").paid
