"""The incoming payments of an Open Payments provider."""

import secrets

from aiohttp import web
from open_payments_resources import ResourceServer, cursor_of, metadata_of
from open_payments_state import (
    Resource,
    check_fields,
    format_time,
    invalid,
    is_expired,
    json_object,
    money,
    now,
    parse_time,
)

KIND = "incoming-payment"
COLLECTION = "incoming-payments"
SHARED_SECRET_BYTES = 32


class IncomingPayments(ResourceServer):
    def __init__(self, provider):
        super().__init__(provider)
        # Kept apart from the documents, because lists do not show them.
        self.methods = {}

    def routes(self):
        return [
            web.post("/op/incoming-payments", self.create),
            web.get("/op/incoming-payments", self.list_payments),
            web.get("/op/incoming-payments/{id}", self.read),
            web.post("/op/incoming-payments/{id}/complete", self.complete),
        ]

    def with_methods(self, document):
        return {**document, "methods": self.methods[document["id"]]}

    async def create(self, request):
        grant = await self.authenticate(request)
        body = await json_object(request)
        check_fields(body, ("walletAddress",), ("incomingAmount", "expiresAt", "metadata"))
        wallet = self.wallet(body["walletAddress"])
        self.require(grant, KIND, "create", wallet.url)
        document = {
            "id": self.new_url(COLLECTION),
            "walletAddress": wallet.url,
            "receivedAmount": money(0),
            "completed": False,
            "createdAt": format_time(now()),
            **metadata_of(body),
        }
        if "incomingAmount" in body:
            value = self.provider.amount_value(body["incomingAmount"])
            document["incomingAmount"] = money(value)
        if "expiresAt" in body:
            document["expiresAt"] = format_time(parse_time(body["expiresAt"]))
        if is_expired(document):
            raise invalid("expiresAt has already passed")
        method = {
            "type": "ilp",
            "ilpAddress": f"test.provider.{cursor_of(document)}",
            "sharedSecret": secrets.token_urlsafe(SHARED_SECRET_BYTES),
        }
        self.methods[document["id"]] = [method]
        self.provider.incoming[document["id"]] = Resource(grant.client, document)
        return web.json_response(self.with_methods(document), status=201)

    async def list_payments(self, request):
        return await self.listing(request, KIND, self.provider.incoming)

    async def read(self, request):
        if "Authorization" not in request.headers:
            return self.read_anonymously(request)
        grant = await self.authenticate(request)
        payment = self.find(request, COLLECTION, self.provider.incoming)
        self.require_on(grant, KIND, "read", payment)
        return web.json_response(self.with_methods(payment.document))

    def read_anonymously(self, request):
        document = self.find(request, COLLECTION, self.provider.incoming).document
        view = {"receivedAmount": document["receivedAmount"], "authServer": self.provider.auth_url}
        if self.mistake == "public_view_shows_all":
            view.update(self.with_methods(document))
        return web.json_response(view)

    async def complete(self, request):
        grant = await self.authenticate(request)
        payment = self.find(request, COLLECTION, self.provider.incoming)
        self.require_on(grant, KIND, "complete", payment)
        if is_expired(payment.document):
            raise invalid("the incoming payment has expired")
        completed = {**payment.document, "completed": True}
        if self.mistake != "completion_not_saved":
            payment.document = completed
        return web.json_response(completed)
