"""A 0x Standard Relayer API v3 server, either right or with one named mistake."""

from fractions import Fraction

import relayer_requests as api
import relayer_signing as signing
import relayer_v3_orders as orders
from aiohttp import web

MISTAKES: dict[str, str] = {
    "total_counts_one_page": "total is the length of the page, not of the whole result.",
    "page_past_end_is_404": "A page after the last one gets 404 instead of no records.",
    "paging_echoed_as_text": "page and perPage come back as the strings from the query.",
    "recipients_not_paged": "Fee recipients come whole on every page.",
    "asset_address_assumes_erc20": "The asset address filters never find an ERC-721 order.",
    "fee_asset_filters_ignored": "The two filters on fee asset data do nothing.",
    "price_rounded_down": "Prices are compared after whole-number division.",
    "ties_by_absolute_fee": "Orders at one price are ranked by taker fee, not by fee per unit.",
    "book_parameters_optional": "An order book request that lacks an asset gets an empty book.",
    "order_not_wrapped": "An order fetched by hash comes bare, with no order and metaData keys.",
    "salt_through_float": "A salt is stored as a float, so a long one comes back changed.",
    "config_lacks_fee_assets": "An order configuration leaves out the assets of its fees.",
    "error_codes_mixed_up": "A refusal has the field's own code where the general one belongs.",
    "update_not_a_list": "The payload of an update is one record instead of a list.",
    "subscribe_needs_payload": "A subscription without a payload is dropped.",
    "socket_ignores_trader_asset": "A subscription filtered by traderAssetData gets every order.",
    "updates_use_latest_id": "All updates on a socket carry its newest subscription's requestId.",
    "announced_before_checking": "Subscribers hear of an order that is refused for its signature.",
}

DEFAULT_PAGE_SIZE = 20
LARGEST_PAGE_SIZE = 1000
PRICE_PRECISION = 6

SOCKET_FILTER_CHECKS = {
    "makerAssetProxyId": api.check_bytes,
    "takerAssetProxyId": api.check_bytes,
    "makerAssetAddress": api.check_address,
    "takerAssetAddress": api.check_address,
    "makerAssetData": api.check_bytes,
    "takerAssetData": api.check_bytes,
    "traderAssetData": api.check_bytes,
}
FILTER_CHECKS = {
    **SOCKET_FILTER_CHECKS,
    **dict.fromkeys(orders.ADDRESS_FIELDS, api.check_address),
    "traderAddress": api.check_address,
    "makerFeeAssetData": api.check_bytes,
    "takerFeeAssetData": api.check_bytes,
}
PAIR_CHECKS = dict.fromkeys(("assetDataA", "assetDataB"), api.check_bytes)
MARKET_CHECKS = dict.fromkeys(("baseAssetData", "quoteAssetData"), api.check_bytes)


def assets(order):
    return order["makerAssetData"], order["takerAssetData"]


def record(order):
    order_hash = signing.to_hex(orders.order_hash(order))
    return {"order": order, "metaData": {"orderHash": order_hash}}


def asset_terms(asset_data):
    return {
        "assetData": asset_data,
        "minAmount": "0",
        "maxAmount": str(signing.LARGEST_UINT),
        "precision": PRICE_PRECISION,
    }


@web.middleware
async def mix_up_error_codes(request, handler):
    try:
        return await handler(request)
    except api.RefusalError as refusal:
        problems = refusal.body["validationErrors"]
        if problems:
            refusal.body["code"] = problems[0]["code"]
        raise


class Relayer:
    def __init__(self, mistake):
        self.mistake = mistake
        self.channel = api.Channel("orders", self.subscribe)
        self.held = {}
        for order in orders.sample_orders():
            self.hold(order)

    def hold(self, order):
        entry = record(order)
        if self.mistake == "salt_through_float":
            salt = int(float(order["salt"]))
            entry["order"] = {**order, "salt": str(salt)}
        self.held[entry["metaData"]["orderHash"]] = entry
        return entry

    def open_records(self):
        return [entry for entry in self.held.values() if orders.is_open(entry["order"])]

    def page(self, request, items):
        number = api.read_count(request, "page", 1)
        size = api.read_count(request, "perPage", DEFAULT_PAGE_SIZE)
        if size > LARGEST_PAGE_SIZE:
            raise api.invalid("perPage", api.OUT_OF_RANGE, "Too many for one page")
        records = api.page_of(items, number, size)
        page = {"total": len(items), "page": number, "perPage": size, "records": records}
        if self.mistake == "total_counts_one_page":
            page["total"] = len(records)
        if self.mistake == "page_past_end_is_404" and number > 1 and not records:
            raise web.HTTPNotFound
        if self.mistake == "paging_echoed_as_text":
            page["page"] = request.query.get("page", number)
            page["perPage"] = request.query.get("perPage", size)
        return page

    async def get_pairs(self, request):
        wanted = api.optional_fields(request.query, PAIR_CHECKS)
        traded = [assets(entry["order"]) for entry in self.open_records()]
        pairs = api.distinct_pairs(traded)
        pairs = api.pairs_holding(pairs, wanted.get("assetDataA"), wanted.get("assetDataB"))
        records = []
        for a, b in pairs:
            records.append({"assetDataA": asset_terms(a), "assetDataB": asset_terms(b)})
        return web.json_response(self.page(request, records))

    def has_contract(self, asset_data, address):
        if self.mistake == "asset_address_assumes_erc20":
            return asset_data == orders.erc20(address)
        return orders.contract_address(asset_data) == address

    def passes_filter(self, order, name, wanted):
        maker_asset, taker_asset = assets(order)
        if name == "makerAssetProxyId":
            return orders.proxy_id(maker_asset) == wanted
        if name == "takerAssetProxyId":
            return orders.proxy_id(taker_asset) == wanted
        if name == "makerAssetAddress":
            return self.has_contract(maker_asset, wanted)
        if name == "takerAssetAddress":
            return self.has_contract(taker_asset, wanted)
        if name == "traderAssetData":
            return wanted in (maker_asset, taker_asset)
        if name == "traderAddress":
            return wanted in (order["makerAddress"], order["takerAddress"])
        return order[name] == wanted

    def passes(self, entry, filters):
        order = entry["order"]
        return all(self.passes_filter(order, name, wanted) for name, wanted in filters.items())

    def price(self, entry):
        maker_amount = int(entry["order"]["makerAssetAmount"])
        taker_amount = int(entry["order"]["takerAssetAmount"])
        if self.mistake == "price_rounded_down":
            return taker_amount // maker_amount
        return Fraction(taker_amount, maker_amount)

    async def get_orders(self, request):
        filters = api.optional_fields(request.query, FILTER_CHECKS)
        if self.mistake == "fee_asset_filters_ignored":
            filters.pop("makerFeeAssetData", None)
            filters.pop("takerFeeAssetData", None)
        found = [entry for entry in self.open_records() if self.passes(entry, filters)]
        if "makerAssetData" in filters and "takerAssetData" in filters:
            found.sort(key=self.price)
        return web.json_response(self.page(request, found))

    async def get_order(self, request):
        entry = self.held.get(request.match_info["hash"].lower())
        if entry is None:
            return api.failure(404, "No order has that hash")
        if self.mistake == "order_not_wrapped":
            return web.json_response(entry["order"])
        return web.json_response(entry)

    def rank(self, entry):
        order = entry["order"]
        fee = Fraction(int(order["takerFee"]))
        if self.mistake != "ties_by_absolute_fee":
            fee /= int(order["takerAssetAmount"])
        return self.price(entry), fee, int(order["expirationTimeSeconds"])

    async def get_book(self, request):
        if self.mistake == "book_parameters_optional":
            market = api.optional_fields(request.query, MARKET_CHECKS)
        else:
            market = api.required_fields(request.query, MARKET_CHECKS)
        base = market.get("baseAssetData")
        quote = market.get("quoteAssetData")
        # A bid's price in the quote asset is the inverse of price(), so one ascending
        # sort puts the highest bid and the lowest ask first.
        ranked = sorted(self.open_records(), key=self.rank)
        bids = [entry for entry in ranked if assets(entry["order"]) == (quote, base)]
        asks = [entry for entry in ranked if assets(entry["order"]) == (base, quote)]
        # A last page that is only partly full is served, or its orders could not be read.
        book = {"bids": self.page(request, bids), "asks": self.page(request, asks)}
        return web.json_response(book)

    async def get_recipients(self, request):
        page = self.page(request, orders.FEE_RECIPIENTS)
        if self.mistake == "recipients_not_paged":
            page["records"] = orders.FEE_RECIPIENTS
        return web.json_response(page)

    async def post_config(self, request):
        await api.read_body(request, orders.CONFIG_CHECKS)
        config = {
            "senderAddress": signing.ZERO_ADDRESS,
            "feeRecipientAddress": orders.FEE_RECIPIENTS[0],
            "makerFee": "0",
            "takerFee": str(orders.FEE_UNIT),
        }
        if self.mistake != "config_lacks_fee_assets":
            config["makerFeeAssetData"] = orders.SILVER
            config["takerFeeAssetData"] = orders.SILVER
        return web.json_response(config, status=201)

    async def post_order(self, request):
        order = await api.read_body(request, orders.ORDER_CHECKS)
        if not orders.is_signed(order):
            if self.mistake == "announced_before_checking":
                await self.announce(record(order))
            raise api.invalid("signature", api.INVALID_SIGNATURE, "Not the maker's")
        # Sending an order again is harmless, but it is not news.
        if signing.to_hex(orders.order_hash(order)) not in self.held:
            entry = self.hold(order)
            await self.announce(entry)
        return web.json_response({}, status=201)

    async def subscribe(self, socket, message):
        request_id = message.get("requestId")
        if not isinstance(request_id, str):
            raise api.invalid("requestId", api.INCORRECT_FORMAT, "Expected a string")
        if self.mistake == "subscribe_needs_payload" and "payload" not in message:
            return
        payload = message.get("payload", {})
        api.check_object("payload", payload)
        filters = api.optional_fields(payload, SOCKET_FILTER_CHECKS)
        if self.mistake == "socket_ignores_trader_asset":
            filters.pop("traderAssetData", None)
        subscriptions = self.channel.subscriptions[socket]
        if self.mistake == "updates_use_latest_id":
            subscriptions[:] = [(request_id, earlier) for _, earlier in subscriptions]
        subscriptions.append((request_id, filters))

    async def announce(self, entry):
        payload = [entry]
        if self.mistake == "update_not_a_list":
            payload = entry
        for socket, (request_id, filters) in self.channel.listeners():
            if self.passes(entry, filters):
                await api.send(socket, self.channel.message("update", request_id, payload))


def application(origin: str, mistake: str | None) -> web.Application:
    if mistake is not None and mistake not in MISTAKES:
        raise ValueError(f"No such mistake: {mistake}")
    relayer = Relayer(mistake)
    app = web.Application(middlewares=[api.json_errors])
    if mistake == "error_codes_mixed_up":
        app.middlewares.append(mix_up_error_codes)
    app.router.add_get("/v3", relayer.channel.serve)
    app.router.add_get("/v3/", relayer.channel.serve)
    app.router.add_get("/v3/asset_pairs", relayer.get_pairs)
    app.router.add_get("/v3/orders", relayer.get_orders)
    app.router.add_get("/v3/order/{hash}", relayer.get_order)
    app.router.add_get("/v3/orderbook", relayer.get_book)
    app.router.add_get("/v3/fee_recipients", relayer.get_recipients)
    app.router.add_post("/v3/order_config", relayer.post_config)
    app.router.add_post("/v3/order", relayer.post_order)
    app.on_shutdown.append(relayer.channel.close)
    return app


def settings(origin: str) -> dict[str, str]:
    return {"url": f"{origin}/v3"}
