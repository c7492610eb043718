"""Access control and paging for every kind of Open Payments resource."""

import re
import uuid

from aiohttp import web
from open_payments_signatures import SignatureError, verify
from open_payments_state import invalid, now, presented_token, refusal

DEFAULT_PAGE_SIZE = 20
PAGE_SIZE = re.compile(r"[1-9][0-9]?|100")


def forbidden(description):
    return refusal(web.HTTPForbidden, "insufficient_grant", description)


def metadata_of(body):
    if "metadata" not in body:
        return {}
    if not isinstance(body["metadata"], dict):
        raise invalid("metadata is an object")
    return {"metadata": body["metadata"]}


def cursor_of(document):
    return document["id"].rpartition("/")[2]


class ResourceServer:
    def __init__(self, provider):
        self.provider = provider
        self.mistake = provider.mistake

    def unauthorized(self, description):
        error = refusal(web.HTTPUnauthorized, "invalid_token", description)
        if self.mistake != "no_challenge":
            error.headers["WWW-Authenticate"] = f"GNAP as_uri={self.provider.auth_url}"
        return error

    async def authenticate(self, request):
        content = await request.read()
        token = self.provider.tokens.get(presented_token(request))
        if token is None or token.is_revoked or token.expires < now():
            raise self.unauthorized("a live access token is needed")
        try:
            verify(self.provider, request, content, [token.grant.key])
        except SignatureError as error:
            raise self.unauthorized(str(error)) from None
        return token.grant

    def permission(self, grant, kind, action, wallet_url):
        """Return the first access item that allows the action, if any does."""
        for item in grant.access:
            if item["type"] != kind:
                continue
            if action not in item["actions"] and self.mistake != "actions_ignored":
                continue
            named_wallet = item.get("identifier", wallet_url).removesuffix("/")
            if named_wallet == wallet_url or self.mistake == "identifier_ignored":
                return item
        return None

    def require(self, grant, kind, action, wallet_url):
        item = self.permission(grant, kind, action, wallet_url)
        if item is None:
            raise forbidden(f"the grant does not allow {action} here")
        return item

    def require_on(self, grant, kind, action, resource):
        wallet_url = resource.document["walletAddress"]
        if self.permission(grant, kind, f"{action}-all", wallet_url):
            return
        self.require(grant, kind, action, wallet_url)
        if resource.client != grant.client:
            raise forbidden("another client created this")

    def wallet(self, url):
        wallet = self.provider.wallet(url)
        if wallet is None:
            raise invalid("a wallet address of this provider is needed")
        return wallet

    def new_url(self, collection):
        return f"{self.provider.resource_url}/{collection}/{uuid.uuid4()}"

    def find(self, request, collection, resources):
        url = f"{self.provider.resource_url}/{collection}/{request.match_info['id']}"
        if url not in resources:
            raise refusal(web.HTTPNotFound, "not_found", "there is no such resource")
        return resources[url]

    async def listing(self, request, kind, resources):
        grant = await self.authenticate(request)
        wallet = self.wallet(request.query.get("wallet-address"))
        sees_all = self.permission(grant, kind, "list-all", wallet.url) is not None
        if not sees_all:
            self.require(grant, kind, "list", wallet.url)
        if self.mistake == "list_shows_other_clients":
            sees_all = True
        documents = []
        for resource in reversed(resources.values()):
            if resource.document["walletAddress"] != wallet.url:
                continue
            if sees_all or resource.client == grant.client:
                documents.append(resource.document)
        return self.page(request.query, documents)

    def page(self, query, documents):
        if "first" in query and "last" in query:
            raise invalid("first and last cannot be combined")
        size_text = query.get("first", query.get("last", str(DEFAULT_PAGE_SIZE)))
        if not PAGE_SIZE.fullmatch(size_text):
            raise invalid("a page has 1 to 100 items")
        size = int(size_text)
        cursors = [cursor_of(document) for document in documents]
        start = 0
        end = len(documents)
        if "cursor" in query:
            if query["cursor"] not in cursors:
                raise invalid("the cursor is not in this list")
            position = cursors.index(query["cursor"])
            if "last" in query:
                end = position
            elif self.mistake == "cursor_repeats_item":
                start = position
            else:
                start = position + 1
        if "last" in query:
            start = max(start, end - size)
        else:
            end = min(end, start + size)
        pagination = {"hasPreviousPage": start > 0, "hasNextPage": end < len(documents)}
        if start < end:
            pagination["startCursor"] = cursors[start]
            pagination["endCursor"] = cursors[end - 1]
        return web.json_response({"pagination": pagination, "result": documents[start:end]})
