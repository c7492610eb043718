"""The Python side of `scripts/bench`. Usage: python.py NAME URL

Each contender is a generator: it sets itself up, and yields its work, which returns how many things it handled.
"""

import asyncio
import io
import json
import os
import re
import sys
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from datetime import datetime, timezone
from decimal import Decimal
from pathlib import Path
from typing import Any

import msgspec

import walletwire as ww

SMALL_CALLS = 2_000
START = datetime(2017, 1, 1, tzinfo=timezone.utc)
QUERY = "?mode=rate&cp=XBTUSD"
Work = Callable[[], Awaitable[int]]


class Rate(msgspec.Struct):
    cp: str
    time: float
    rates: dict[str, Decimal]


decode_json = json.JSONDecoder(parse_float=Decimal).decode
rate_decoder = msgspec.json.Decoder(Rate)


def record_of(line: str) -> Any:
    record = decode_json(line)
    record["time"] = datetime.fromtimestamp(float(record["time"]), timezone.utc)
    return record


def struct_of(body: Any) -> tuple[Rate, datetime]:
    rate = rate_decoder.decode(body)
    return rate, datetime.fromtimestamp(rate.time, timezone.utc)


def small_calls(call: Callable[[], Awaitable[object]], at_once: int) -> Work:
    async def one_at_a_time() -> int:
        return len([await call() for _ in range(SMALL_CALLS)])

    async def together() -> int:
        rounds = [await asyncio.gather(*(call() for _ in range(at_once))) for _ in range(5 * SMALL_CALLS // at_once)]
        return sum(map(len, rounds))

    return one_at_a_time if at_once == 1 else together


async def with_walletwire(url: str) -> AsyncIterator[dict[str, Work]]:
    rates = ww.RatesClient(url)

    async def call() -> object:
        return await rates.current(["XBTUSD"])

    async def records() -> int:
        count = 0
        async for _ in rates.history(["XBTUSD"], start=START):
            count += 1
        return count

    async def columns() -> int:
        return len((await rates.history(["XBTUSD"], start=START).columns())["typical"])

    async def frame() -> int:
        import polars

        return polars.DataFrame(await rates.history(["XBTUSD"], start=START).table()).height

    calls = {"call": small_calls(call, 1), "calls": small_calls(call, 100)}
    yield calls | {"records": records, "columns": columns, "frame": frame}


async def with_httpx(url: str) -> AsyncIterator[dict[str, Work]]:
    import httpx

    async def call() -> object:
        return record_of((await client.get(url + QUERY)).text)

    async def records() -> int:
        count = 0
        async with client.stream("GET", url) as response:
            async for line in response.aiter_lines():
                record_of(line)
                count += 1
        return count

    async def columns() -> int:
        pairs, times, typical, high = [], [], [], []
        async with client.stream("GET", url) as response:
            async for line in response.aiter_lines():
                record = record_of(line)
                pairs.append(record["cp"])
                times.append(record["time"])
                typical.append(record["rates"].get("typical"))
                high.append(record["rates"].get("high"))
        return len(typical)

    async with httpx.AsyncClient(trust_env=False) as client:
        yield {"call": small_calls(call, 1), "records": records, "columns": columns}


async def with_aiohttp(url: str) -> AsyncIterator[dict[str, Work]]:
    import aiohttp

    async def call() -> object:
        return struct_of(await (await session.get(url + QUERY)).read())

    async def records() -> int:
        """Decodes all the lines of a chunk in one call, which is far quicker than aiohttp's own line reader."""
        count, partial = 0, b""
        async with session.get(url) as response:
            async for chunk in response.content.iter_any():
                lines, _, partial = (partial + chunk).rpartition(b"\n")
                for rate in rate_decoder.decode_lines(lines):
                    datetime.fromtimestamp(rate.time, timezone.utc)
                    count += 1
        return count

    async def frame() -> int:
        import polars

        body = io.BytesIO(await (await session.get(url)).read())
        return polars.read_ndjson(body).unnest("rates").height

    async with aiohttp.ClientSession() as session:
        yield {"call": small_calls(call, 1), "calls": small_calls(call, 100), "records": records, "frame": frame}


async def with_pyreqwest(url: str) -> AsyncIterator[dict[str, Work]]:
    from pyreqwest.client import ClientBuilder

    async def call() -> object:
        return struct_of(await (await client.get(url + QUERY).build().send()).bytes())

    async with ClientBuilder().no_proxy().error_for_status().build() as client:
        yield {"call": small_calls(call, 1), "calls": small_calls(call, 100)}


async def main(name: str, url: str) -> None:
    """`name` is the work, and for a peer its library after a hyphen."""
    work, _, library = name.partition("-")
    contenders = {"": with_walletwire, "httpx": with_httpx, "aiohttp": with_aiohttp, "pyreqwest": with_pyreqwest}
    async for works in contenders[library](url):
        await measure(works[work])


async def measure(work: Work) -> None:
    await work()
    started = time.perf_counter()
    count = await work()
    seconds = time.perf_counter() - started
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    print(json.dumps({"count": count, "seconds": seconds, "peak_kib": int(peak[0])}))


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
    # pyreqwest's thread sometimes aborts an interpreter that is shutting down.
    sys.stdout.flush()
    os._exit(0)
