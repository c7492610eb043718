"""The side of `scripts/bench` that prices a portfolio and values transfers. Usage: prices.py NAME [URL]"""

import asyncio
import json
import random
import sys
import tempfile
import time
import uuid
from collections.abc import Awaitable, Callable
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import polars
from aiohttp import ClientSession, web

import walletwire as ww

CODES = [f"T{number:03}" for number in range(50)]
PAIRS = [f"{code}/USD" for code in CODES]
DELAY = 0.05
# Kraken allows about one public request a second, after a short burst.
BURST = 15
TRANSFERS = 1_000_000
TRANSFERRED_ASSETS = 20
HOURS = 365 * 24
START = datetime(2024, 1, 1, tzinfo=timezone.utc)
Refresh = Callable[[], Awaitable[int]]


def kraken_result(method: str, request: web.Request) -> dict[str, object]:
    if method == "Assets":
        fields = {"aclass": "currency", "decimals": 8, "status": "enabled"}
        return {code: fields | {"altname": code} for code in [*CODES, "USD"]}
    if method == "AssetPairs":
        rules = {"quote": "USD", "pair_decimals": 5, "lot_decimals": 8, "status": "online"}
        return {
            f"{code}USD": rules | {"altname": f"{code}USD", "wsname": f"{code}/USD", "base": code} for code in CODES
        }
    price = f"{random.uniform(1, 100):.5f}"
    ticker = {name: [price, "1.50000000"] for name in "abcvplh"} | {"t": [50_000, 90_000], "o": price}
    return dict.fromkeys(request.query["pair"].split(","), ticker)


async def serve() -> None:
    """Each run has a path of its own, under which its requests are counted and limited."""
    arrivals: dict[str, list[float]] = {}

    async def public(request: web.Request) -> web.Response:
        earlier = arrivals.setdefault(request.match_info["run"], [])
        earlier.append(time.monotonic())
        await asyncio.sleep(DELAY)
        if len(earlier) > BURST + earlier[-1] - earlier[0]:
            return web.json_response({"error": ["EAPI:Rate limit exceeded"]})
        return web.json_response({"error": [], "result": kraken_result(request.match_info["method"], request)})

    async def count(request: web.Request) -> web.Response:
        return web.json_response(len(arrivals.get(request.match_info["run"], [])))

    app = web.Application()
    app.add_routes([web.get("/{run}/0/public/{method}", public), web.get("/{run}/count", count)])
    runner = web.AppRunner(app)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    print(f"http://127.0.0.1:{runner.addresses[0][1]}", flush=True)
    await asyncio.Event().wait()


async def time_a_refresh(refresh: Refresh, url: str, is_first: bool) -> None:
    async def requests() -> int:
        async with ClientSession() as session, session.get(f"{url}/count") as reply:
            return int(await reply.json())

    if not is_first:
        await refresh()
        await asyncio.sleep(1)
    before = await requests()
    started = time.perf_counter()
    assert await refresh() == len(PAIRS)
    seconds = time.perf_counter() - started
    print(json.dumps({"count": 1, "seconds": seconds, "requests": await requests() - before}))


async def refresh_with_walletwire(url: str, is_first: bool) -> None:
    feed = ww.RateFeed.failover([ww.RateSource.kraken(url)], refresh_interval=0)

    async def refresh() -> int:
        return sum(answer.rate is not None for answer in await feed.rates(PAIRS))

    await time_a_refresh(refresh, url, is_first)


async def refresh_with_ccxt(url: str, is_first: bool) -> None:
    import ccxt.async_support  # type: ignore[import-untyped]

    async def refresh() -> int:
        return len(await exchange.fetch_tickers(PAIRS))

    # Its throttle would hold a later refresh back for a second, however long ago the last one was.
    settings = {"urls": {"api": {"public": url, "private": url}}, "enableRateLimit": is_first}
    async with ccxt.async_support.kraken(settings) as exchange:
        await time_a_refresh(refresh, url, is_first)


def hourly_prices() -> dict[str, list[Decimal]]:
    """A random walk for each asset, from a thousandth of a cent up, with nine digits."""
    seeded = random.Random(1)
    prices = {}
    for number, code in enumerate(CODES[:TRANSFERRED_ASSETS]):
        price = 10.0 ** (number % 10 - 5)
        prices[code] = [Decimal(f"{(price := price * seeded.uniform(0.99, 1.01)):.8e}") for _ in range(HOURS + 25)]
    return prices


def transfers(in_order: bool) -> polars.DataFrame:
    """With signed amounts of eight places."""
    seeded = random.Random(2)
    seconds = [seeded.randrange(HOURS * 3_600) for _ in range(TRANSFERS)]
    if in_order:
        seconds.sort()
    units = [seeded.randrange(-(10**11), 10**11) for _ in range(TRANSFERS)]
    table = polars.DataFrame(
        {"asset": seeded.choices(CODES[:TRANSFERRED_ASSETS], k=TRANSFERS), "s": seconds, "u": units}
    )
    return table.select(
        "asset",
        amount=polars.col("u").cast(polars.Decimal(38, 8)) / 10**8,
        time=START + polars.duration(seconds=polars.col("s")),
    )


class Hourly(ww.CustomRateSource):
    def __init__(self) -> None:
        self.prices = hourly_prices()

    def spot(self, pair: str) -> ww.Spot:
        raise ww.WalletwireError(kind="no_rate", message="it has only a history")

    def history(self, pair: str, start: datetime, end: datetime) -> list[ww.RateRecord]:
        return [
            ww.RateRecord(pair=pair, time=START + timedelta(hours=hour), rates={"typical": price})
            for hour, price in enumerate(self.prices[pair.removesuffix("-USD")])
        ]


def time_a_valuation(value: Callable[[], polars.DataFrame]) -> None:
    value()
    started = time.perf_counter()
    valued = value()
    seconds = time.perf_counter() - started
    assert valued["value"].count() == TRANSFERS
    print(json.dumps({"count": TRANSFERS, "seconds": seconds}))


def value_with_walletwire(in_order: bool) -> None:
    from walletwire import blocking

    table = transfers(in_order)
    with tempfile.TemporaryDirectory() as folder:
        history = blocking.PriceHistory([blocking.RateSource.custom("hourly", Hourly())], folder)
        time_a_valuation(lambda: table.hstack(polars.DataFrame(history.value_table(table, "USD"))))


def value_with_polars(in_order: bool) -> None:
    table = transfers(in_order).with_columns(polars.col("amount").cast(polars.Float64))
    rows = [
        (code, START + timedelta(hours=hour), float(price))
        for code, prices in hourly_prices().items()
        for hour, price in enumerate(prices)
    ]
    rates = polars.DataFrame(rows, schema=["asset", "rate_time", "rate"], orient="row").sort("rate_time")

    def join(transfers: polars.DataFrame, path: str) -> polars.DataFrame:
        held = polars.read_parquet(path)
        joined = transfers.join_asof(held, left_on="time", right_on="rate_time", by="asset", check_sortedness=False)
        return joined.with_columns(value=polars.col("amount") * polars.col("rate"))

    with tempfile.NamedTemporaryFile() as file:
        rates.write_parquet(file.name)
        if in_order:
            time_a_valuation(lambda: join(table, file.name))
        else:
            time_a_valuation(lambda: join(table.with_row_index().sort("time"), file.name).sort("index"))


def main(name: str, url: str = "") -> None:
    """`name` is the work, and for a peer its library after a hyphen."""
    work, _, library = name.partition("-")
    if work == "serve":
        asyncio.run(serve())
    elif work in ("value", "ordered"):
        value = value_with_polars if library else value_with_walletwire
        value(in_order=work == "ordered")
    else:
        refresh = refresh_with_ccxt if library else refresh_with_walletwire
        asyncio.run(refresh(f"{url}/{uuid.uuid4()}", is_first=work == "first"))


if __name__ == "__main__":
    main(*sys.argv[1:])
