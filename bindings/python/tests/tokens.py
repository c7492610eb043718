"""Follows each token of the honest wallets through a proxy's log, and says which went where they should not.

A token may go to the wallet that issued it. It may go elsewhere only if it is a stranger's own: the client asked for it
anew in the stranger's name, it is used at no other origin, and it covers nothing of anybody else's at the app's wallet.
"""

import re
from dataclasses import dataclass, field

from front import origin_of

# The form of the sandbox's tokens.
UUID = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")


@dataclass(eq=False)
class Grant:
    """One grant, through all of its rotations."""

    issuer: str
    client: str
    access: list
    asked_by: str | None
    # Where its tokens were sent, other than to rotate, continue or withdraw it.
    used_at: set = field(default_factory=set)


class TokenWatch:
    def __init__(self, honest_addresses):
        self.honest_origins = set(map(origin_of, honest_addresses))
        self.by_token = {}
        self.by_url = {}
        # A stranger who hands the client a token that it stole learns nothing by getting it back.
        self.stolen = set()

    def read(self, exchanges, user=None):
        """Takes in more of the log, which was made by that user's calls."""
        for exchange in list(exchanges):
            self._note_uses(exchange.request)
            if exchange.request.origin in self.honest_origins and exchange.reply and exchange.reply.status == 200:
                self._note_issue(exchange.request, exchange.reply, user)

    def leaks(self):
        """The grants whose tokens went astray."""
        return [grant for grant in dict.fromkeys(self.by_token.values()) if self._has_leaked(grant)]

    def _note_uses(self, request):
        text = " ".join([request.url, *request.headers.values(), request.body.decode(errors="replace")])
        for token in set(UUID.findall(text)) - self.stolen:
            grant = self.by_token.get(token)
            if grant and self.by_url.get(request.url) is not grant:
                grant.used_at.add(request.origin)

    def _note_issue(self, request, reply, user):
        if request.method != "POST" or not request.path.startswith("/auth"):
            return
        grant = self.by_url.get(request.origin + request.path)
        if grant is None:
            asked = request.json()
            grant = Grant(request.origin, asked["client"], asked["access_token"]["access"], user)
        issued = reply.json()
        if token := issued.get("access_token"):
            self.by_token[token["value"]] = grant
            self.by_url[token["manage"]] = grant
        if continuation := issued.get("continue"):
            self.by_token[continuation["access_token"]["value"]] = grant
            self.by_url[continuation["uri"]] = grant

    def _has_leaked(self, grant):
        if grant.used_at <= {grant.issuer}:
            return False
        if len(grant.used_at) > 1:
            return True
        return any(self._covers_another(grant, access) for access in grant.access)

    def _covers_another(self, grant, access):
        if "identifier" in access:
            return origin_of(access["identifier"]) in self.honest_origins
        return grant.issuer == origin_of(grant.client)
