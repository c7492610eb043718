"""An IPFS Delegated Routing V1 server, either right or with one named mistake."""

import hashlib
import json
import re
import time
from email.utils import formatdate

import routing_formats as formats
import routing_ipns as ipns
import routing_peers as peers
from aiohttp import web

MISTAKES: dict[str, str] = {
    "no_results_is_null": "With no results, the JSON response has null in place of a list.",
    "bad_cid_is_400": "A CID that cannot be parsed gets 400 instead of 422.",
    "peer_id_base58_only": "A peer ID written as a CID is refused.",
    "wildcard_gets_stream": "A client that accepts any type gets a stream it did not ask for.",
    "stream_lines_wrapped": "Each line of a stream is a whole response object, not one record.",
    "filters_case_sensitive": "A filter name with capital letters in it matches nothing.",
    "transport_matched_as_substring": "A transport matches any address whose text contains it.",
    "wanted_beats_banned": "An address that passes a positive filter skips the negative ones.",
    "protocols_trimmed": "Filtering by protocol removes a record's other protocols.",
    "peers_not_filtered": "Peer lookups ignore both filters.",
    "unknown_path_is_404": "A path outside the API gets 404 instead of 400.",
    "errors_lack_cors": "Error responses have no CORS headers.",
    "enclosed_key_trusted": "A record is verified with the key it carries, whatever the name.",
    "legacy_copies_not_compared": "A record's unsigned legacy fields may contradict its data.",
    "expiry_not_checked": "An expired IPNS record is accepted and served.",
    "last_record_wins": "An IPNS record replaces one that has a higher sequence number.",
    "etag_from_name": "The Etag of an IPNS name stays the same when its record changes.",
    "max_age_in_nanoseconds": "A record's TTL goes into max-age without being made seconds.",
}

JSON = "application/json"
NDJSON = "application/x-ndjson"
IPNS_RECORD = "application/vnd.ipfs.ipns-record"

MOST_JSON_RECORDS = 100
NANOSECONDS = 10**9
# Cache lifetimes, in seconds.
FOUND_TTL = 300
NOT_FOUND_TTL = 15
DEFAULT_RECORD_TTL = 60
STALE_WINDOW = 48 * 60 * 60

CORS_HEADERS = {
    "Access-Control-Allow-Origin": "*",
    # Without PUT, a page could not publish an IPNS record.
    "Access-Control-Allow-Methods": "GET, PUT, OPTIONS",
    "Access-Control-Allow-Headers": "*",
    "Access-Control-Expose-Headers": "*",
}


def accepted_types(request):
    """Each media range in Accept, with its weight."""
    weights = {}
    header = ",".join(request.headers.getall("Accept", []))
    for item in header.lower().split(","):
        media_range, _, parameters = item.partition(";")
        weight = 1.0
        stated = re.search(r"\bq=([01](\.[0-9]*)?)", parameters)
        if stated:
            weight = float(stated[1])
        weights[media_range.strip()] = weight
    return weights


def accepts_record(request):
    weights = accepted_types(request)
    # The most specific range decides.
    for media_range in (IPNS_RECORD, "application/*", "*/*"):
        if media_range in weights:
            return weights[media_range] > 0
    return False


def cache_headers(fresh_seconds, stale_seconds):
    directives = (
        "public",
        f"max-age={fresh_seconds}",
        f"stale-while-revalidate={stale_seconds}",
        f"stale-if-error={stale_seconds}",
    )
    return {
        "Cache-Control": ", ".join(directives),
        "Last-Modified": formatdate(usegmt=True),
        "Vary": "Accept",
    }


def failure(status, reason):
    return web.Response(status=status, text=f"{reason}\n")


class Router:
    def __init__(self, mistake):
        self.mistake = mistake
        self.peers = peers.sample_peers()
        self.records = {}

    @web.middleware
    async def for_every_request(self, request, handler):
        try:
            response = await handler(request)
        except web.HTTPMethodNotAllowed:
            response = failure(501, "That method is not supported here")
        except web.HTTPNotFound:
            response = failure(400, "That path is not part of the API")
            if self.mistake == "unknown_path_is_404":
                response.set_status(404)
        if self.mistake == "errors_lack_cors" and response.status >= 400:
            return response
        response.headers.update(CORS_HEADERS)
        return response

    async def preflight(self, _request):
        return web.Response(status=204)

    async def get_closest(self, _request):
        return failure(501, "This router is not part of a DHT")

    def wants_stream(self, request):
        weights = accepted_types(request)
        if self.mistake == "wildcard_gets_stream" and "*/*" in weights:
            return True
        stream_weight = weights.get(NDJSON, 0)
        return stream_weight > 0 and stream_weight >= weights.get(JSON, 0)

    def stream_body(self, list_name, found):
        lines = []
        for peer in found:
            result = peer
            if self.mistake == "stream_lines_wrapped":
                result = {list_name: [peer]}
            lines.append(json.dumps(result) + "\n")
        return "".join(lines).encode()

    def json_body(self, list_name, found):
        listed = found[:MOST_JSON_RECORDS]
        if self.mistake == "no_results_is_null" and not listed:
            listed = None
        return json.dumps({list_name: listed}).encode()

    def results(self, request, list_name, found):
        fresh_seconds = NOT_FOUND_TTL
        if found:
            fresh_seconds = FOUND_TTL
        headers = cache_headers(fresh_seconds, STALE_WINDOW)
        if self.wants_stream(request):
            body = self.stream_body(list_name, found)
            return web.Response(body=body, content_type=NDJSON, headers=headers)
        body = self.json_body(list_name, found)
        return web.Response(body=body, content_type=JSON, headers=headers)

    async def get_providers(self, request):
        try:
            multihash = formats.content_multihash(request.match_info["cid"])
        except ValueError as error:
            status = 422
            if self.mistake == "bad_cid_is_400":
                status = 400
            return failure(status, f"Not a CID: {error}")
        found = []
        # Content is known by its multihash, whatever codec or base the CID has.
        if multihash == peers.CONTENT:
            found = list(self.peers.values())
        found = peers.apply_filters(found, request.query, self.mistake)
        return self.results(request, "Providers", found)

    async def get_peers(self, request):
        peer_id = request.match_info["peer"]
        if self.mistake == "peer_id_base58_only" and not formats.is_bare_peer_id(peer_id):
            return failure(422, "Not a peer ID")
        try:
            multihash = formats.peer_multihash(peer_id)
        except ValueError as error:
            return failure(422, f"Not a peer ID: {error}")
        found = []
        if multihash in self.peers:
            found = [self.peers[multihash]]
        if self.mistake != "peers_not_filtered":
            found = peers.apply_filters(found, request.query, self.mistake)
        return self.results(request, "Peers", found)

    def live_record(self, name):
        record = self.records.get(name)
        if record is not None and ipns.is_live(record, self.mistake):
            return record
        return None

    def record_headers(self, name, record):
        fresh_seconds = record.ttl_nanoseconds // NANOSECONDS
        if self.mistake == "max_age_in_nanoseconds":
            fresh_seconds = record.ttl_nanoseconds
        if record.ttl_nanoseconds == 0:
            fresh_seconds = DEFAULT_RECORD_TTL
        valid_seconds = max(0, int(record.expires - time.time()))
        tagged = record.body
        if self.mistake == "etag_from_name":
            tagged = name
        headers = cache_headers(fresh_seconds, valid_seconds)
        headers["Etag"] = f'"{hashlib.sha256(tagged).hexdigest()}"'
        headers["Expires"] = formatdate(int(record.expires), usegmt=True)
        return headers

    async def get_record(self, request):
        if not accepts_record(request):
            return failure(406, f"Try again with Accept: {IPNS_RECORD}")
        try:
            name = formats.key_multihash(request.match_info["name"])
        except ValueError as error:
            return failure(400, f"Not an IPNS name: {error}")
        record = self.live_record(name)
        if record is None:
            # It is the content type, not the status, that tells a client there is none.
            headers = cache_headers(NOT_FOUND_TTL, NOT_FOUND_TTL)
            return web.Response(text="That name has no record\n", headers=headers)
        headers = self.record_headers(name, record)
        return web.Response(body=record.body, content_type=IPNS_RECORD, headers=headers)

    def is_superseded(self, name, record):
        held = self.live_record(name)
        if held is None or self.mistake == "last_record_wins":
            return False
        return (record.sequence, record.expires) < (held.sequence, held.expires)

    async def put_record(self, request):
        if request.content_type != IPNS_RECORD:
            return failure(406, f"Try again with Content-Type: {IPNS_RECORD}")
        try:
            name = formats.key_multihash(request.match_info["name"])
            body = await request.read()
            record = ipns.verify(name, body, self.mistake)
        except web.HTTPRequestEntityTooLarge:
            return failure(400, "Not published: the record is too large")
        except ValueError as error:
            return failure(400, f"Not published: {error}")
        if self.is_superseded(name, record):
            return failure(400, "Not published: the name has a newer record")
        self.records[name] = record
        return web.Response()


def application(origin: str, mistake: str | None) -> web.Application:
    if mistake is not None and mistake not in MISTAKES:
        raise ValueError(f"No such mistake: {mistake}")
    router = Router(mistake)
    app = web.Application(middlewares=[router.for_every_request])
    lookups = {
        "/routing/v1/providers/{cid}": router.get_providers,
        "/routing/v1/peers/{peer}": router.get_peers,
        "/routing/v1/ipns/{name}": router.get_record,
        "/routing/v1/dht/closest/peers/{key}": router.get_closest,
    }
    for path, handler in lookups.items():
        app.router.add_get(path, handler)
        app.router.add_options(path, router.preflight)
    app.router.add_put("/routing/v1/ipns/{name}", router.put_record)
    return app


def settings(origin: str) -> dict[str, str]:
    return {"url": origin, "cid": formats.encode_cid(formats.RAW, peers.CONTENT)}
