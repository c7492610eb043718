"""A 0x Standard Relayer API v0 server, either right or with one named mistake."""

from fractions import Fraction

import relayer_requests as api
import relayer_signing as signing
import relayer_v0_orders as orders
from aiohttp import web

MISTAKES: dict[str, str] = {
    "pages_start_at_zero": "The page parameter counts from 0, so page 1 skips the first items.",
    "page_size_unbounded": "A per_page above 100 is honoured in full.",
    "pair_filter_is_positional": "tokenA and tokenB each match only their own side of a pair.",
    "checksummed_pair_addresses": "Token pairs give their addresses in mixed case.",
    "trader_means_maker": "The trader filter misses orders in which the trader is the taker.",
    "sorted_after_paging": "Orders of one pair are cut into pages first and sorted afterwards.",
    "bids_worst_first": "The order book over HTTP lists bids from the lowest price up.",
    "ties_ignore_maker_fee": "Orders at one price are ranked by taker fee, not by both fees.",
    "unknown_order_is_null": "An order hash that is not held gets 200 and null.",
    "signer_not_compared": "An order is taken if any address can be recovered from its signature.",
    "fees_as_numbers": "Quoted fees are JSON numbers instead of strings.",
    "bad_json_is_500": "A submitted order that is not JSON gets a server error.",
    "submission_answers_200": "An accepted order gets 200 instead of 201.",
    "snapshot_ignores_limit": "A snapshot holds the whole book whatever limit was asked for.",
    "snapshot_sides_swapped": "A snapshot has the asks under bids and the bids under asks.",
    "updates_only_for_asks": "Subscribers hear of new asks but never of new bids.",
    "update_id_is_always_one": "Updates carry requestId 1 whatever the subscription's was.",
    "one_subscription_a_socket": "A second subscription on a socket cancels the first.",
}

DEFAULT_PAGE_SIZE = 50
LARGEST_PAGE_SIZE = 100
PRICE_PRECISION = 6
MAKER_FEE = 0
TAKER_FEE = 2 * orders.FEE_UNIT

# Each filter, and the fields of which one must equal its value.
FILTER_FIELDS = {
    "exchangeContractAddress": ("exchangeContractAddress",),
    "tokenAddress": ("makerTokenAddress", "takerTokenAddress"),
    "makerTokenAddress": ("makerTokenAddress",),
    "takerTokenAddress": ("takerTokenAddress",),
    "tokenA": ("makerTokenAddress", "takerTokenAddress"),
    "tokenB": ("makerTokenAddress", "takerTokenAddress"),
    "maker": ("maker",),
    "taker": ("taker",),
    "trader": ("maker", "taker"),
    "feeRecipient": ("feeRecipient",),
}
FILTER_CHECKS = dict.fromkeys(FILTER_FIELDS, api.check_address)
PAIR_CHECKS = dict.fromkeys(("tokenA", "tokenB"), api.check_address)
MARKET_CHECKS = dict.fromkeys(("baseTokenAddress", "quoteTokenAddress"), api.check_address)
SUBSCRIBE_CHECKS = {"requestId": api.check_integer, "payload": api.check_object}


def tokens(order):
    return order["makerTokenAddress"], order["takerTokenAddress"]


def price(order):
    return Fraction(int(order["takerTokenAmount"]), int(order["makerTokenAmount"]))


def read_market(source):
    fields = api.required_fields(source, MARKET_CHECKS)
    return fields["baseTokenAddress"], fields["quoteTokenAddress"]


def read_limit(payload):
    limit = payload.get("limit", LARGEST_PAGE_SIZE)
    api.check_integer("limit", limit)
    if limit < 0:
        raise api.invalid("limit", api.OUT_OF_RANGE, "Must not be negative")
    return limit


class Relayer:
    def __init__(self, mistake):
        self.mistake = mistake
        self.channel = api.Channel("orderbook", self.subscribe)
        self.held = {}
        for order in orders.sample_orders():
            self.held[orders.order_hash(order)] = order
        # That mistake changes no reply until there are more orders than a page may hold.
        while mistake == "page_size_unbounded" and len(self.open_orders()) <= LARGEST_PAGE_SIZE:
            order = orders.sample_order(len(self.held), *orders.MARKETS[0], orders.SAMPLE_TERMS[0])
            self.held[orders.order_hash(order)] = order

    def open_orders(self):
        return [order for order in self.held.values() if orders.is_open(order)]

    def page(self, request, items):
        number = api.read_count(request, "page", 1)
        size = api.read_count(request, "per_page", DEFAULT_PAGE_SIZE)
        if self.mistake == "pages_start_at_zero" and "page" in request.query:
            number += 1
        if self.mistake != "page_size_unbounded":
            size = min(size, LARGEST_PAGE_SIZE)
        return api.page_of(items, number, size)

    def token_terms(self, address):
        if self.mistake == "checksummed_pair_addresses":
            address = signing.checksummed(address)
        return {
            "address": address,
            "minAmount": "0",
            "maxAmount": str(signing.LARGEST_UINT),
            "precision": PRICE_PRECISION,
        }

    async def get_pairs(self, request):
        wanted = api.optional_fields(request.query, PAIR_CHECKS)
        first = wanted.get("tokenA")
        second = wanted.get("tokenB")
        pairs = api.distinct_pairs(map(tokens, self.open_orders()))
        pairs = api.pairs_holding(pairs, first, second)
        if self.mistake == "pair_filter_is_positional":
            pairs = [(a, b) for a, b in pairs if first in (None, a) and second in (None, b)]
        records = []
        for a, b in self.page(request, pairs):
            records.append({"tokenA": self.token_terms(a), "tokenB": self.token_terms(b)})
        return web.json_response(records)

    def passes(self, order, filters):
        for name, wanted in filters.items():
            fields = FILTER_FIELDS[name]
            if self.mistake == "trader_means_maker" and name == "trader":
                fields = ("maker",)
            values = [order[field] for field in fields]
            if wanted not in values:
                return False
        return True

    async def get_orders(self, request):
        filters = api.optional_fields(request.query, FILTER_CHECKS)
        found = [order for order in self.open_orders() if self.passes(order, filters)]
        if "makerTokenAddress" in filters and "takerTokenAddress" in filters:
            if self.mistake == "sorted_after_paging":
                page = self.page(request, found)
                return web.json_response(sorted(page, key=price))
            found.sort(key=price)
        return web.json_response(self.page(request, found))

    async def get_order(self, request):
        text = request.match_info["hash"]
        order = None
        if api.fits("0x[0-9a-fA-F]{64}", text):
            order = self.held.get(signing.from_hex(text))
        if order is None and self.mistake != "unknown_order_is_null":
            return api.failure(404, "No order has that hash")
        return web.json_response(order)

    def rank(self, order):
        fees = int(order["takerFee"])
        if self.mistake != "ties_ignore_maker_fee":
            fees += int(order["makerFee"])
        return price(order), fees, int(order["expirationUnixTimestampSec"])

    def book(self, base, quote):
        # A bid's price in the quote token is the inverse of price(), so one ascending
        # sort puts the highest bid and the lowest ask first.
        ranked = sorted(self.open_orders(), key=self.rank)
        bids = [order for order in ranked if tokens(order) == (quote, base)]
        asks = [order for order in ranked if tokens(order) == (base, quote)]
        return bids, asks

    async def get_book(self, request):
        base, quote = read_market(request.query)
        bids, asks = self.book(base, quote)
        if self.mistake == "bids_worst_first":
            bids.sort(key=price, reverse=True)
        book = {"bids": self.page(request, bids), "asks": self.page(request, asks)}
        return web.json_response(book)

    async def post_fees(self, request):
        await api.read_body(request, orders.FEE_REQUEST_CHECKS)
        fees = {
            "feeRecipient": orders.FEE_RECIPIENT,
            "makerFee": str(MAKER_FEE),
            "takerFee": str(TAKER_FEE),
        }
        if self.mistake == "fees_as_numbers":
            fees["makerFee"] = MAKER_FEE
            fees["takerFee"] = TAKER_FEE
        return web.json_response(fees)

    def is_signed(self, order):
        signer = orders.signer(order)
        if self.mistake == "signer_not_compared":
            return signer is not None
        return signer == order["maker"]

    async def post_order(self, request):
        try:
            order = await api.read_body(request, orders.ORDER_CHECKS)
        except api.RefusalError as refusal:
            is_malformed = refusal.body["code"] == api.MALFORMED_JSON
            if self.mistake == "bad_json_is_500" and is_malformed:
                return api.failure(500, "Something went wrong")
            raise
        if not self.is_signed(order):
            raise api.invalid("ecSignature", api.INVALID_SIGNATURE, "Not the maker's")
        key = orders.order_hash(order)
        # Sending an order again is harmless, but it is not news.
        if key not in self.held:
            self.held[key] = order
            await self.announce(order)
        if self.mistake == "submission_answers_200":
            return web.json_response({})
        return web.json_response({}, status=201)

    def snapshot(self, base, quote, limit):
        bids, asks = self.book(base, quote)
        if self.mistake == "snapshot_sides_swapped":
            bids, asks = asks, bids
        if self.mistake == "snapshot_ignores_limit":
            return {"bids": bids, "asks": asks}
        return {"bids": bids[:limit], "asks": asks[:limit]}

    async def subscribe(self, socket, message):
        fields = api.required_fields(message, SUBSCRIBE_CHECKS)
        request_id = fields["requestId"]
        payload = fields["payload"]
        base, quote = read_market(payload)
        limit = read_limit(payload)
        subscriptions = self.channel.subscriptions[socket]
        if self.mistake == "one_subscription_a_socket":
            subscriptions.clear()
        # Nothing yields between here and the snapshot, so no update can overtake it.
        subscriptions.append((request_id, base, quote))
        if payload.get("snapshot") is True:
            snapshot = self.snapshot(base, quote, limit)
            await api.send(socket, self.channel.message("snapshot", request_id, snapshot))

    async def announce(self, order):
        for socket, (request_id, base, quote) in self.channel.listeners():
            is_ask = tokens(order) == (base, quote)
            is_bid = tokens(order) == (quote, base)
            if self.mistake == "updates_only_for_asks":
                is_bid = False
            update = self.channel.message("update", request_id, order)
            if self.mistake == "update_id_is_always_one":
                update["requestId"] = 1
            if is_ask or is_bid:
                await api.send(socket, update)


def application(origin: str, mistake: str | None) -> web.Application:
    if mistake is not None and mistake not in MISTAKES:
        raise ValueError(f"No such mistake: {mistake}")
    relayer = Relayer(mistake)
    app = web.Application(middlewares=[api.json_errors])
    app.router.add_get("/v0", relayer.channel.serve)
    app.router.add_get("/v0/", relayer.channel.serve)
    app.router.add_get("/v0/token_pairs", relayer.get_pairs)
    app.router.add_get("/v0/orders", relayer.get_orders)
    app.router.add_get("/v0/order/{hash}", relayer.get_order)
    # The draft and the final text spell this path differently.
    app.router.add_get("/v0/order_book", relayer.get_book)
    app.router.add_get("/v0/orderbook", relayer.get_book)
    app.router.add_post("/v0/fees", relayer.post_fees)
    app.router.add_post("/v0/order", relayer.post_order)
    app.on_shutdown.append(relayer.channel.close)
    return app


def settings(origin: str) -> dict[str, str]:
    return {"url": f"{origin}/v0"}
