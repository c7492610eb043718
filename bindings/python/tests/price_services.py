"""Loopback stand-ins for the public price services, each keeping to that service's limits and habits.

`test_price_specs.py` checks three of them against their services' OpenAPI files.
"""

import json
import re
import time
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from email.utils import formatdate
from urllib.parse import parse_qsl, unquote, urlsplit

from front import Reply, ScriptedServer

from walletwire import HttpConfig, blocking

HOUR = 3_600
DAY = 86_400


def utc(*parts):
    return datetime(*parts, tzinfo=timezone.utc)


def days_ago(days, hour=12):
    return datetime.fromtimestamp((time.time() // DAY - days) * DAY + hour * HOUR, timezone.utc)


def exact_json(value):
    """With each Decimal as a JSON number of the same digits."""
    return re.sub(r'"#([^"]*)"', r"\1", json.dumps(value, default=lambda number: f"#{number}")).encode()


def query_of(request):
    return dict(parse_qsl(urlsplit(request.url).query))


class Service(ScriptedServer):
    """`prices` has each coin's price now. In the past it is that plus the number of the hour, in millionths."""

    constructor = ""

    def __init__(self, prices=()):
        super().__init__()
        self.prices = {name: Decimal(price) for name, price in dict(prices).items()}
        self.fixed_time = None
        self.delay = 0

    def now(self):
        return int(self.fixed_time or time.time())

    def price_at(self, name, seconds):
        return self.prices[name] + Decimal(int(seconds) // HOUR).scaleb(-6)

    def source(self, api=blocking, **options):
        options.setdefault("config", HttpConfig(max_retries=0))
        return getattr(api.RateSource, self.constructor)(self.url, **options)

    def reply(self, value, status=200):
        headers = {"content-type": "application/json", "date": formatdate(self.now(), usegmt=True)}
        return Reply(status, headers, exact_json(value))

    def _unscripted(self, request):
        time.sleep(self.delay)
        if len(request.url) > 8_000:
            return Reply(414)
        return self.answer(unquote(request.path), query_of(request))


class CoinGecko(Service):
    """A coin is its id, or `platform:address`. It quotes in `currencies`, each with its units for a dollar."""

    constructor = "coingecko"

    def __init__(self, prices=(), most_addresses=30):
        super().__init__(prices)
        self.most_addresses = most_addresses
        self.currencies = {"usd": 1, "eur": Decimal("0.9"), "btc": Decimal("0.0000166")}

    def quotes(self, name, query):
        quotes = {"last_updated_at": self.now() - 20}
        for currency in set(query["vs_currencies"].split(",")) & set(self.currencies):
            price = self.prices[name] * self.currencies[currency]
            quotes[currency] = price if query.get("precision") == "full" else round(price, 8)
        return quotes

    def answer(self, path, query):
        if path == "/api/v3/simple/price":
            return self.reply({id: self.quotes(id, query) for id in query["ids"].split(",") if id in self.prices})
        if found := re.fullmatch("/api/v3/simple/token_price/(.+)", path):
            addresses = query["contract_addresses"].split(",")
            if len(addresses) > self.most_addresses:
                return self.reply({"error_code": 10012, "status": {"error_message": "Too many addresses."}}, 400)
            known = [address for address in addresses if f"{found[1]}:{address}" in self.prices]
            return self.reply({address: self.quotes(f"{found[1]}:{address}", query) for address in known})
        name = re.fullmatch("/api/v3/coins/(.+)/market_chart/range", path)[1].replace("/contract/", ":")
        start, end = int(query["from"]), min(int(query["to"]), self.now())
        if start < self.now() - 365 * DAY:
            return self.reply({"error": {"status": {"error_code": 10012, "error_message": "Too old."}}}, 401)
        if name not in self.prices or query["vs_currency"] != "usd":
            return self.reply({"error": "coin not found"}, 404)
        hours = range(-(-start // HOUR) * HOUR, end + 1, HOUR)
        points = [[hour * 1_000, self.price_at(name, hour)] for hour in hours]
        return self.reply({"prices": points, "market_caps": [], "total_volumes": []})


class DefiLlama(Service):
    constructor = "defillama"
    FIRST = int(utc(2021, 1, 1).timestamp())
    # Its points fall off the hour.
    EARLY = 7

    def __init__(self, prices=()):
        super().__init__(prices)
        self.confidence = {}

    def entry(self, coin, **fields):
        return {"symbol": "X", "confidence": self.confidence.get(coin, Decimal("0.99")), **fields}

    def answer(self, path, query):
        kind, _, names = path.rpartition("/")
        coins = [coin for coin in names.split(",") if coin in self.prices]
        if kind == "/prices/current":
            entries = {coin: self.entry(coin, price=self.prices[coin], timestamp=self.now() - 90) for coin in coins}
        elif kind == "/prices/first":
            entries = {coin: {"symbol": "X", "price": self.prices[coin], "timestamp": self.FIRST} for coin in coins}
        else:
            assert kind == "/chart" and query["period"] == "1h"
            start, span = int(query["start"]), int(query["span"])
            if span > 500:
                return self.reply({"message": "too many points"}, 400)
            # It also repeats the point before, so that pages overlap.
            hours = [hour for hour in range(start - HOUR, start + span * HOUR, HOUR) if self.FIRST < hour < self.now()]
            entries = {coin: self.entry(coin, prices=[self.point(coin, hour) for hour in hours]) for coin in coins}
        return self.reply({"coins": entries})

    def point(self, coin, hour):
        return {"timestamp": hour - self.EARLY, "price": self.price_at(coin, hour)}


class Frankfurter(Service):
    """`prices` has each currency's units for a dollar. They never change, and weekends and `holidays` have none."""

    constructor = "frankfurter"

    def __init__(self, prices=()):
        super().__init__({"USD": 1, **dict(prices)})
        self.holidays = set()

    def row(self, day, base, quote):
        rate = self.prices[quote] / self.prices[base]
        return {"date": str(day), "base": base, "quote": quote, "rate": round(rate, 5 if rate >= 0.0001 else 6)}

    def answer(self, path, query):
        assert path == "/v2/rates"
        base, quotes = query["base"], query["quotes"].split(",")
        if not {base, *quotes} <= set(self.prices):
            return self.reply({"message": "invalid currency"}, 422)
        published = datetime.fromtimestamp(self.now() - 15 * HOUR, timezone.utc).date()
        first = date.fromisoformat(query.get("from", str(published - timedelta(days=14))))
        last = min(date.fromisoformat(query.get("to", str(published))), published)
        if "providers" in query and (last - first).days > 5 * 365:
            return self.reply({"message": "range too long"}, 422)
        days = (first + timedelta(days=count) for count in range((last - first).days + 1))
        days = [day for day in days if day.weekday() < 5 and day not in self.holidays]
        days = days if "from" in query else days[-1:]
        return self.reply([self.row(day, base, quote) for day in days for quote in quotes])


class Bitstamp(Service):
    """A market is named like `BTC/USD`. It has no trade in the hours that are in `idle`."""

    constructor = "bitstamp"

    def __init__(self, prices=()):
        super().__init__(prices)
        self.idle = range(0)

    def ticker(self, market):
        volume = "0.00000000" if self.now() in self.idle else "12.5"
        return {"last": str(self.prices[market]), "timestamp": str(self.now()), "volume": volume}

    def candle(self, market, hour):
        price = str(self.price_at(market, hour))
        return {"timestamp": str(hour), "open": price, "close": price, "volume": "0" if hour in self.idle else "1"}

    def answer(self, path, query):
        if path == "/api/v2/ticker/":
            return self.reply([self.ticker(market) | {"pair": market} for market in self.prices])
        kind, name = re.fullmatch("/api/v2/(ticker|ohlc)/(.+)/", path).groups()
        market = next((market for market in self.prices if market.replace("/", "").lower() == name), None)
        if market is None:
            return Reply(404)
        if kind == "ticker":
            return self.reply(self.ticker(market))
        start, limit = int(query["start"]), int(query["limit"])
        assert query["step"] == "3600" and limit <= 1_000 and "end" not in query
        hours = range(start, min(start + limit * HOUR, self.now()), HOUR)
        return self.reply({"data": {"pair": market, "ohlc": [self.candle(market, hour) for hour in hours]}})


class Kraken(Service):
    """A market is named as in a request, like `XBTUSD`. `changes` replaces fields of a market's ticker."""

    constructor = "kraken"
    KEYS = {"XBTUSD": "XXBTZUSD", "ETHUSD": "XETHZUSD", "REPUSD": "XREPZUSD", "USDTUSD": "USDTZUSD"}

    def __init__(self, prices=()):
        super().__init__(prices)
        self.changes = {}
        self.last_trades = {}
        self.lists_all = True

    def ticker(self, market):
        price = str(self.prices[market])
        # A trade a second.
        trades = [self.now() % DAY + 1, DAY]
        fields = {"c": [price, "0.1"], "a": [price, "1", "1.000"], "b": [price, "1", "1.000"], "t": trades}
        return fields | {name: [price, price] for name in "vplh"} | {"o": price} | self.changes.get(market, {})

    def answer(self, path, query):
        markets = query["pair"].split(",") if "pair" in query else list(self.prices)
        if len(markets) > 200 and "pair" in query:
            return Reply(520)
        if not set(markets) <= set(self.prices) or not ("pair" in query or self.lists_all):
            return self.reply({"error": ["EQuery:Unknown asset pair"]})
        if path == "/0/public/Ticker":
            result = {self.KEYS.get(market, market): self.ticker(market) for market in markets}
        elif path == "/0/public/Trades" and markets[0] in self.last_trades:
            trade = [str(self.prices[markets[0]]), "0.1", self.last_trades[markets[0]], "b", "m", "", 1]
            result = {markets[0]: [trade], "last": "1"}
        elif path == "/0/public/OHLC":
            step = int(query["interval"]) * 60
            times = [start for start in range((self.now() // step - 719) * step, self.now(), step)]
            prices = [(start, str(self.price_at(markets[0], start))) for start in times if start > int(query["since"])]
            result = {markets[0]: [[start, *[price] * 5, "1", 1] for start, price in prices], "last": 1}
        else:
            return Reply(404)
        return self.reply({"error": [], "result": result})


class Coinbase(Service):
    """`prices` has each asset's price in dollars."""

    constructor = "coinbase"

    def answer(self, path, query):
        prices = {"USD": Decimal(1), **self.prices}
        if path == "/v2/exchange-rates":
            currency = query["currency"]
            if currency not in prices:
                return self.reply({"errors": [{"id": "invalid_request", "message": "Invalid currency"}]}, 400)
            rates = {code: f"{prices[currency] / price:f}" for code, price in prices.items()}
            return self.reply({"data": {"currency": currency, "rates": rates}})
        base, quote = re.fullmatch("/v2/prices/(.+)-(.+)/spot", path).groups()
        if base not in self.prices or quote != "USD":
            return self.reply({"errors": [{"id": "not_found"}]}, 404)
        midnight = datetime.fromisoformat(query["date"]).replace(tzinfo=timezone.utc).timestamp()
        return self.reply({"data": {"base": base, "currency": quote, "amount": str(self.price_at(base, midnight))}})


class Bip171(Service):
    """A pair is named like `T1-USD`."""

    def source(self, api=blocking):
        return api.RateSource.bip171(api.RatesClient(self.url))

    def answer(self, path, query):
        pairs = query["cp"].split(",") if "cp" in query else list(self.prices)
        lines = []
        for pair in set(pairs) & set(self.prices):
            base, quote = pair.split("-")
            if query["mode"] == "rate":
                lines.append({"cp": pair, "time": self.now(), "rates": {"typical": self.prices[pair]}})
            else:
                lines.append({"cp": pair, "base": base, "quote": quote})
        return Reply(200, {"date": formatdate(self.now(), usegmt=True)}, b"\n".join(map(exact_json, lines)))


class Quota:
    """Lets `allowed` requests through in each `seconds`, and answers the rest with 429."""

    def __init__(self, service, allowed, seconds, names_a_time=True):
        self.refused = 0
        self._service = service
        self._allowed = allowed
        self._seconds = seconds
        self._headers = {"retry-after": str(seconds)} if names_a_time else {}
        self._times = []
        self.rule = service.on("GET", "", self._answer)

    def _answer(self, request):
        self._times = [earlier for earlier in self._times if earlier > time.monotonic() - self._seconds]
        if len(self._times) >= self._allowed:
            self.refused += 1
            return Reply(429, self._headers)
        self._times.append(time.monotonic())
        return self._service._unscripted(request)
