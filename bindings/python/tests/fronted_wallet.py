"""The sandbox's wallet behind a `Front`, with the controls that `Rafiki` has."""

from datetime import datetime, timedelta, timezone

from front import DROP, Front, Reply

import walletwire as ww

# For `Front.on`.
INCOMING_PAYMENT = "/incoming-payments/[^/]+$"
INCOMING_PAYMENTS = "/incoming-payments$"
OUTGOING_PAYMENT = "/outgoing-payments/[^/]+$"
OUTGOING_PAYMENTS = "/outgoing-payments$"
INCOMING_LIST = r"/incoming-payments\?"
PAYMENT_LIST = r"/outgoing-payments\?"
QUOTES = "/quotes$"
SPENT = "/outgoing-payment-grant$"
TOKEN = "/auth/token/"
CONTINUATION = "/auth/continue/"


def refusal(status, description):
    """A handler that refuses as Rafiki's resource server does."""
    return auth_refusal(status, str(status), description)


def auth_refusal(status, code, description):
    """A handler that refuses as Rafiki's auth server does."""
    return lambda request: Reply.of({"error": {"code": code, "description": description}}, status)


def cents(value):
    return {"value": str(value), "assetCode": "USD", "assetScale": 2}


class FrontedWallet:
    # Its clock is moved, so waiting costs nothing.
    a_while = timedelta(hours=1)
    a_moment = timedelta(seconds=20)

    def __init__(self, sandbox):
        self.sandbox = sandbox
        self.controls = sandbox.wallet()
        self.controls.set_consent_wait(0)
        self.set_operator("fund")
        self.front = Front()
        self.key = self.controls.key()
        self.key_pem = self.controls.key_pem()
        self.key_id = "sandbox"
        self.certificate = None
        self.config = ww.HttpConfig(proxy=self.front.url, retry_delay=0.01)
        self.clock_lead = timedelta(0)

    def close(self):
        self.front.close()

    def address(self, name):
        return self.controls.address(name)

    def revoke_key(self, name):
        self.controls.set_keys_listed(name, False)

    def list_key(self, name):
        self.controls.set_keys_listed(name, True)

    def approve(self, consent_url):
        return self.controls.approve(consent_url)

    def deny(self, consent_url):
        return self.controls.deny(consent_url)

    def revoke_grants(self, name):
        self.controls.revoke_grants(name)

    def set_operator(self, behaviour):
        self.controls.set_operator("fund=0" if behaviour == "fund" else behaviour)

    def lose_half_of_next_payment(self, half):
        """Loses the `request` or the `reply` of the next POST of an outgoing payment."""
        handlers = {"request": lambda request: DROP, "reply": self.front.lose_reply}
        self.front.on("POST", OUTGOING_PAYMENTS, handlers[half], times=1)

    def shorten_tokens(self):
        """Returns how long tokens last from now on."""
        life = timedelta(seconds=8)
        self.controls.set_token_life(life)
        return life

    def now(self):
        return datetime.now(timezone.utc) + self.clock_lead

    def pass_time(self, duration):
        self.controls.advance_clock(duration)
        self.clock_lead += duration

    def payments(self):
        return self.controls.payments()

    def received(self, name):
        return self.controls.received(name)

    def charged(self, name):
        return self.controls.charged(name)

    def issued_tokens(self):
        """Every access and continuation token that a client has been given."""
        tokens = set()
        for exchange in self.front.exchanges("POST", "/auth"):
            if exchange.reply is None or exchange.reply.status != 200:
                continue
            grant = exchange.reply.json()
            for holder in [grant, grant.get("continue") or {}]:
                if holder.get("access_token"):
                    tokens.add(holder["access_token"]["value"])
        return tokens
