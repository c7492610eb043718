"""The scripted servers that other tests rest on."""

from datetime import timedelta

import pytest
from front import Front, Host, Reply, Request

import walletwire as ww
from walletwire import blocking


def test_the_front_logs_rewrites_and_loses_replies(sandbox):
    wallet = sandbox.wallet()
    with Front() as front:
        config = ww.HttpConfig(proxy=front.url, max_retries=0)
        client = blocking.OpenPaymentsClient(wallet.address("alice"), wallet.key(), config, grants=":memory:")
        front.rewrite("GET", "/wallets/bob$", lambda reply: reply.with_fields(publicName="Robert"))
        assert client.wallet_address(wallet.address("bob")).public_name == "Robert"

        front.on("POST", "/incoming-payments$", front.lose_reply, times=1)
        with pytest.raises(ww.WalletwireError):
            client.create_incoming_payment(wallet.address("alice"))
        [lost] = front.exchanges("POST", "/incoming-payments$")
        assert lost.reply is None
        assert lost.request.json()["walletAddress"] == wallet.address("alice")
        assert len(list(client.incoming_payments())) == 1


def test_a_date_is_moved():
    reply = Reply(headers={"date": "Thu, 01 Jan 2026 23:30:00 GMT"})
    assert reply.with_date_moved(timedelta(hours=1)).headers["date"] == "Fri, 02 Jan 2026 00:30:00 GMT"


def test_the_front_forwards_only_to_the_loopback_names_that_it_knows():
    with Front() as front, Host() as host:
        url = host.serve("/page", Reply.of("here"))
        assert front.forward(Request("GET", url)).json() == "here"
        # This is the same host of ours, so nothing else is reached even if the guard breaks.
        assert front.forward(Request("GET", url.replace("127.0.0.1", "127.1"))).status == 403
        assert len(host.log) == 1
