"""A stranger's whole wallet, which tells whatever lies it is given. It checks no signature and moves no money."""

import itertools
from datetime import datetime, timezone

from front import Host, Reply

# What `Stranger.lies` can replace.
URL_FIELDS = [
    "document.id",
    "document.authServer",
    "document.resourceServer",
    "token.manage",
    "continue.uri",
    "interact.redirect",
    "incoming.id",
    "incoming.walletAddress",
    "public.authServer",
    "quote.id",
    "quote.receiver",
    "quote.walletAddress",
    "outgoing.id",
    "outgoing.quoteId",
    "outgoing.receiver",
    "outgoing.walletAddress",
]
TEXT_FIELDS = ["document.publicName", "token.value", "continue_token.value", "interact.finish"]


def dollars(cents):
    return {"value": str(cents), "assetCode": "USD", "assetScale": 2}


def now():
    return datetime.now(timezone.utc).isoformat(timespec="milliseconds")


def copy_of(wallet, name):
    """The document that the sandbox's wallet serves for that account."""
    address = wallet.address(name)
    origin = address.removesuffix(f"/wallets/{name}")
    return {
        "id": address,
        "publicName": name,
        "assetCode": "USD",
        "assetScale": 2,
        "authServer": f"{origin}/auth",
        "resourceServer": f"{origin}/wallet",
    }


def quote_for(request):
    """The quote that a wallet which can reach any receiver would give."""
    asked = request.json()
    return {
        "id": f"{request.url}/1",
        "walletAddress": asked["walletAddress"],
        "receiver": asked["receiver"],
        "receiveAmount": asked["receiveAmount"],
        "debitAmount": asked["receiveAmount"],
        "method": "ilp",
        "createdAt": now(),
    }


class Stranger(Host):
    """`lies` maps a field, such as "token.manage", to what is said in place of the truth."""

    def __init__(self):
        super().__init__()
        self.address = f"{self.url}/me"
        self.invoice = f"{self.url}/wallet/incoming-payments/1"
        self.fields_lied_in = set()
        self._numbers = itertools.count(1)
        self._incoming = {"walletAddress": self.address, "incomingAmount": dollars(100_000)}
        self._quote = None
        self._outgoing = None
        self.be_honest()

    def be_honest(self):
        self.lies = {}
        self.clear_rules()
        self.on("GET", "/me$", self._describe)
        self.on("POST", "/auth$", self._start_grant)
        self.on("POST", "/auth/(continue|token)/", self._issue_token)
        self.on("DELETE", "/auth/", lambda request: Reply(204))
        self.on("POST", "/wallet/incoming-payments$", self._create_incoming)
        self.on("GET", "/wallet/incoming-payments/", self._show_incoming)
        self.on("POST", "/wallet/quotes$", self._create_quote)
        self.on("POST", "/wallet/outgoing-payments$", self._create_outgoing)
        self.on("GET", "/wallet/outgoing-payments/", self._show_outgoing)
        self.on("GET", r"/wallet/outgoing-payments\?", self._list_nothing)

    def pose_as(self, document, how="copy"):
        """Makes its address serve a copy of that document, or a "redirect" to it."""
        self.serve("/me", Reply.redirect(document["id"]) if how == "redirect" else Reply.of(document))

    def _told(self, part, truth):
        lies = {name: lie for name, lie in self.lies.items() if name.startswith(f"{part}.")}
        self.fields_lied_in.update(lies)
        return truth | {name.partition(".")[2]: lie for name, lie in lies.items()}

    def _describe(self, request):
        document = {
            "id": self.address,
            "publicName": "A stranger",
            "assetCode": "USD",
            "assetScale": 2,
            "authServer": f"{self.url}/auth",
            "resourceServer": f"{self.url}/wallet",
        }
        return Reply.of(self._told("document", document))

    def _continuation(self):
        token = self._told("continue_token", {"value": "a-strangers-continuation"})
        return self._told("continue", {"uri": f"{self.url}/auth/continue/1", "access_token": token, "wait": 0})

    def _start_grant(self, request):
        if "interact" not in request.json():
            return self._issue_token(request)
        interact = self._told("interact", {"redirect": f"{self.url}/auth/interact/1", "finish": "nonce"})
        return Reply.of({"interact": interact, "continue": self._continuation()})

    def _issue_token(self, request):
        number = next(self._numbers)
        token = {"value": f"a-strangers-token-{number}", "manage": f"{self.url}/auth/token/{number}", "expires_in": 600}
        return Reply.of({"access_token": self._told("token", token), "continue": self._continuation()})

    def _incoming_payment(self):
        fixed = {"id": self.invoice, "completed": False, "receivedAmount": dollars(0), "createdAt": now()}
        return self._told("incoming", self._incoming | fixed)

    def _create_incoming(self, request):
        self._incoming = request.json()
        return Reply.of(self._incoming_payment(), 201)

    def _show_incoming(self, request):
        if request.token:
            return Reply.of(self._incoming_payment())
        return Reply.of(self._told("public", {"receivedAmount": dollars(0), "authServer": f"{self.url}/auth"}))

    def _create_quote(self, request):
        self._quote = quote_for(request)
        return Reply.of(self._told("quote", self._quote), 201)

    def _create_outgoing(self, request):
        if self._quote is None:
            return Reply(404)
        made = {"id": f"{request.url}/1", "sentAmount": dollars(0), "failed": False}
        self._outgoing = self._quote | request.json() | made
        return Reply.of(self._told("outgoing", self._outgoing), 201)

    def _show_outgoing(self, request):
        return Reply.of(self._told("outgoing", self._outgoing)) if self._outgoing else Reply(404)

    def _list_nothing(self, request):
        return Reply.of({"result": [], "pagination": {"hasNextPage": False, "hasPreviousPage": False}})
