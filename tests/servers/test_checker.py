"""The checker passes each right server, and fails it with each mistake."""

import importlib

import pytest

APIS = ["rates", "relayer_v0", "relayer_v3", "payments", "open_payments", "routing"]
# What the checker cannot see. docs/internals/requirements.md says why.
BEYOND_ITS_REACH = {
    "rates": ["history_start_too_late", "long_poll_never_wakes"],
    "open_payments": ["old_signatures_accepted", "list_shows_other_clients"],
}


@pytest.mark.parametrize("api", APIS)
def test_a_right_server_passes_and_each_mistake_is_caught(api, check):
    server = importlib.import_module(api)
    mistakes = [name for name in server.MISTAKES if name not in BEYOND_ITS_REACH.get(api, [])]
    failures = check(server, [None, *mistakes])
    assert failures.pop(None) == {}
    assert [name for name in mistakes if not failures[name]] == []
