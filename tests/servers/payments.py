"""A bank's ILP/SPSP client API that can be told to make one mistake."""

import asyncio
import base64
import hashlib
import json
import re
import secrets
import uuid
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import ROUND_DOWN, ROUND_UP, Decimal

from aiohttp import web

MISTAKES = {
    "any_token_may_query": "The receiver look-up accepts a bearer token that nobody was given.",
    "payments_shared": "One customer can read another's payment by its UUID.",
    "terms_shared": "One customer can execute terms that were set up by another.",
    "quote_takes_both_amounts": "A quote that fixes both amounts is answered, not refused.",
    "quote_amount_is_number": "The amount that a quote works out is a JSON number.",
    "negative_amount": "A payment of less than nothing can be set up and executed.",
    "setup_answers_200": "A successful setup answers 200 instead of 201.",
    "invoice_amount_from_client": "The payer can choose a lower amount for an invoice.",
    "invoice_checked_at_setup_only": "Two sets of terms for one invoice can both be paid.",
    "source_amount_from_client": "Execution debits whatever source amount the client sends.",
    "expiry_from_client": "A client can revive expired terms by editing expires_at.",
    "expired_answers_400": "Expired terms are refused with 400 instead of 422.",
    "terms_reusable": "Terms that were paid can be paid again under a new UUID.",
    "retry_fails_after_expiry": "Repeating an executed payment fails once its terms expire.",
    "uuid_overwritten": "New terms under a used UUID are paid and replace the old record.",
    "simultaneous_payments": "The same terms are paid twice when two requests arrive together.",
    "condition_hashes_text": "The condition is the hash of the preimage's text, not its bytes.",
    "read_omits_fulfillment": "Reading back an executed payment gives no fulfillment.",
}

CUSTOMERS = {"alice-token": "alice", "bob-token": "bob"}
OPENING_BALANCE = Decimal("1000000.00")
PAYEE_PATH = "/receivers/carol"
PAYEE_ACCOUNT = "example.otherbank.carol"
INVOICE_PATH = "/receivers/invoices/2041"
INVOICE_ACCOUNT = "example.otherbank.bookshop.2041"
INVOICE_AMOUNT = Decimal("23.50")
# Customers hold euros and receivers hold dollars. The bank's fee is in the rate.
EUROS_PER_DOLLAR = Decimal("0.93")
CENT = Decimal("0.01")
TERMS_LIFETIME = timedelta(seconds=4)
LEDGER_SECONDS = 0.05
PREIMAGE_BYTES = 32
AMOUNT = re.compile(r"[0-9]{1,15}(\.[0-9]{1,10})?")
UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
TEXT_FIELDS = (
    "address",
    "destination_amount",
    "source_amount",
    "expires_at",
    "additional_headers",
    "condition",
)
TERMS_FIELDS = (*TEXT_FIELDS, "data")


@dataclass
class Offer:
    """What the bank remembers of a setup, since the client's copy can be edited."""

    customer: str
    terms: dict
    fulfillment: str
    is_for_invoice: bool
    is_paid: bool = False


def refusal(kind, error_id, message):
    body = {"errorId": error_id, "message": message}
    error = kind(text=json.dumps(body), content_type="application/json")
    if kind is web.HTTPUnauthorized:
        error.headers["WWW-Authenticate"] = "Bearer"
    return error


def malformed(message):
    return refusal(web.HTTPBadRequest, "MalformedRequest", message)


def unpayable(error_id, message):
    return refusal(web.HTTPUnprocessableEntity, error_id, message)


def base64url(raw):
    return base64.urlsafe_b64encode(raw).decode().rstrip("=")


def cost_of(dollars):
    return (dollars * EUROS_PER_DOLLAR).quantize(CENT, ROUND_UP)


def text_field(fields, name):
    value = fields.get(name)
    if not isinstance(value, str) or not value:
        raise malformed(f"{name} must be a string that is not empty")
    return value


async def json_object(request):
    try:
        body = json.loads(await request.read())
    except (ValueError, RecursionError):
        raise malformed("the body is not JSON") from None
    if not isinstance(body, dict):
        raise malformed("the body is not a JSON object")
    return body


def customer_of(request):
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() != "bearer" or token not in CUSTOMERS:
        raise refusal(web.HTTPUnauthorized, "Unauthorized", "a customer's token is needed")
    return CUSTOMERS[token]


def payment_id(request):
    text = request.match_info["uuid"].lower()
    if not UUID.fullmatch(text):
        raise malformed("the payment's name is not a UUID")
    return text


class Bank:
    def __init__(self, origin, mistake):
        self.origin = origin
        self.mistake = mistake
        self.balances = dict.fromkeys(CUSTOMERS.values(), OPENING_BALANCE)
        self.invoice_status = "unpaid"
        self.offers = {}
        # Keyed by customer too, so that nobody learns which UUIDs others have used.
        self.payments = {}

    def amount(self, fields, name):
        text = text_field(fields, name)
        digits = text
        if self.mistake == "negative_amount":
            digits = text.removeprefix("-")
        if not AMOUNT.fullmatch(digits):
            raise malformed(f"{name} is not a positive decimal")
        value = Decimal(text)
        if value == 0 or value != value.quantize(CENT):
            raise malformed(f"{name} is not a whole number of cents above zero")
        return value

    def receiver(self, fields):
        url = text_field(fields, "receiver")
        if url == self.origin + PAYEE_PATH:
            details = {"type": "payee", "account": PAYEE_ACCOUNT, "name": "Carol Okafor"}
        elif url == self.origin + INVOICE_PATH:
            details = {"type": "invoice", "account": INVOICE_ACCOUNT}
            details["amount"] = str(INVOICE_AMOUNT)
            details["status"] = self.invoice_status
        else:
            raise refusal(web.HTTPNotFound, "UnknownReceiver", "there is no such receiver")
        details["currency_code"] = "USD"
        details["currency_symbol"] = "$"
        return details

    async def query(self, request):
        has_token = request.headers.get("Authorization", "").startswith("Bearer ")
        if not (self.mistake == "any_token_may_query" and has_token):
            customer_of(request)
        return web.json_response(self.receiver(request.query))

    async def quote(self, request):
        customer_of(request)
        address = text_field(request.query, "destination_address")
        fixes_source = "source_amount" in request.query
        fixes_destination = "destination_amount" in request.query
        if fixes_source and fixes_destination and self.mistake != "quote_takes_both_amounts":
            raise malformed("only one of the two amounts may be fixed")
        if fixes_destination:
            fixed_name = "destination_amount"
            other_name = "source_amount"
            other = cost_of(self.amount(request.query, fixed_name))
        elif fixes_source:
            fixed_name = "source_amount"
            other_name = "destination_amount"
            euros = self.amount(request.query, fixed_name)
            other = (euros / EUROS_PER_DOLLAR).quantize(CENT, ROUND_DOWN)
        else:
            raise malformed("one of the two amounts must be fixed")
        accounts = (PAYEE_ACCOUNT, INVOICE_ACCOUNT)
        if not any(f"{address}.".startswith(f"{account}.") for account in accounts):
            raise refusal(web.HTTPNotFound, "NoRoute", "that address cannot be reached")
        quote = {"destination_address": address}
        quote[fixed_name] = request.query[fixed_name]
        quote[other_name] = str(other)
        if self.mistake == "quote_amount_is_number":
            quote[other_name] = float(other)
        return web.json_response(quote)

    def amount_to_deliver(self, body, is_for_invoice):
        if not is_for_invoice:
            return self.amount(body, "destination_amount")
        self.check_invoice_unpaid()
        if "destination_amount" not in body:
            return INVOICE_AMOUNT
        offered = self.amount(body, "destination_amount")
        if offered != INVOICE_AMOUNT and self.mistake != "invoice_amount_from_client":
            raise unpayable("WrongAmount", "an invoice is paid with its exact amount")
        return offered

    def check_invoice_unpaid(self):
        if self.invoice_status != "unpaid":
            raise unpayable("InvoicePaid", "the invoice has been paid")

    def new_condition(self):
        preimage = secrets.token_bytes(PREIMAGE_BYTES)
        hashed = preimage
        if self.mistake == "condition_hashes_text":
            hashed = base64url(preimage).encode()
        fingerprint = base64url(hashlib.sha256(hashed).digest())
        return f"cc:0:3:{fingerprint}:{PREIMAGE_BYTES}", f"cf:0:{base64url(preimage)}"

    async def setup(self, request):
        customer = customer_of(request)
        body = await json_object(request)
        data = {"sender_identifier": text_field(body, "source_identifier")}
        if "memo" in body:
            if not isinstance(body["memo"], str):
                raise malformed("memo must be a string")
            data["memo"] = body["memo"]
        receiver = self.receiver(body)
        is_for_invoice = receiver["type"] == "invoice"
        dollars = self.amount_to_deliver(body, is_for_invoice)
        condition, fulfillment = self.new_condition()
        expiry = datetime.now(UTC) + TERMS_LIFETIME
        terms = {
            "address": f"{receiver['account']}.{uuid.uuid4()}",
            "destination_amount": f"{dollars:f}",
            "source_amount": str(cost_of(dollars)),
            "expires_at": expiry.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "data": data,
            "additional_headers": base64.b64encode(secrets.token_bytes(18)).decode(),
            "condition": condition,
        }
        self.offers[condition] = Offer(customer, terms, fulfillment, is_for_invoice)
        if self.mistake == "setup_answers_200":
            return web.json_response(terms)
        return web.json_response(terms, status=201)

    def offer_for(self, customer, terms):
        offer = self.offers.get(terms["condition"])
        if offer is None:
            raise unpayable("UnknownTerms", "these terms were not offered to you")
        if offer.customer != customer and self.mistake != "terms_shared":
            raise unpayable("UnknownTerms", "these terms were not offered to you")
        for name in TERMS_FIELDS:
            if name == "source_amount" and self.mistake == "source_amount_from_client":
                continue
            if name == "expires_at" and self.mistake == "expiry_from_client":
                continue
            if terms[name] != offer.terms[name]:
                raise unpayable("ChangedTerms", f"{name} is not what was offered")
        return offer

    def check_not_expired(self, terms):
        try:
            is_expired = datetime.fromisoformat(terms["expires_at"]) < datetime.now(UTC)
        except (ValueError, TypeError):
            raise malformed("expires_at is not a time with a zone") from None
        if not is_expired:
            return
        if self.mistake == "expired_answers_400":
            raise refusal(web.HTTPBadRequest, "Expired", "the terms have expired")
        raise unpayable("Expired", "the terms have expired")

    async def execute(self, request):
        customer = customer_of(request)
        key = (customer, payment_id(request))
        body = await json_object(request)
        terms = {name: text_field(body, name) for name in TEXT_FIELDS}
        terms["data"] = body.get("data")
        if self.mistake == "retry_fails_after_expiry":
            self.check_not_expired(terms)
        earlier = self.payments.get(key)
        if earlier is not None:
            if all(earlier[name] == terms[name] for name in TERMS_FIELDS):
                return web.json_response(earlier)
            if self.mistake != "uuid_overwritten":
                raise refusal(web.HTTPConflict, "UuidTaken", "that UUID names another payment")

        # With no await from here on, the checks and the debit are one step.
        offer = self.offer_for(customer, terms)
        self.check_not_expired(terms)
        if offer.is_paid and self.mistake != "terms_reusable":
            raise unpayable("AlreadyPaid", "these terms have been paid")
        if offer.is_for_invoice and self.mistake != "invoice_checked_at_setup_only":
            self.check_invoice_unpaid()
        euros = self.amount(terms, "source_amount")
        if euros > self.balances[customer]:
            raise unpayable("InsufficientFunds", "the account does not hold that much")
        if self.mistake == "simultaneous_payments":
            await asyncio.sleep(LEDGER_SECONDS)
        self.balances[customer] -= euros
        offer.is_paid = True
        if offer.is_for_invoice:
            self.invoice_status = "paid"
        payment = {**terms, "fulfillment": offer.fulfillment, "status": "executed"}
        self.payments[key] = payment
        return web.json_response(payment)

    async def read(self, request):
        owners = [customer_of(request)]
        wanted = payment_id(request)
        if self.mistake == "payments_shared":
            owners.extend(CUSTOMERS.values())
        for owner in owners:
            if (owner, wanted) not in self.payments:
                continue
            payment = dict(self.payments[owner, wanted])
            if self.mistake == "read_omits_fulfillment":
                del payment["fulfillment"]
            return web.json_response(payment)
        raise refusal(web.HTTPNotFound, "UnknownPayment", "you have no such payment")


def application(origin: str, mistake: str | None) -> web.Application:
    if mistake is not None and mistake not in MISTAKES:
        raise ValueError(f"unknown mistake: {mistake}")
    bank = Bank(origin, mistake)
    app = web.Application()
    app.router.add_get("/v1/query", bank.query)
    # The specification spells this path both ways.
    app.router.add_get("/v1/quote", bank.quote)
    app.router.add_get("/v1/quote/", bank.quote)
    app.router.add_post("/v1/setup", bank.setup)
    app.router.add_put("/v1/payments/{uuid}", bank.execute)
    app.router.add_get("/v1/payments/{uuid}", bank.read)
    return app


def settings(origin: str) -> dict[str, str]:
    return {
        "url": origin,
        "bearer": "alice-token",
        "other_bearer": "bob-token",
        "payee": origin + PAYEE_PATH,
        "invoice": origin + INVOICE_PATH,
    }
