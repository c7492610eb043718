"""A BIP 171 exchange rate server that can be told to make one mistake."""

import asyncio
import json
import math
import time
from dataclasses import dataclass
from urllib.parse import unquote_plus

from aiohttp import web

MISTAKES = {
    "crlf_between_results": "Results are separated by a carriage return and a line feed.",
    "slash_in_token": "One pair's token has a slash in it.",
    "escaped_comma_not_split": "A comma that arrives as %2C does not separate values.",
    "info_swaps_currencies": "The info mode gives the base as the quote and the reverse.",
    "fraction_digits_is_number": "fraction_digits is one number instead of three.",
    "history_start_too_late": "The advertised start of history is later than the oldest record.",
    "only_first_type": "Of several requested rate types, only the first is returned.",
    "current_time_in_milliseconds": "The current rate is stamped in milliseconds.",
    "historical_rates_as_text": "Rates in the history are strings.",
    "maxrate_does_not_wait": "A long poll that gives only maxrate is answered at once.",
    "long_poll_never_wakes": "A waiting long poll never notices that the rate has moved.",
    "history_of_first_pair_only": "A history request for several pairs covers only the first.",
    "history_cut_short": "A history silently stops after 2,000 records a pair.",
    "no_record_after_to": "The record that follows an inexact `to` is left out.",
    "whole_seconds_only": "A timestamp with a fraction of a second is refused.",
    "nearest_looks_back": "nearest gives the earlier record even when the later one is closer.",
    "deltas_both_needed": "With both deltas given, a record is sent only when both are reached.",
    "ratedelta_from_neighbour": "ratedelta is measured from the last record stored, not sent.",
}

PATH = "/rates"
RECORDS_AT_START = 3200
RECORDS_PER_TURN = 200
ROW_LIMIT = 2000
POLL_SECONDS = 0.1
TYPE_FACTORS = {"typical": 1.0, "average": 0.9997, "high": 1.002, "low": 0.998}
DEFAULT_TYPES = ["typical"]


@dataclass(frozen=True)
class Pair:
    quote: str
    locale: str
    symbol: tuple
    group_separator: str
    fraction_separator: str
    middle_rate: float
    seconds_per_record: int


PAIRS = (
    Pair("USD", "en_US", (("-$", "$"), None), ",", ".", 64000.0, 30),
    Pair("EUR", "de_DE", (("-", ""), " €"), ".", ",", 59000.0, 45),
    Pair("GBP", "en_GB", (("-£", "£"), None), ",", ".", 50500.0, 60),
)


def rates_at(pair, moment, types):
    """The market is a formula, so a new server has no history to build."""
    trend = 0.02 * math.sin(moment / 5000)
    ripple = 0.0004 * math.sin(moment / 1.3)
    typical = pair.middle_rate * (1 + trend + ripple)
    return {name: round(typical * TYPE_FACTORS[name], 2) for name in types}


def number(request, name):
    text = request.query.get(name)
    if text is None:
        return None
    try:
        value = float(text)
    except ValueError:
        raise web.HTTPBadRequest(text=f"{name} is not a number") from None
    if not math.isfinite(value):
        raise web.HTTPBadRequest(text=f"{name} is not finite")
    return value


def has_crossed(results, minrate, maxrate):
    for result in results:
        for rate in result["rates"].values():
            if minrate is not None and rate < minrate:
                return True
            if maxrate is not None and rate > maxrate:
                return True
    return False


class Exchange:
    def __init__(self, mistake):
        self.mistake = mistake
        self.started = int(time.time())
        self.stopping = False
        self.pairs = {f"XBT-{pair.quote}": pair for pair in PAIRS}
        if mistake == "slash_in_token":
            self.pairs["XBT/GBP"] = self.pairs.pop("XBT-GBP")

    async def stop(self, _app):
        self.stopping = True

    async def answer(self, request):
        mode = request.query.get("mode")
        if mode == "list":
            results = self.listing(request)
        elif mode == "info":
            results = [self.information(token) for token in self.tokens(request)]
        elif mode == "rate":
            results = await self.current(request)
        elif mode == "history":
            results = await self.history(request)
        else:
            raise web.HTTPBadRequest(text="mode is one of list, info, rate and history")
        return await self.respond(results)

    async def respond(self, results):
        ending = "\n"
        if self.mistake == "crlf_between_results":
            ending = "\r\n"
        lines = []
        for result in results:
            lines.append(json.dumps(result) + ending)
            # A long history must not hold up the other servers in this loop.
            if len(lines) % RECORDS_PER_TURN == 0:
                await asyncio.sleep(0)
        return web.Response(text="".join(lines), content_type="application/x-ndjson")

    def values(self, request, name):
        found = []
        for field in request.rel_url.raw_query_string.split("&"):
            key, _, text = field.partition("=")
            if unquote_plus(key) != name:
                continue
            if self.mistake == "escaped_comma_not_split":
                found.extend(unquote_plus(part) for part in text.split(","))
            else:
                found.extend(unquote_plus(text).split(","))
        return [value for value in dict.fromkeys(found) if value]

    def tokens(self, request):
        wanted = self.values(request, "cp")
        if not wanted:
            raise web.HTTPBadRequest(text="cp is missing")
        # Values are alternatives, so an unknown one merely matches nothing.
        return [token for token in wanted if token in self.pairs]

    def types(self, request):
        wanted = self.values(request, "type")
        if not wanted:
            return DEFAULT_TYPES
        if self.mistake == "only_first_type":
            wanted = wanted[:1]
        return [name for name in wanted if name in TYPE_FACTORS]

    def oldest_time(self, pair):
        return self.started - RECORDS_AT_START * pair.seconds_per_record

    def summary(self, token):
        pair = self.pairs[token]
        return {
            "cp": token,
            "quote": pair.quote,
            "base": "XBT",
            "locale": pair.locale,
            "desc": f"Simulated {pair.quote} market",
        }

    def listing(self, request):
        results = [self.summary(token) for token in self.pairs]
        for name in ("quote", "base", "locale"):
            wanted = self.values(request, name)
            if wanted:
                results = [result for result in results if result[name] in wanted]
        return results

    def information(self, token):
        pair = self.pairs[token]
        result = self.summary(token)
        result["longdesc"] = "These prices come from a formula.\n\nDo not trade on them."
        result["symbol"] = pair.symbol
        result["digits"] = "arabic"
        result["grouping"] = [3, pair.group_separator, 0]
        result["fraction_sep"] = pair.fraction_separator
        result["fraction_digits"] = [0, 2, 2]
        result["minpoll"] = 1
        result["longpoll"] = True
        result["history"] = self.oldest_time(pair)
        if self.mistake == "info_swaps_currencies":
            result["base"] = pair.quote
            result["quote"] = "XBT"
        if self.mistake == "fraction_digits_is_number":
            result["fraction_digits"] = 2
        if self.mistake == "history_start_too_late":
            result["history"] = self.started - 24 * 60 * 60
        return result

    def snapshot(self, tokens, types):
        now = round(time.time(), 3)
        stamp = now
        if self.mistake == "current_time_in_milliseconds":
            stamp = round(now * 1000)
        results = []
        for token in tokens:
            rates = rates_at(self.pairs[token], now, types)
            results.append({"cp": token, "time": stamp, "rates": rates})
        return results

    async def current(self, request):
        tokens = self.tokens(request)
        types = self.types(request)
        minrate = number(request, "minrate")
        maxrate = number(request, "maxrate")
        results = self.snapshot(tokens, types)
        is_long_poll = minrate is not None or maxrate is not None
        if self.mistake == "maxrate_does_not_wait":
            is_long_poll = minrate is not None
        if not is_long_poll or not tokens or not types:
            return results
        while not has_crossed(results, minrate, maxrate):
            # aiohttp leaves a handler running after its client has gone.
            if self.stopping or request.transport is None:
                raise web.HTTPServiceUnavailable(text="the long poll was interrupted")
            await asyncio.sleep(POLL_SECONDS)
            if self.mistake != "long_poll_never_wakes":
                results = self.snapshot(tokens, types)
        return results

    def timestamp(self, request, name):
        moment = number(request, name)
        if moment is None:
            return None
        if self.mistake == "whole_seconds_only" and "." in request.query[name]:
            raise web.HTTPBadRequest(text=f"{name} is not an integer")
        return moment

    async def history(self, request):
        tokens = self.tokens(request)
        start = self.timestamp(request, "from")
        end = self.timestamp(request, "to")
        nearest = request.query.get("nearest", "").lower() not in ("", "0", "false")
        if start is None:
            raise web.HTTPBadRequest(text="from is missing")
        if not nearest and end is not None and end < start:
            raise web.HTTPBadRequest(text="to is earlier than from")
        if self.mistake == "history_of_first_pair_only":
            tokens = tokens[:1]
        results = []
        for token in tokens:
            times = self.record_times(self.pairs[token], start, end, nearest)
            results.extend(await self.records(request, token, times))
        return results

    def record_times(self, pair, start, end, nearest):
        oldest = self.oldest_time(pair)
        step = pair.seconds_per_record
        stored = range(oldest, int(time.time()) + 1, step)

        def position(moment):
            return min(max((moment - oldest) / step, 0), len(stored) - 1)

        # Rounding outwards adds the record beyond a bound that has no exact match.
        first = math.floor(position(start))
        if nearest:
            if self.mistake == "nearest_looks_back":
                return [stored[first]]
            return [stored[round(position(start))]]
        if end is None:
            last = len(stored) - 1
        elif self.mistake == "no_record_after_to":
            last = math.floor(position(end))
        else:
            last = math.ceil(position(end))
        times = stored[first : last + 1]
        if self.mistake == "history_cut_short":
            return times[:ROW_LIMIT]
        return times

    async def records(self, request, token, times):
        types = self.types(request)
        ratedelta = number(request, "ratedelta")
        timedelta = number(request, "timedelta")
        sent = []
        previous = None
        for index, moment in enumerate(times):
            if index % RECORDS_PER_TURN == 0:
                await asyncio.sleep(0)
            rates = rates_at(self.pairs[token], moment, types)
            record = {"cp": token, "time": moment, "rates": rates}
            # Both ends stay, so that a thinned history still spans the range.
            is_end = index in (0, len(times) - 1)
            if is_end or self.is_news(record, sent[-1], previous, ratedelta, timedelta):
                sent.append(record)
            previous = record
        if self.mistake == "historical_rates_as_text":
            for record in sent:
                record["rates"] = {name: str(rate) for name, rate in record["rates"].items()}
        return sent

    def is_news(self, record, last_sent, previous, ratedelta, timedelta):
        known_rates = last_sent["rates"]
        if self.mistake == "ratedelta_from_neighbour":
            known_rates = previous["rates"]
        reached = []
        if ratedelta is not None:
            moves = [abs(rate - known_rates[name]) for name, rate in record["rates"].items()]
            largest_move = round(max(moves, default=0), 2)
            reached.append(largest_move >= ratedelta)
        if timedelta is not None:
            reached.append(record["time"] - last_sent["time"] >= timedelta)
        if not reached:
            return True
        if self.mistake == "deltas_both_needed":
            return all(reached)
        return any(reached)


def application(origin: str, mistake: str | None) -> web.Application:
    if mistake is not None and mistake not in MISTAKES:
        raise ValueError(f"unknown mistake: {mistake}")
    exchange = Exchange(mistake)
    app = web.Application()
    app.router.add_get(PATH, exchange.answer)
    app.on_shutdown.append(exchange.stop)
    return app


def settings(origin: str) -> dict[str, str]:
    return {"url": origin + PATH}
