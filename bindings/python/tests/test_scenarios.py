"""The scenarios that every language passes against the sandbox."""

import asyncio
import dataclasses
import json
import uuid
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import pytest

import walletwire as ww

START = datetime(2024, 1, 1, tzinfo=timezone.utc)
LATER = datetime(2100, 1, 1, tzinfo=timezone.utc)
MOST = 2**256 - 1
WALLET = ww.DemoWallet("maker")


async def collect(stream):
    return [item async for item in stream]


async def eventually(condition):
    while not condition():
        await asyncio.sleep(0.005)


def market(sandbox):
    return ww.erc20_asset_data(sandbox.demo().base_token), ww.erc20_asset_data(sandbox.demo().quote_token)


def v3_builder(sandbox):
    base, quote = market(sandbox)
    terms = dict(sell_asset_data=base, sell_amount=MOST, buy_asset_data=quote, buy_amount=1, expires_at=LATER)
    return ww.OrderBuilderV3(1337, sandbox.demo().exchange, WALLET.address(), salt=MOST, **terms)


async def test_every_rates_endpoint(sandbox):
    rates = ww.RatesClient(sandbox.urls().rates, ww.HttpConfig(timeout=timedelta(seconds=20)), ww.Auth.bearer("t"))
    assert [pair.pair for pair in await rates.pairs(quote=["USD"])] == ["XBTUSD"]
    info = (await rates.info(["XBTUSD"]))[0]
    assert (info.format(Decimal("5.1")), info.min_poll) == ("$5.10", timedelta(seconds=1))
    assert info.to_satoshis(Decimal("10"), rate=Decimal(50_000), rounding=ww.Rounding.EXACT) == 20_000
    (record,) = await rates.current(["XBTUSD"], types=["typical"], nonce="n")
    assert (list(record.rates), record.nonce, record.time.tzinfo) == (["typical"], "n", timezone.utc)
    assert await rates.long_poll(["XBTUSD"], timedelta(milliseconds=50), below=Decimal(1)) is None
    assert (await rates.alert("XBTUSD", above=Decimal(1))).rates["typical"] > 1
    async with rates.watch("XBTUSD", interval=timedelta(0)) as updates:
        assert (await anext(updates)).time < (await anext(updates)).time


async def test_a_history_stream(sandbox):
    history = ww.RatesClient(sandbox.urls().rates).history(["XBTUSD"], start=START, end=START + timedelta(days=7))
    records = await collect(history)
    assert [record.time for record in records] == [START + timedelta(minutes=minute) for minute in range(10_081)]
    assert all(record.rates["high"] - record.rates["typical"] == Decimal("25.00") for record in records)


async def test_the_feed_and_the_cache(sandbox, tmp_path):
    source = ww.RateSource.bip171(ww.RatesClient(sandbox.urls().rates))
    feed = ww.RateFeed.median([source, ww.RateSource.kraken(sandbox.urls().payments)], quorum=1)
    rate = await feed.rate("XBTUSD")
    assert (rate.sources, rate.failures[0].refusal.status, rate.is_stale()) == ([source.name()], 404, False)
    assert ww.FeedRate.from_json(rate.to_json()).rate == rate.rate
    with pytest.raises(ww.WalletwireError) as stale:
        dataclasses.replace(rate, time=START).to_satoshis(Decimal(1), ww.Rounding.UP)
    assert stale.value.check == "rate_age"

    cache = ww.HistoryCache(tmp_path / "rates", source)
    assert await cache.sync("XBTUSD", START, START) == 1441
    assert (await cache.rate_at("XBTUSD", START + timedelta(seconds=59))).time == START
    assert await ww.read_rate_records(tmp_path / "rates") == await cache.records("XBTUSD", START, LATER)


async def test_every_v3_endpoint_with_the_largest_integer(sandbox):
    relayer, (base, quote) = ww.RelayerV3Client(sandbox.urls().relayer_v3), market(sandbox)
    (pair,) = await collect(relayer.asset_pairs(asset_data_a=quote))
    assert ((await relayer.asset_pairs_page()).records, pair.asset_a.max_amount) == ([pair], MOST)
    assert await collect(relayer.fee_recipients()) == (await relayer.fee_recipients_page()).records != []
    assert (await relayer.order_book_page(base, quote, per_page=7)).asks.total == 60
    assert (await relayer.order_config(v3_builder(sandbox).config_request())).taker_fee == 10**15

    unsigned = await relayer.prepare_order(v3_builder(sandbox))
    assert json.loads(unsigned.typed_data())["message"]["salt"] == str(MOST)
    order = unsigned.with_signature(WALLET.sign_hash(unsigned.hash()))
    assert await relayer.order(order.hash()) is None
    async with relayer.watch_orders(maker_address=WALLET.address()) as updates:
        assert (await anext(updates)).resync
        # The protocol does not acknowledge a subscription.
        await asyncio.sleep(0.5)
        record = await relayer.order(await relayer.submit(order))
        assert (await anext(updates)).records == [record]
    assert (record.order, record.order.salt, record.remaining_taker_amount()) == (order, MOST, 1)
    assert ww.OrderV3.from_json(order.to_json()).verify() is ww.SignatureCheck.VALID
    book = await ww.merge_books([relayer], base, quote)
    assert (len(book.asks), book.asks[0].hash, book.forged) == (61, order.hash(), 0)
    assert ww.encode_asset_data(ww.decode_asset_data(base)) == base
    assert (
        ww.decode_asset_data(
            ww.encode_asset_data(ww.AssetData(kind="erc721", token_address=WALLET.address(), token_id=MOST))
        ).token_id
        == MOST
    )


async def test_every_v0_endpoint(sandbox):
    relayer, demo = ww.RelayerV0Client(sandbox.urls().relayer_v0), sandbox.demo()
    base, quote = demo.base_token, demo.quote_token
    assert await collect(relayer.token_pairs(token_a=base)) == (await relayer.token_pairs_page()).records != []
    assert len(await collect(relayer.order_book(base, quote))) == 120
    assert len((await relayer.order_book_page(base, quote, per_page=3)).bids.records) == 3
    terms = dict(sell_token=base, sell_amount=MOST, buy_token=quote, buy_amount=1, expires_at=LATER)
    builder = ww.OrderBuilderV0(demo.exchange, WALLET.address(), **terms)
    assert (await relayer.fees(builder.fees_request())).taker_fee == 10**15
    unsigned = await relayer.prepare_order(builder)
    order = unsigned.with_signature(WALLET.sign_message(unsigned.hash()))
    assert await relayer.order(await relayer.submit(order)) == order == ww.OrderV0.from_json(order.to_json())
    assert await collect(relayer.orders(maker=WALLET.address())) == [order]
    assert (await relayer.orders_page(page=2)).records[-1] == order
    async with relayer.watch_book(base, quote, limit=1) as updates:
        assert (await anext(updates)).resync and (await anext(updates)).entries[1].order == order


async def test_a_paged_stream(sandbox):
    relayer = ww.RelayerV3Client(sandbox.urls().relayer_v3, per_page=7, verify=True)
    assert await collect(relayer.orders()) == (await relayer.orders_page(per_page=120)).records
    assert len(await collect(relayer.order_book(*market(sandbox)))) == 120


async def test_every_payments_endpoint_with_the_smallest_amount(sandbox):
    client, least = ww.PaymentsClient(sandbox.urls().payments), Decimal("0.00000001")
    payee = await client.query(sandbox.demo().payee)
    assert (payee.kind, payee.invoice) == ("payee", None)
    assert (await client.quote(payee.account, destination_amount=least)).source_amount == Decimal("0.000000009")
    setup, id = await client.setup(sandbox.demo().payee, "alice", destination_amount=least), str(uuid.uuid4())
    assert (setup.destination_amount, (await client.execute(id, setup)).status) == (least, "pending")
    payment = (await collect(client.watch(id)))[-1]
    assert payment == await client.status(id)
    assert ww.verify_fulfillment(setup.condition, payment.fulfillment) is ww.ProofCheck.MATCH
    assert (ww.satoshis_to_xbt(1), ww.xbt_to_satoshis(least, ww.Rounding.EXACT)) == (least, 1)


async def test_a_payment_whose_reply_is_lost(sandbox, tmp_path):
    def payer():
        return ww.Payer(ww.PaymentsClient(sandbox.urls().payments), store=tmp_path / "payments.db")

    terms = dict(receiver=sandbox.demo().invoice, source_identifier="alice", currency="USD", max_source_amount=10)
    sandbox.inject("drop", "PUT")
    prepared = await payer().prepare(key="k", **terms)
    assert (prepared.destination_amount(), prepared.source_amount()) == (Decimal("10.40"), Decimal("9.36"))
    lost = await payer().confirm(prepared, wait=timedelta(0))
    assert (lost.state, lost.last_error.kind) == (ww.PaymentState.UNKNOWN, ww.ErrorKind.NETWORK)
    with pytest.raises(ww.WalletwireError) as second:
        await payer().pay(key="again", **terms)
    assert second.value.payment_key == "k"
    assert [outcome.id for outcome in await payer().reconcile()] == [lost.id]
    paid = await payer().pay(key="k", **terms)
    assert (paid.state, paid.proven, paid.id, sandbox.transfers()) == (ww.PaymentState.EXECUTED, True, lost.id, 1)
    assert await payer().list() == [await payer().get("k")] == [await payer().refresh("k")]
    assert (await payer().close_payment("k")).closed_at is None


async def test_every_routing_endpoint(sandbox):
    routing, demo = ww.RoutingClient(sandbox.urls().routing), sandbox.demo()
    (provider,) = await collect(routing.providers(f"ipfs://{demo.cid}", protocols=["0x0910"]))
    assert (provider.schema, provider.graphsync.verified_deal) == ("graphsync-filecoinv1", True)
    assert len((await collect(routing.peers(demo.peer_id, addrs=["tcp"])))[0].addrs) == 1
    assert (await collect(routing.closest_peers(demo.peer_id)))[0].id == ww.normalize_peer_id(demo.peer_id)

    unsigned, key = ww.UnsignedIpnsRecord(f"/ipfs/{demo.cid}", 2**64 - 1, LATER), WALLET.ed25519_public_key()
    record = unsigned.with_signature("ed25519", key, WALLET.sign_ed25519(unsigned.bytes_to_sign()))
    name = ww.ipns_name(ww.peer_id_from_public_key("ed25519", key))
    assert await routing.get_ipns(name) is None
    await routing.put_ipns(record)
    both = ww.MultiRoutingClient([ww.RoutingClient(sandbox.urls().routing) for _ in range(2)])
    assert await both.get_ipns(name) == ww.IpnsRecord.verify(name, record.bytes) == record
    assert (len(await collect(both.providers(demo.cid))), (await both.put_ipns(record)).accepted) == (4, 2)


async def test_a_validation_errors_fields(sandbox):
    with pytest.raises(ww.WalletwireError) as caught:
        await ww.RelayerV3Client(sandbox.urls().relayer_v3).orders_page(per_page=1001)
    error, refusal = caught.value, caught.value.refusal
    assert (error.kind, error.operation, error.retryable) == (ww.ErrorKind.REFUSED, "relayer.v3.orders", False)
    assert (refusal.status, refusal.code) == (400, "100")
    assert refusal.field_errors == [ww.FieldError(field="perPage", code=1004, reason="Expected 1 to 1000")]
    assert str(error).startswith(f"relayer.v3.orders failed against {error.host}: the server answered 400")


async def test_cancellation_is_seen_by_the_server(sandbox):
    rates = ww.RatesClient(sandbox.urls().rates)
    for call in [lambda: rates.info(["XBTUSD"]), lambda: collect(rates.history(["XBTUSD"], START))]:
        sandbox.inject("delay=600000")
        task = asyncio.create_task(call())
        await eventually(lambda: sandbox.open_requests() == 1)
        task.cancel()
        await eventually(lambda: sandbox.open_requests() == 0)

    history = rates.history(["XBTUSD"], START)
    async for _ in history:
        assert sandbox.open_requests() == 1
        break
    await eventually(lambda: sandbox.open_requests() == 0)
    with pytest.raises(ww.WalletwireError, match="closed"):
        await anext(history)


async def test_a_hundred_concurrent_calls(sandbox):
    rates = ww.RatesClient(sandbox.urls().rates)
    sandbox.inject("delay=1500", times=100)
    calls = asyncio.gather(*(rates.current(["XBTUSD"], nonce=str(number)) for number in range(100)))
    await eventually(lambda: sandbox.open_requests() == 100)
    assert [records[0].nonce for records in await calls] == [str(number) for number in range(100)]
