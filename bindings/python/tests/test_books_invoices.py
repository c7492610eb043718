"""One key is one invoice."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from children import child_running
from front import DROP, Reply
from fronted_wallet import INCOMING_LIST, INCOMING_PAYMENTS
from wallet_app import App, fails_with

from walletwire import ErrorKind

# It knows nothing that this process has learnt.
ANOTHER_PROCESS = """
    import sys
    import walletwire as ww
    from walletwire import blocking

    address, pem, proxy, key = sys.argv[1:]
    signing_key = ww.SigningKey.from_pem(pem, key_id="sandbox")
    client = blocking.OpenPaymentsClient(address, signing_key, ww.HttpConfig(proxy=proxy), grants=":memory:")
    print(client.create_invoice(10, currency="USD", key=key).id)
"""


def in_another_process(app, key):
    return child_running(ANOTHER_PROCESS, app.wallet.address("alice"), app.wallet.key_pem, app.front.url, key)


def invoice(app, key, amount=10, **options):
    return app.client.create_invoice(amount, currency="USD", key=key, **options)


def payable(app):
    return [payment.id for payment in app.client.incoming_payments() if not payment.completed]


def test_a_key_gives_its_invoice_again_even_once_that_is_paid(wallet):
    shop = App(wallet, name="shop")
    first = invoice(shop, "order-1")
    assert App(wallet).pay_with_consent("k", to=first.id).paid
    again = invoice(App(wallet, name="shop"), "order-1", amount="10.00")
    assert (again.id, again.completed) == (first.id, True)
    assert invoice(shop, "order-2").id != first.id


def test_an_invoice_with_no_amount_takes_any(wallet):
    shop = App(wallet, name="shop")
    gift = shop.client.create_invoice(currency="USD")
    assert gift.incoming_amount is None
    assert App(wallet).pay_with_consent("k", 7, to=gift.id).paid
    assert shop.client.income().total == 7


@pytest.mark.parametrize("other", [{"amount": 11}, {"amount": None}, {"description": "x"}, {"metadata": {"a": "b"}}])
def test_other_terms_under_a_key_are_a_conflict(app, other):
    first = invoice(app, "order")
    with fails_with(ErrorKind.CONFLICT):
        invoice(app, "order", **other)
    assert payable(app) == [first.id]


def test_two_users_of_one_wallet_have_their_own_keys(app):
    users = [App(app.wallet, user=name, user_wallet=app.wallet.address("shop")) for name in ["ann", "ben"]]
    assert invoice(users[0], "order").id != invoice(users[1], "order").id


def test_an_old_key_is_found_by_a_new_process_and_a_new_key_reads_only_the_top_of_the_list(app):
    first = invoice(app, "first")
    for number in range(130):
        invoice(app, f"filler-{number}")
    with in_another_process(app, "first") as child:
        assert child.hear() == first.id
    with in_another_process(app, "theirs") as child:
        theirs = child.hear()

    app.front.log.clear()
    invoice(app, "new")
    assert [request.method for request in app.front.requests("*", "/incoming-payments")] == ["GET", "POST", "GET"]
    assert invoice(app, "theirs").id == theirs
    assert invoice(app, "first").id == first.id


def test_calls_at_once_make_one_invoice(app):
    with ThreadPoolExecutor(8) as threads:
        urls = set(threads.map(lambda _: invoice(App(app.wallet), "order").id, range(8)))
    assert [payment.id for payment in app.client.incoming_payments()] == list(urls)


def test_two_processes_that_both_find_nothing_agree_on_one_invoice(app):
    both_have_searched = threading.Barrier(2, timeout=60)
    one_at_a_time = threading.Lock()

    def post_together(request):
        both_have_searched.wait()
        with one_at_a_time:
            return app.front.forward(request)

    app.front.on("POST", INCOMING_PAYMENTS, post_together)
    with in_another_process(app, "order") as first, in_another_process(app, "order") as second:
        urls = {first.hear(), second.hear()}
    assert len(list(app.client.incoming_payments())) == 2
    assert payable(app) == list(urls)


def test_a_request_that_arrives_late_does_not_change_the_keys_invoice(app):
    delayed = []
    app.front.on("POST", INCOMING_PAYMENTS, lambda request: delayed.append(request) or DROP, times=1)
    first = invoice(app, "order")
    assert app.front.forward(delayed[0]).status == 201
    assert invoice(app, "order").id == first.id
    assert payable(app) == [first.id]


def test_a_key_is_found_after_the_wallets_clock_was_set_back(app):
    for number in range(30):
        invoice(app, f"filler-{number}")
    app.wallet.controls.set_clock_back(timedelta(minutes=5))
    first = invoice(app, "order")
    assert invoice(app, "order").id == first.id


def test_a_key_is_found_while_the_list_does_not_show_its_invoice_yet(app):
    app.front.rewrite("GET", INCOMING_LIST, lambda reply: reply.with_fields(result=[]))
    assert invoice(app, "order").id == invoice(app, "order").id


def test_no_keyed_invoice_is_made_while_the_list_cannot_be_read(app):
    rule = app.front.on("GET", INCOMING_LIST, lambda request: Reply(503))
    with fails_with(ErrorKind.REFUSED):
        invoice(app, "order")
    app.front.remove(rule)
    assert payable(app) == []


def test_a_key_is_free_again_once_the_wallet_has_deleted_its_unpaid_invoice(app):
    first = invoice(app, "order", expires_in=60)
    app.wallet.pass_time(timedelta(minutes=2))
    assert payable(app) == []
    assert invoice(app, "order", expires_in=60).id != first.id


@pytest.mark.parametrize(
    ("argument", "options"),
    [
        ("key", {"key": ""}),
        ("amount", {"amount": 0}),
        ("metadata", {"metadata": {"7": "a"}}),
        ("metadata", {"metadata": {"walletwire": "a"}}),
        ("metadata", {"metadata": {"description": "a"}, "description": "b"}),
    ],
)
def test_a_bad_argument_is_named(app, argument, options):
    with fails_with(ErrorKind.INVALID_ARGUMENT) as caught:
        app.client.create_invoice(currency="USD", **options)
    assert caught.value.argument == argument
