"""Many pairs at once: how many requests they take, and that each gets its own coin's price."""

import asyncio
import dataclasses
import pickle
import re
from datetime import datetime, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pytest
from price_services import DAY, Bip171, Bitstamp, Coinbase, CoinGecko, DefiLlama, Frankfurter, Kraken, Quota, utc

import walletwire as ww
from walletwire import blocking

CODES = [f"T{number:03}" for number in range(50)]
PAIRS = [f"{code}/USD" for code in CODES]
PRICES = [Decimal(number + 1) / 8 for number in range(50)]
BONK = "solana:DezXAZ8z7PnrnRJjz3wXBoRgixCa6xjnB7YaB1pPB263"
USDC = "0xaf88d065e77c8cC2239327C5EDb3A432268e5831"


def feed_of(*sources, **options):
    return blocking.RateFeed.failover(list(sources), **options)


def rates_of(answers):
    return [answer.rate.rate if answer.rate else answer.error.kind for answer in answers]


def priced(name):
    return {name(code): price for code, price in zip(CODES, PRICES, strict=True)}


def with_ids(name):
    return {"assets": {code: name(code) for code in [*CODES, "NOPE"]}}


def token(code):
    return f"solana:{code * 11}"


@pytest.mark.parametrize(
    ("service", "name", "options", "requests"),
    [
        (CoinGecko, str.lower, with_ids(str.lower), 1),
        (DefiLlama, token, with_ids(token), 1),
        (Coinbase, str, {}, 1),
        (Bitstamp, "{}/USD".format, {}, 1),
        # The unknown one fails the first.
        (Kraken, "{}USD".format, {}, 2),
        # The list, the infos and the rates.
        (Bip171, "{}-USD".format, {}, 3),
    ],
)
def test_fifty_assets_take_the_fewest_requests_and_a_bad_one_spoils_no_other(start, service, name, options, requests):
    service = start(service(priced(name)))
    feed = feed_of(service.source(**options))
    asked = ["NOPE/USD", *PAIRS, "not a pair!", PAIRS[0].lower()]
    answers = feed.rates(asked)
    assert [answer.pair for answer in answers] == asked
    assert rates_of(answers) == ["no_rate", *PRICES, "invalid_argument", PRICES[0]]
    assert not any(answer.rate.is_stale() for answer in answers if answer.rate)
    assert rates_of(feed.rates(asked)) == rates_of(answers)
    assert len(service.log) == requests


async def test_single_calls_made_at_once_are_batched(start):
    coingecko = start(CoinGecko(priced(str.lower)))
    feed = ww.RateFeed.failover([coingecko.source(ww, **with_ids(str.lower))])
    rates = await asyncio.gather(*(feed.rate(pair) for pair in PAIRS))
    assert [rate.rate for rate in rates] == PRICES
    # One, unless this process was held up between two calls.
    assert len(coingecko.log) <= 5


def test_a_failover_asks_the_next_source_once_and_only_for_what_is_lacking(start):
    coingecko = start(CoinGecko({code.lower(): 1 for code in CODES[:40]}))
    kraken = start(Kraken({f"{code}USD": 2 for code in CODES}))
    assert (
        rates_of(feed_of(coingecko.source(**with_ids(str.lower)), kraken.source()).rates(PAIRS)) == [1] * 40 + [2] * 10
    )
    assert [request.url.count("USD") for request in kraken.requests()] == [10]


def test_a_long_list_is_split_to_fit_its_urls(start):
    coins = [f"ethereum:0x{number:040x}" for number in range(1, 401)]
    defillama = start(DefiLlama({coin: number for number, coin in enumerate(coins, 1)}))
    assert rates_of(feed_of(defillama.source()).rates([f"{coin}/USD" for coin in coins])) == list(range(1, 401))
    assert len(defillama.log) == 4


@pytest.mark.parametrize(("limit", "first", "later"), [(100, 1, 1), (30, 3, 2), (1, 53, 50)])
def test_coingeckos_limit_on_addresses_is_learnt_once(start, limit, first, later):
    coingecko = start(CoinGecko(priced(token), most_addresses=limit))
    source = coingecko.source(**with_ids(token))
    for requests in (first, first + later):
        assert rates_of(feed_of(source).rates(PAIRS)) == PRICES
        assert len(coingecko.log) == requests
    # The same code also means "older than the plan allows".
    assert source.reach(PAIRS[0]).start is None


def test_a_rate_limit_ends_the_requests_of_a_batch(start):
    coingecko = start(CoinGecko(priced(token), most_addresses=10))
    quota = Quota(coingecko, allowed=4, seconds=600, names_a_time=False)
    assert rates_of(feed_of(coingecko.source(**with_ids(token))).rates(PAIRS)) == PRICES[:20] + ["rate_limited"] * 30
    assert quota.refused == 1


def test_an_address_keeps_its_case_and_a_chain_has_each_services_name(start):
    other = BONK.replace("DezX", "dezx")
    defillama = start(DefiLlama({BONK: "0.00002", other: 7, f"arbitrum:{USDC.lower()}": 1}))
    coingecko = start(CoinGecko({BONK: "0.00002", other: 7, f"arbitrum-one:{USDC.lower()}": 1}))
    for service in (defillama, coingecko):
        feed = feed_of(service.source(assets={"BONK": BONK}))
        pairs = ["bonk/usd", f"{BONK}/USD", f"{other}/USD", f"arbitrum:{USDC}/USD", f"Arbitrum-One:{USDC.lower()}/usd"]
        assert rates_of(feed.rates(pairs)) == [Decimal("0.00002"), Decimal("0.00002"), 7, 1, 1]


def test_an_exchange_is_not_asked_about_an_address(start):
    for service in (Kraken, Coinbase, Bitstamp, Frankfurter):
        service = start(service())
        assert (rates_of(feed_of(service.source()).rates([f"{BONK}/USD"])), service.log) == (["no_rate"], [])


def test_a_price_that_defillama_doubts_is_none(start):
    defillama = start(DefiLlama({BONK: 1, "coingecko:bitcoin": 2}))
    defillama.confidence[BONK] = Decimal("0.2")
    assert rates_of(feed_of(defillama.source()).rates([f"{BONK}/USD", "BTC/USD", "BTC/EUR"])) == [
        "no_rate",
        2,
        "no_rate",
    ]


def test_one_kraken_market_is_not_taken_for_another(start):
    kraken = start(Kraken({"XTZUSD": 1, "XBTUSD": 2, "USDTUSD": 3, "ETHWUSD": 4}))
    pairs = ["T/USD", "XT/USD", "XTZ/USD", "BTC/USD", "USDT/USD", "ETH/WUSD"]
    assert rates_of(feed_of(kraken.source()).rates(pairs)) == ["no_rate", "no_rate", 1, 2, 3, "no_rate"]


@pytest.mark.parametrize(("lists_all", "most_requests"), [(True, 2), (False, 14)])
def test_an_unknown_kraken_market_costs_requests_only_once(start, lists_all, most_requests):
    kraken = start(Kraken(priced("{}USD".format)))
    kraken.lists_all = lists_all
    source = kraken.source()
    assert rates_of(feed_of(source).rates([*PAIRS, "NOPE/USD"])) == [*PRICES, "no_rate"]
    assert len(kraken.log) <= most_requests
    kraken.log.clear()
    assert rates_of(feed_of(source).rates([*PAIRS, "NOPE/USD"])) == [*PRICES, "no_rate"]
    assert len(kraken.log) == 1


def test_hundreds_of_kraken_markets_are_one_request(start):
    kraken = start(Kraken({f"T{number}USD": 1 for number in range(300)}))
    assert rates_of(feed_of(kraken.source()).rates([f"T{number}/USD" for number in range(300)])) == [1] * 300
    assert len(kraken.log) == 1


def test_a_kraken_ticker_that_stands_still_ages_and_one_with_no_trade_has_no_price(start):
    kraken = start(Kraken({"XBTUSD": 60_000}))
    kraken.changes["XBTUSD"] = {"t": [9_000, 20_000]}
    kraken.fixed_time = utc(2026, 3, 2, 9).timestamp()
    source = kraken.source()
    first = source.spot("BTC/USD").time
    kraken.fixed_time += 7_200
    assert source.spot("BTC/USD").time == first
    kraken.changes["XBTUSD"] = {"t": [0, 0]}
    assert rates_of(feed_of(kraken.source()).rates(["BTC/USD"])) == ["no_rate"]


def test_a_bitstamp_market_with_no_trade_has_no_price(start):
    bitstamp = start(Bitstamp({"BTC/USD": 1}))
    bitstamp.idle = range(bitstamp.now() + DAY)
    assert rates_of(feed_of(bitstamp.source()).rates(["BTC/USD"])) == ["no_rate"]


def test_a_coinbase_rate_with_few_digits_is_not_turned_round(start):
    coinbase = start(Coinbase({"BTC": "61234.56", "ETH": "3000"}))
    rates = {"BTC": "0.000016", "ETH": "0.000333"}
    coinbase.on("GET", "currency=USD", lambda _: coinbase.reply({"data": {"currency": "USD", "rates": rates}}))
    assert rates_of(feed_of(coinbase.source()).rates(["BTC/USD", "ETH/USD"])) == [Decimal("61234.56"), 3000]


def test_frankfurter_keeps_the_digits_of_a_weak_currency_and_its_rates_last_a_weekend(start):
    frankfurter = start(Frankfurter({"IDR": 16_250, "JPY": 150, "RON": "4.6"}))
    frankfurter.fixed_time = utc(2026, 3, 1, 20).timestamp()
    answers = feed_of(frankfurter.source()).rates(["IDR/USD", "IDR/JPY", "USD/RON", "USD/KPW", "ETH/USD", "RON/USD"])
    in_dollars, in_yen, *others = rates_of(answers)
    assert abs(in_dollars * 16_250 - 1) < 1e-12 and abs(in_yen * 16_250 / 150 - 1) < 1e-6
    assert others == [Decimal("4.6"), "no_rate", "no_rate", "no_rate"]
    assert answers[0].rate.age().days == 2 and not answers[0].rate.is_stale()
    assert feed_of(frankfurter.source(), max_age=600).rate("USD/RON").is_stale()
    assert feed_of(frankfurter.source(assets={"RON": "RON"})).rate("RON/USD").rate > Decimal("0.21")


class OneByOne(ww.CustomRateSource):
    def __init__(self, prices, age=0):
        self.prices = prices
        self.age = timedelta(seconds=age)
        self.calls = []

    def spot_of(self, pair):
        return ww.Spot(rate=Decimal(self.prices[pair]), time=datetime.now(timezone.utc) - self.age)

    def spot(self, pair):
        self.calls.append(pair)
        if pair not in self.prices:
            raise ww.WalletwireError(kind="no_rate", message=f"no {pair}")
        return self.spot_of(pair)


class InBatches(OneByOne):
    def spot_batch(self, pairs):
        self.calls.append(pairs)
        return {pair: self.spot_of(pair) for pair in pairs if pair in self.prices}


def custom(prices, name="own", age=0, **options):
    return blocking.RateSource.custom(name, InBatches(prices, age), **options)


@pytest.mark.parametrize(("kind", "calls"), [(OneByOne, 3), (InBatches, 1)])
def test_an_apps_source_may_offer_a_batch(kind, calls):
    own = kind({"XBTUSD": 1, "ETHUSD": 2})
    feed = feed_of(blocking.RateSource.custom("own", own))
    assert rates_of(feed.rates(["BTC/USD", "SOL/USD", "ETH/USD"])) == [1, "no_rate", 2]
    assert len(own.calls) == calls


def test_sources_that_pass_on_the_same_prices_are_one_vote(start):
    coingecko = start(CoinGecko({"bitcoin": 10})).source()
    defillama = start(DefiLlama({"coingecko:bitcoin": 10})).source()
    mirror = custom({"XBTUSD": 10}, upstream="coingecko")
    with pytest.raises(ww.WalletwireError, match="only 1 votes"):
        blocking.RateFeed.median([coingecko, defillama, mirror, coingecko.named("again")], 2)
    honest = [custom({"XBTUSD": 60_000}, name) for name in "ab"]
    rate = blocking.RateFeed.median([coingecko, defillama, mirror, *honest], 2).rate("BTC/USD")
    assert (rate.rate, rate.sources) == (60_000, ["a", "b"])
    assert rates_of(blocking.RateFeed.median([coingecko, defillama, custom({})], 2).rates(["BTC/USD"])) == ["no_rate"]


def test_a_cross_shows_its_legs_and_converts_with_one_rounding():
    coins = custom({"XBTUSD": 100_000}, "coins", age=30)
    currencies = custom({"EUR-USD": 3}, "currencies", age=120)
    feed = feed_of(coins, currencies, via=["USD"])
    rate = feed.rate("BTC/EUR")
    legs = [(leg.pair, leg.rate, leg.sources, leg.inverted) for leg in rate.legs]
    assert legs == [("XBT/USD", 100_000, ["coins"], False), ("EUR/USD", 3, ["currencies"], True)]
    assert rate.time == rate.legs[1].time < rate.legs[0].time and rate.sources == ["coins", "currencies"]
    assert abs(Fraction(rate.rate) - Fraction(100_000, 3)) < Fraction(1, 10**23)
    # By the rounded rate, each of these would be one step off.
    assert rate.to_satoshis(100_000, ww.Rounding.UP) == 300_000_000
    assert rate.worth(3, 2, ww.Rounding.EXACT) == 100_000
    assert ww.FeedRate.from_json(rate.to_json()).worth(-3, 2, ww.Rounding.EXACT) == -100_000
    assert pickle.loads(pickle.dumps(rate)).legs == rate.legs
    assert dataclasses.replace(rate, rate=Decimal(5)).worth(3, 0, ww.Rounding.EXACT) == 15
    assert feed.last("btc-eur").rate == rate.rate


@pytest.mark.parametrize("ages", [(0, 900), (900, 0)])
def test_a_cross_is_stale_if_either_leg_is(ages):
    sources = [custom({"XBTUSD": 5}, "a", ages[0]), custom({"USD-CHF": 2}, "b", ages[1])]
    rate = feed_of(*sources, via=["USD"]).rate("BTC/CHF")
    assert rate.rate == 10 and rate.is_stale()


def test_a_cross_follows_its_legs_and_gives_way_to_a_quote():
    own = InBatches({"XBTUSD": 5, "USD-CHF": 2})
    feed = feed_of(blocking.RateSource.custom("own", own), via=["USD"], refresh_interval=0)
    assert feed.rate("BTC/CHF").rate == 10
    own.prices["XBTUSD"] = 6
    assert feed.rate("BTC/CHF").rate == 12
    own.prices["XBTCHF"] = 13
    for _ in range(1_000):
        if not (rate := feed.rate("BTC/CHF")).legs:
            break
    assert (rate.rate, rate.legs) == (13, [])


def test_a_portfolio_in_a_minor_currency_takes_a_request_from_each_source(start):
    defillama = start(DefiLlama(priced(token)))
    frankfurter = start(Frankfurter({"RON": 4}))
    feed = feed_of(defillama.source(**with_ids(token)), frankfurter.source(), via=["USD"])
    assert rates_of(feed.rates([f"{code}/RON" for code in CODES])) == [price * 4 for price in PRICES]
    assert (len(defillama.log), len(frankfurter.log)) == (1, 1)


def test_a_coin_is_not_the_inverse_of_the_currency_with_its_code():
    feed = feed_of(custom({"USD-MNT": 3_400, "USD-ISK": 140}), via=[])
    assert [answer.rate is not None for answer in feed.rates(["MNT/USD", "ISK/USD"])] == [False, True]


def test_a_price_in_a_currency_is_not_divided_by_the_coin_with_its_code():
    feed = feed_of(custom({"XBTUSD": 60_000, "MNT-USD": "0.8"}), via=["USD"])
    assert rates_of(feed.rates(["BTC/MNT", "USD/MNT", "MNT/MNT"])) == ["no_rate"] * 3
    with pytest.raises(ww.WalletwireError, match="both a coin and a currency"):
        feed_of(custom({}), via=["RON"])


def test_crosses_cost_kraken_a_few_requests(start):
    kraken = start(Kraken(priced("{}USD".format)))
    feed = feed_of(kraken.source(), start(Frankfurter({"CHF": 2})).source(), via=["USD"])
    assert rates_of(feed.rates([f"{code}/CHF" for code in CODES])) == [price * 2 for price in PRICES]
    assert len(kraken.log) <= 4


def test_krakens_answer_about_another_market_is_no_price(start):
    kraken = start(Kraken({"XBTUSD": 60_000}))
    kraken.on("GET", "", lambda _: kraken.reply({"error": [], "result": {"XXBTZUSD": kraken.ticker("XBTUSD")}}))
    assert rates_of(feed_of(kraken.source()).rates(["ETH/USD"])) == ["no_rate"]


def test_one_unreadable_entry_of_a_reply_spoils_no_other(start):
    frankfurter = start(Frankfurter({"CHF": 2}))
    row = frankfurter.row(datetime.now(timezone.utc).date(), "USD", "CHF")
    frankfurter.on("GET", "", lambda _: frankfurter.reply([row | {"quote": "RON", "rate": None}, row]))
    assert rates_of(feed_of(frankfurter.source()).rates(["USD/RON", "USD/CHF"])) == ["no_rate", 2]
    bitstamp = start(Bitstamp({"BTC/USD": 3}))
    bitstamp.on("GET", "", lambda _: bitstamp.reply([{}, 7, bitstamp.ticker("BTC/USD") | {"pair": "BTC/USD"}]))
    assert rates_of(feed_of(bitstamp.source()).rates(["ETH/USD", "BTC/USD"])) == ["no_rate", 3]


def test_the_readmes_five_lines_print_a_price(serve, capsys):
    readme = (Path(__file__).parents[3] / "README.md").read_text(encoding="utf-8")
    [program] = re.findall(r"```python\n(.*?)```", readme, re.DOTALL)
    kraken = serve("down for maintenance")
    coinbase = serve('{"data": {"currency": "BTC", "rates": {"USD": "50000.10"}}}')
    assert program.count("()") == 2
    exec(program.replace("kraken()", f"kraken({kraken!r})").replace("coinbase()", f"coinbase({coinbase!r})"))
    assert capsys.readouterr().out == "A bitcoin costs 50000.10 dollars at coinbase\n"
