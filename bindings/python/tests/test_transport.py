import logging

import pytest

import walletwire as ww


async def test_a_network_change_reconnects_a_subscription(sandbox):
    config = ww.HttpConfig()
    async with ww.RelayerV3Client(sandbox.urls().relayer_v3, config=config).watch_orders() as updates:
        assert (await anext(updates)).interruption is None
        config.network_changed()
        assert "network changed" in (await anext(updates)).interruption.message
        assert (await anext(updates)).resync


async def test_a_required_proxy_refuses_a_direct_connection(sandbox):
    client = ww.RatesClient(sandbox.urls().rates, config=ww.HttpConfig(require_proxy=True))
    with pytest.raises(ww.WalletwireError, match="`require_proxy` is set"):
        await client.pairs()


async def test_tls_uses_rustlss_own_provider(sandbox, caplog):
    caplog.set_level(logging.DEBUG, "walletwire")
    url = sandbox.urls().rates
    # A call passes the logger's level on, and a later one fetches the events.
    await ww.RatesClient(url).pairs()
    caplog.clear()
    await ww.RatesClient(url).pairs()
    assert [message for message in caplog.messages if "TLS" in message] == ["setting up TLS provider=Ring"]
