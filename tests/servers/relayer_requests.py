"""Reading, checking and refusing requests, for both relayers."""

import json
import re

from aiohttp import WSMsgType, web
from relayer_signing import LARGEST_UINT

VALIDATION_FAILED = 100
MALFORMED_JSON = 101

REQUIRED_FIELD = 1000
INCORRECT_FORMAT = 1001
INVALID_ADDRESS = 1002
OUT_OF_RANGE = 1004
INVALID_SIGNATURE = 1005
UNSUPPORTED_OPTION = 1006


class RefusalError(Exception):
    """A request that gets status 400, with the body that explains it."""

    def __init__(self, code, reason, problems=()):
        super().__init__(reason)
        self.body = {"code": code, "reason": reason, "validationErrors": list(problems)}


def invalid(field, code, reason):
    problem = {"field": field, "code": code, "reason": reason}
    return RefusalError(VALIDATION_FAILED, "The request is not valid", [problem])


def failure(status, reason):
    return web.json_response({"reason": reason}, status=status)


@web.middleware
async def json_errors(request, handler):
    try:
        return await handler(request)
    except RefusalError as refusal:
        return web.json_response(refusal.body, status=400)
    except web.HTTPClientError as error:
        # The framework's own refusals are plain text, and this API speaks only JSON.
        response = failure(error.status, error.reason)
        if "Allow" in error.headers:
            response.headers["Allow"] = error.headers["Allow"]
        return response


def parse_json(text):
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise RefusalError(MALFORMED_JSON, "That is not JSON") from error


def fits(pattern, value):
    return isinstance(value, str) and re.fullmatch(pattern, value) is not None


def check_address(field, value):
    if not fits("0x[0-9a-f]{40}", value):
        raise invalid(field, INVALID_ADDRESS, "Expected 0x and 40 lower-case hex digits")


def check_bytes(field, value):
    if not fits("0x([0-9a-f]{2})*", value):
        raise invalid(field, INCORRECT_FORMAT, "Expected 0x and bytes in lower-case hex")


def check_word(field, value):
    if not fits("0x[0-9a-fA-F]{64}", value):
        raise invalid(field, INCORRECT_FORMAT, "Expected 0x and 64 hex digits")


def check_uint(field, value):
    if not fits("[0-9]{1,100}", value):
        raise invalid(field, INCORRECT_FORMAT, "Expected a whole number in a string")
    if int(value) > LARGEST_UINT:
        raise invalid(field, OUT_OF_RANGE, "Does not fit in 256 bits")


def check_integer(field, value):
    # isinstance would let true and false through.
    if type(value) is not int:
        raise invalid(field, INCORRECT_FORMAT, "Expected an integer")


def check_object(field, value):
    if not isinstance(value, dict):
        raise invalid(field, INCORRECT_FORMAT, "Expected an object")


def optional_fields(source, checks):
    """Those of the named fields that are there, each one checked."""
    fields = {}
    for name, check in checks.items():
        if name in source:
            check(name, source[name])
            fields[name] = source[name]
    return fields


def required_fields(source, checks):
    for name in checks:
        if name not in source:
            raise invalid(name, REQUIRED_FIELD, "Missing")
    return optional_fields(source, checks)


async def read_body(request, checks):
    body = parse_json(await request.read())
    check_object("body", body)
    return required_fields(body, checks)


def read_count(request, name, default):
    """A query parameter that counts from one."""
    if name not in request.query:
        return default
    check_uint(name, request.query[name])
    count = int(request.query[name])
    if count < 1:
        raise invalid(name, OUT_OF_RANGE, "Must be at least 1")
    return count


def page_of(items, page, size):
    start = (page - 1) * size
    return items[start : start + size]


def pairs_holding(pairs, first, second):
    """The pairs that hold whichever of the two assets are given, on either side."""
    wanted = {first, second} - {None}
    return [pair for pair in pairs if wanted.issubset(pair)]


def distinct_pairs(pairs):
    """Each pair once, the way round in which it first appears."""
    found = {}
    for pair in pairs:
        found.setdefault(frozenset(pair), pair)
    return list(found.values())


async def send(socket, message):
    try:
        await socket.send_json(message)
    except ConnectionError:
        # One subscriber leaving must not fail somebody else's submission.
        return


class Channel:
    """The open WebSockets of one relayer, and what each has subscribed to."""

    def __init__(self, name, subscribe):
        self.name = name
        self.subscribe = subscribe
        self.subscriptions = {}

    def listeners(self):
        """A copy, because sockets come and go while updates are being sent."""
        found = []
        for socket, subscriptions in self.subscriptions.items():
            for subscription in subscriptions:
                found.append((socket, subscription))
        return found

    def message(self, kind, request_id, payload):
        return {"type": kind, "channel": self.name, "requestId": request_id, "payload": payload}

    async def serve(self, request):
        # Uncompressed frames are written at once, so they leave in the order of sending.
        socket = web.WebSocketResponse(compress=False)
        await socket.prepare(request)
        self.subscriptions[socket] = []
        try:
            async for frame in socket:
                if frame.type == WSMsgType.TEXT:
                    await self.receive(socket, frame.data)
        finally:
            del self.subscriptions[socket]
        return socket

    async def receive(self, socket, text):
        try:
            message = parse_json(text)
            check_object("message", message)
            if message.get("type") != "subscribe":
                raise invalid("type", UNSUPPORTED_OPTION, "Expected subscribe")
            if message.get("channel") != self.name:
                raise invalid("channel", UNSUPPORTED_OPTION, f"Expected {self.name}")
            await self.subscribe(socket, message)
        except RefusalError:
            # The protocol has no error message, so a bad request goes unanswered.
            return

    async def close(self, _app):
        for socket in list(self.subscriptions):
            await socket.close()
