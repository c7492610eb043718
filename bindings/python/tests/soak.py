"""Makes that many calls to the rates server at that URL, and prints what the process held before and after."""

import asyncio
import ctypes
import gc
import json
import sys
import time
from datetime import datetime, timezone

import usage

import walletwire as ww
from walletwire import blocking

START = datetime(2024, 1, 1, tzinfo=timezone.utc)
CALLS_IN_A_ROUND = 20
WARM_UP_ROUNDS = 50


class Service:
    def __init__(self, url):
        self.client = ww.RatesClient(url, auth=ww.Auth.from_provider(self.token))

    async def token(self):
        return "a token"

    async def make_calls(self):
        await asyncio.gather(*(self.client.current(["XBTUSD"]) for _ in range(CALLS_IN_A_ROUND - 4)))
        async for _ in self.client.history(["XBTUSD"], START):
            break
        await ww.RateFeed.failover([ww.RateSource.bip171(self.client)]).rate("BTC/USD")


def one_round(url):
    asyncio.run(Service(url).make_calls())
    client = blocking.RatesClient(url)
    client.pairs()
    next(client.history(["XBTUSD"], START))


def held_once_settled():
    """Threads and connections end a moment after what they served."""
    history = []
    while len(history) < 10 or len(set(history[-10:])) > 1:
        gc.collect()
        time.sleep(0.1)
        history.append((usage.threads(), usage.descriptors()))
    # The GNU C library keeps freed memory for later use, which would count as ours.
    if give_back_freed_memory := getattr(ctypes.CDLL(None), "malloc_trim", None):
        give_back_freed_memory(0)
    threads, descriptors = history[-1]
    return {"threads": threads, "descriptors": descriptors, "resident_kib": usage.figure("status", "VmRSS:")}


if __name__ == "__main__":
    url, calls = sys.argv[1:]
    figures = []
    for rounds in [WARM_UP_ROUNDS, int(calls) // CALLS_IN_A_ROUND]:
        for _ in range(rounds):
            one_round(url)
        figures.append(held_once_settled())
    print(json.dumps(figures))
