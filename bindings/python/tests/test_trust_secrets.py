"""No token reaches an error or a log, whatever a store, a signer or a server puts in its own words."""

import base64
import dataclasses
import logging
import traceback

import pytest
from front import Reply
from memory_stores import VaultStore

import walletwire as ww

# A piece of a token this long counts as the token.
TELLING_LENGTH = 12

ECHOES = {
    "plain": lambda data: data.decode(),
    "repr": repr,
    "hex": bytes.hex,
    "base64": lambda data: base64.b64encode(data).decode(),
    "decimal": lambda data: str(list(data)),
}
each_echo = pytest.mark.parametrize("echo", [*ECHOES, "cut short"])


def echoed(how, data, token):
    """The part of `data` around the token, as somebody's error message might quote it."""
    start = data.find(token.encode())
    if how == "cut short":
        return data[max(start - 20, 0) : start + 24].decode() + "..."
    return ECHOES[how](data[max(start - 20, 0) : start + 60])


def traces_of(token):
    """Each telling piece of the token, in each encoding."""
    for start in range(len(token) - TELLING_LENGTH + 1):
        piece = token[start : start + TELLING_LENGTH].encode()
        yield piece.decode()
        yield piece.hex()
        yield base64.b64encode(piece).decode()
        yield str(list(piece)).strip("[]")


def all_that_shows(error):
    fields = [repr(getattr(error, name)) for name in ["refusal", "argument", "field", "payment_key"]]
    return "\n".join([repr(error), *traceback.format_exception(error), *fields])


def assert_no_token_in(text, back_end):
    tokens = back_end.tokens().by_token
    assert tokens
    assert [trace for token in tokens for trace in traces_of(token) if trace in text] == [], text


def newest_token(back_end):
    issues = [exchange for exchange in back_end.front.exchanges("POST", "/auth/(continue|token)/") if exchange.reply]
    return issues[-1].reply.json()["access_token"]["value"]


@pytest.fixture(autouse=True)
def log_everything(caplog):
    caplog.set_level(logging.DEBUG, "walletwire")


@each_echo
@pytest.mark.parametrize("thrown", ["its own exception", "our error"])
def test_t10_a_store_that_quotes_its_text_leaks_no_token(back_end, caplog, echo, thrown):
    store = VaultStore()
    alice = back_end.allow_budget(back_end.customer("alice", store))
    token = newest_token(back_end)

    def refuse(text):
        words = f"INSERT failed [parameters: {echoed(echo, text.encode(), token)}]"
        raise ww.WalletwireError(kind="storage", message=words) if thrown == "our error" else RuntimeError(words)

    store.before_write = refuse
    back_end.expire_tokens()
    with pytest.raises(ww.WalletwireError) as caught:
        back_end.pay(alice, "rent")
    assert caught.value.kind == "storage"
    assert_no_token_in(all_that_shows(caught.value) + caplog.text, back_end)


def test_t10_nor_does_one_that_quotes_all_that_it_holds_when_it_is_read(back_end, caplog):
    class UnreadableStore(VaultStore):
        def get(self, name):
            raise ValueError(f"cannot decode {self.vault.texts}")

    store = VaultStore()
    back_end.allow_budget(back_end.customer("alice", store))
    with pytest.raises(ww.WalletwireError) as caught:
        back_end.customer("alice", UnreadableStore(store.vault)).budgets()
    assert_no_token_in(all_that_shows(caught.value) + caplog.text, back_end)


def test_t10_nor_does_one_that_returns_its_text_as_a_wrong_type(back_end, caplog):
    class BytesStore(VaultStore):
        def get(self, name):
            text = super().get(name)
            return text and text.encode()

    store = VaultStore()
    back_end.allow_budget(back_end.customer("alice", store))
    with pytest.raises(ww.WalletwireError) as caught:
        back_end.customer("alice", BytesStore(store.vault)).budgets()
    assert_no_token_in(all_that_shows(caught.value) + caplog.text, back_end)


@each_echo
def test_t10_nor_does_a_signer_that_quotes_its_message(back_end, caplog, echo):
    device = ww.DemoWallet("device")
    back_end.wallet.add_key("shop", "device", device.ed25519_public_key())
    back_end.key = ww.SigningKey.from_signer(device.sign_ed25519, key_id="device")
    back_end.allow_budget(back_end.customer("alice"))
    token = newest_token(back_end)

    def refuse(message):
        raise RuntimeError(f"could not sign {echoed(echo, message, token)}")

    back_end.key = ww.SigningKey.from_signer(refuse, key_id="device")
    with pytest.raises(ww.WalletwireError) as caught:
        list(back_end.customer("alice").outgoing_payments())
    assert caught.value.kind == "app"
    assert_no_token_in(all_that_shows(caught.value) + caplog.text, back_end)


def refusal_that_quotes(request, echo):
    words = echoed(echo, request.headers["authorization"].encode(), request.token)
    return Reply.of({"error": {"code": "400", "description": f"bad header {words}"}}, 400)


@each_echo
def test_t10_nor_does_a_server_that_quotes_our_header(back_end, caplog, echo):
    alice = back_end.allow_budget(back_end.customer("alice"))
    back_end.front.on("GET", "/outgoing-payments", lambda request: refusal_that_quotes(request, echo))
    with pytest.raises(ww.WalletwireError) as caught:
        list(alice.outgoing_payments())
    assert_no_token_in(all_that_shows(caught.value) + caplog.text, back_end)


@each_echo
def test_t10_nor_is_a_refusal_that_quotes_it_kept_in_the_journal(back_end, caplog, echo):
    alice = back_end.allow_budget(back_end.customer("alice"))
    back_end.front.on("POST", "/outgoing-payments$", lambda request: refusal_that_quotes(request, echo))
    outcome = back_end.pay(alice, "rent")
    assert outcome.state is ww.OpenPaymentsState.FAILED
    assert_no_token_in(repr(outcome) + back_end.journal.read_text("latin-1") + caplog.text, back_end)


def test_t10_nor_does_a_new_token_in_a_field_of_the_wrong_shape(back_end, caplog):
    issued = []

    def flatten(reply):
        issued.append(reply.json()["access_token"]["value"])
        return reply.with_fields(access_token=issued[-1])

    back_end.front.rewrite("POST", "/auth$", flatten)
    with pytest.raises(ww.WalletwireError) as caught:
        back_end.client().create_invoice(1, currency="USD")
    shown = all_that_shows(caught.value) + caplog.text
    assert [trace for trace in traces_of(issued[0]) if trace in shown] == []


@each_echo
def test_t10_nor_is_a_reason_for_a_cancellation_that_quotes_it(back_end, echo):
    alice = back_end.allow_budget(back_end.customer("alice"))
    back_end.wallet.set_operator("cancel")

    def quote_token(request):
        words = echoed(echo, request.headers["authorization"].encode(), request.token)
        reply = back_end.front.forward(request)
        quoting = reply.with_fields(metadata=reply.json()["metadata"] | {"cancellationReason": words})
        return dataclasses.replace(
            quoting, body=quoting.body.replace(request.token[:9].encode(), escaped(request.token))
        )

    def escaped(token):
        return f"{token[:8]}\\u002d".encode()

    back_end.front.on("GET", "/outgoing-payments/", quote_token)
    outcome = back_end.pay(alice, "rent")
    assert "[redacted]" in outcome.refusal_reason
    assert_no_token_in(repr(outcome) + back_end.journal.read_text("latin-1"), back_end)
