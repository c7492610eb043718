"""The quotes and outgoing payments of an Open Payments provider."""

from datetime import timedelta

from aiohttp import web
from open_payments_access import current_period
from open_payments_resources import ResourceServer, forbidden, metadata_of
from open_payments_state import (
    LARGEST_AMOUNT,
    Resource,
    check_fields,
    format_time,
    invalid,
    is_expired,
    json_object,
    money,
    now,
)

KIND = "outgoing-payment"
QUOTE_LIFETIME = timedelta(minutes=5)
FEE_PERCENT = 1


def value_of(amount):
    return int(amount["value"])


def with_fee(receive):
    return receive + receive * FEE_PERCENT // 100


def without_fee(debit):
    return debit - debit * FEE_PERCENT // (100 + FEE_PERCENT)


def still_owed(incoming):
    if "incomingAmount" not in incoming:
        return None
    return value_of(incoming["incomingAmount"]) - value_of(incoming["receivedAmount"])


def check_room(incoming, receive):
    owed = still_owed(incoming)
    if owed is not None and receive > owed:
        raise invalid("the receiver does not expect that much")


def lookup(resources, url):
    # Nothing is fetched, so only this provider's resources can be named.
    if not isinstance(url, str) or url not in resources:
        raise invalid("the URL names no resource of this provider")
    return resources[url]


def spending_key(grant, item):
    return grant.access.index(item), current_period(item.get("limits", {}))


def charge_grant(grant, item, receiver, debit, receive):
    """Add a payment to the grant's totals, unless that would break a limit."""
    limits = item.get("limits", {})
    if limits.get("receiver", receiver) != receiver:
        raise forbidden("the grant is for another receiver")
    position, period = spending_key(grant, item)
    if period is None:
        raise forbidden("the grant's interval does not include the present")
    debited, received = grant.spent.get((position, period), (0, 0))
    debited += debit
    received += receive
    if "debitAmount" in limits and debited > value_of(limits["debitAmount"]):
        raise forbidden("the grant's debit limit would be passed")
    if "receiveAmount" in limits and received > value_of(limits["receiveAmount"]):
        raise forbidden("the grant's receive limit would be passed")
    grant.spent[position, period] = (debited, received)
    return debited, received


class OutgoingPayments(ResourceServer):
    def __init__(self, provider):
        super().__init__(provider)
        self.used_quotes = set()

    def routes(self):
        return [
            web.post("/op/quotes", self.create_quote),
            web.get("/op/quotes/{id}", self.read_quote),
            web.post("/op/outgoing-payments", self.create),
            web.get("/op/outgoing-payments", self.list_payments),
            web.get("/op/outgoing-payments/{id}", self.read),
            web.get("/op/outgoing-payment-grant", self.read_spending),
        ]

    def open_receiver(self, url):
        incoming = lookup(self.provider.incoming, url).document
        if incoming["completed"] or is_expired(incoming):
            raise invalid("the receiver takes no more payments")
        return incoming

    def price(self, body, incoming):
        if "debitAmount" in body and "receiveAmount" in body:
            raise invalid("only one of the two amounts may be fixed")
        if "debitAmount" in body:
            debit = self.provider.amount_value(body["debitAmount"])
            return debit, without_fee(debit)
        receive = still_owed(incoming)
        if "receiveAmount" in body:
            receive = self.provider.amount_value(body["receiveAmount"])
        if receive is None:
            raise invalid("an amount is needed, since the receiver names none")
        return with_fee(receive), receive

    async def create_quote(self, request):
        grant = await self.authenticate(request)
        body = await json_object(request)
        required = ("walletAddress", "receiver", "method")
        check_fields(body, required, ("debitAmount", "receiveAmount"))
        wallet = self.wallet(body["walletAddress"])
        self.require(grant, "quote", "create", wallet.url)
        if body["method"] != "ilp":
            raise invalid("the only method is ilp")
        incoming = self.open_receiver(body["receiver"])
        debit, receive = self.price(body, incoming)
        if self.mistake == "fee_added_to_fixed_debit" and "debitAmount" in body:
            receive = debit
            debit = with_fee(receive)
        check_room(incoming, receive)
        if debit > LARGEST_AMOUNT:
            raise invalid("the amount with its fee does not fit in 64 bits")
        created = now()
        document = {
            "id": self.new_url("quotes"),
            "walletAddress": wallet.url,
            "receiver": incoming["id"],
            "debitAmount": money(debit),
            "receiveAmount": money(receive),
            "method": "ilp",
            "createdAt": format_time(created),
            "expiresAt": format_time(created + QUOTE_LIFETIME),
        }
        self.provider.quotes[document["id"]] = Resource(grant.client, document)
        return web.json_response(document, status=201)

    async def read_quote(self, request):
        grant = await self.authenticate(request)
        quote = self.find(request, "quotes", self.provider.quotes)
        self.require_on(grant, "quote", "read", quote)
        return web.json_response(quote.document)

    def payment_terms(self, body, grant, wallet):
        if "quoteId" not in body:
            check_fields(body, ("walletAddress", "incomingPayment", "debitAmount"), ("metadata",))
            incoming = self.open_receiver(body["incomingPayment"])
            debit, receive = self.price(body, incoming)
            return incoming, debit, receive
        check_fields(body, ("walletAddress", "quoteId"), ("metadata",))
        resource = lookup(self.provider.quotes, body["quoteId"])
        quote = resource.document
        if resource.client != grant.client or quote["walletAddress"] != wallet.url:
            raise forbidden("the quote is for another client or wallet address")
        if is_expired(quote) or quote["id"] in self.used_quotes:
            raise invalid("the quote is expired or used")
        incoming = self.open_receiver(quote["receiver"])
        return incoming, value_of(quote["debitAmount"]), value_of(quote["receiveAmount"])

    def transfer(self, wallet, incoming, debit, receive):
        wallet.balance -= debit
        self.wallet(incoming["walletAddress"]).balance += receive
        incoming["receivedAmount"] = money(value_of(incoming["receivedAmount"]) + receive)
        if still_owed(incoming) == 0:
            incoming["completed"] = True

    async def create(self, request):
        grant = await self.authenticate(request)
        body = await json_object(request)
        wallet = self.wallet(body.get("walletAddress"))
        item = self.require(grant, KIND, "create", wallet.url)
        metadata = metadata_of(body)
        incoming, debit, receive = self.payment_terms(body, grant, wallet)
        check_room(incoming, receive)
        if debit > wallet.balance:
            raise invalid("the account does not hold that much")
        debited, received = charge_grant(grant, item, incoming["id"], debit, receive)
        self.transfer(wallet, incoming, debit, receive)
        document = {
            "id": self.new_url("outgoing-payments"),
            "walletAddress": wallet.url,
            "receiver": incoming["id"],
            "failed": False,
            "debitAmount": money(debit),
            "receiveAmount": money(receive),
            "sentAmount": money(receive),
            "createdAt": format_time(now()),
            **metadata,
        }
        if "quoteId" in body:
            document["quoteId"] = body["quoteId"]
            self.used_quotes.add(body["quoteId"])
        self.provider.outgoing[document["id"]] = Resource(grant.client, document)
        answer = dict(document)
        answer["grantSpentDebitAmount"] = money(debited)
        answer["grantSpentReceiveAmount"] = money(received)
        return web.json_response(answer, status=201)

    async def list_payments(self, request):
        return await self.listing(request, KIND, self.provider.outgoing)

    async def read(self, request):
        grant = await self.authenticate(request)
        payment = self.find(request, "outgoing-payments", self.provider.outgoing)
        self.require_on(grant, KIND, "read", payment)
        return web.json_response(payment.document)

    async def read_spending(self, request):
        grant = await self.authenticate(request)
        items = [item for item in grant.access if item["type"] == KIND]
        if not items:
            raise forbidden("the grant is not for outgoing payments")
        keys = [spending_key(grant, item) for item in items]
        totals = [grant.spent[key] for key in keys if key in grant.spent]
        answer = {"spentDebitAmount": None, "spentReceiveAmount": None}
        if totals:
            answer["spentDebitAmount"] = money(sum(debit for debit, _ in totals))
            answer["spentReceiveAmount"] = money(sum(receive for _, receive in totals))
        return web.json_response(answer)
