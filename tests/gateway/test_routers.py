"""What a stranger can make the routers keep or share, tried on the sandbox."""

import asyncio
from urllib.parse import urlsplit

import aiohttp
import pytest
from conftest import get

CID = "bafkreibm6jg3ux5qumhcn2b3flc3tyu6dmlb4xa7u5bf44yegnrjhc4yeq"
MEGABYTE = "x" * 1_000_000


@pytest.mark.parametrize("header", ["Authorization", "Cookie", "X-Api-Key"])
def test_g10_a_reply_to_a_caller_with_a_credential_is_not_for_shared_caches(start, header):
    urls = start("sandbox").urls
    target = f"{urlsplit(urls['routing']).path}/providers/{CID}"
    assert get(urls["routing"], target).getheader("cache-control").startswith("public, max-age=300")
    assert (
        get(urls["routing"], target, {header: "secret"}).getheader("cache-control").startswith("private, max-age=300")
    )
    target = f"{urlsplit(urls['rates']).path}?mode=list"
    assert get(urls["rates"], target, {header: "secret"}).getheader("cache-control") == "private"


@pytest.mark.parametrize("large", [{"requestId": "x" * 300}, {"requestId": MEGABYTE}, {"payload": {"a": MEGABYTE}}])
def test_g11_a_large_subscription_is_refused(start, large):
    async def subscribe(url):
        async with aiohttp.ClientSession() as session, session.ws_connect(url) as socket:
            await socket.send_json({"type": "subscribe", "channel": "orders", "requestId": "a"} | large)
            return await socket.receive_json(timeout=10)

    assert asyncio.run(subscribe(start("sandbox").urls["relayer_v3"]))["code"] == 100


@pytest.mark.parametrize("field", ["source_identifier", "memo"])
def test_g11_a_setup_with_a_large_text_is_refused(start, field):
    async def set_up(url):
        request = {"receiver": "https://sandbox.example/receivers/shop", "destination_amount": "1"}
        request |= {"source_identifier": "me", field: MEGABYTE}
        async with aiohttp.ClientSession() as session, session.post(f"{url}/setup", json=request) as reply:
            return reply.status, await reply.json()

    status, refusal = asyncio.run(set_up(start("sandbox").urls["payments"]))
    assert status == 400 and field in refusal["message"]


def test_a_request_cannot_name_thousands_of_pairs(start):
    url = start("sandbox").urls["rates"]
    assert get(url, f"{urlsplit(url).path}?mode=info&cp={'XBTUSD,' * 1_000}XBTUSD").status == 400
