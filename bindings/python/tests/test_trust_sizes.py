"""What a call reads and keeps grows neither with what a stranger sends nor with the number of users."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest
from back_end import TERMS
from front import Reply
from memory_stores import VaultStore
from strangers import Stranger, quote_for

import walletwire as ww

KEYCHAIN_ITEM = 2_560
# Far more than honest grants and rows come to, and far less than the lies below.
SMALL = 100_000
MEGABYTE = 1_000_000

needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="it reads a process's counters from /proc")


def sign_up(back_end, count, grants=None):
    """Gives that many more users a budget each, and returns their names."""
    names = [f"user-{number}" for number in range(count)]
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda name: back_end.allow_budget(back_end.customer(name, grants)), names))
    return names


def pay_with_a_rotation(back_end, name, grants=None):
    back_end.expire_tokens()
    assert back_end.pay(back_end.customer(name, grants), "rent", journal=":memory:").paid


def bytes_read_from_files():
    counters = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counters["rchar"])


def keychain():
    def refuse_a_large_item(text):
        if len(text.encode()) > KEYCHAIN_ITEM:
            raise OSError("the stub received bad data")

    store = VaultStore()
    store.before_write = refuse_a_large_item
    return store


def test_t7_a_payees_manage_url_of_30_mb_is_not_kept(back_end, stranger):
    stranger.lies["token.manage"] = f"{stranger.url}/auth/token/{'x' * 30 * MEGABYTE}"
    back_end.front.on("POST", "/wallet/quotes$", lambda request: Reply.of(quote_for(request), 201))
    try:
        back_end.payer(back_end.client()).prepare("refund", stranger.address, **TERMS)
    except ww.WalletwireError as error:
        assert error.kind == "limit_exceeded"
    assert stranger.requests("POST", "/auth$")
    assert back_end.bytes_of_grants() < SMALL


@pytest.mark.parametrize(
    "field",
    [
        "token.manage",
        "token.value",
        "token.access",
        "continue.uri",
        "continue_token.value",
        "interact.redirect",
        "interact.finish",
        "document.authServer",
        "document.resourceServer",
    ],
)
@pytest.mark.parametrize("size", [3_000, 200_000])
def test_t7_nor_is_any_large_field_from_a_users_wallet(back_end, stranger, field, size):
    large = f"{stranger.url}/auth/token/{'x' * size}"
    is_list = field == "token.access"
    stranger.lies[field] = [{"type": "outgoing-payment", "actions": ["create", large]}] if is_list else large
    store = VaultStore()
    with suppress(ww.WalletwireError):
        if consent := back_end.client("mallory", stranger.address, store).request_budget(100, currency="USD"):
            consent.wait(1)
    assert stranger.requests("GET", "/me$")
    assert store.vault.largest_item() <= KEYCHAIN_ITEM
    assert store.vault.size() < SMALL


@pytest.mark.parametrize("field", ["incoming.id", "document.publicName"])
def test_t7_nor_does_a_payee_fill_the_journal_or_a_consent(back_end, stranger, field):
    stranger.lies[field] = f"{stranger.invoice}{'x' * 200_000}"
    back_end.front.on("POST", "/wallet/quotes$", lambda request: Reply.of(quote_for(request), 201))
    alice = back_end.customer("alice")
    payer = back_end.payer(alice)
    payer.reconcile()
    empty_journal = back_end.journal.stat().st_size
    with suppress(ww.WalletwireError):
        prepared = payer.prepare("gift", stranger.address, **TERMS)
        alice.finish_consent(back_end.ask_and_approve(payer, prepared))
        payer.confirm(prepared, wait=0)
    assert stranger.requests("GET", "/me$")
    assert back_end.bytes_of_grants() < SMALL
    assert back_end.journal.stat().st_size - empty_journal < SMALL


def test_t7_nor_does_a_payee_that_names_a_new_auth_server_each_time(back_end):
    store = VaultStore()
    client = back_end.client(grants=store)
    with Stranger() as payee:
        for number in range(40):
            payee.lies["document.authServer"] = f"{payee.url}/{number}/auth"
            client.create_incoming_payment(payee.address)
    assert store.vault.size() <= KEYCHAIN_ITEM


def test_t11_a_payment_reads_and_writes_no_more_of_an_apps_store_among_40_users(back_end):
    def traffic_of_a_payment(name):
        back_end.allow_budget(back_end.customer(name, store))
        counted = VaultStore(store.vault)
        pay_with_a_rotation(back_end, name, counted)
        return counted

    store = VaultStore()
    alone = traffic_of_a_payment("ann")
    sign_up(back_end, 40, store)
    among_many = traffic_of_a_payment("ben")
    assert among_many.bytes_read <= 1.2 * alone.bytes_read
    assert among_many.bytes_written <= 1.2 * alone.bytes_written


@needs_proc
def test_t11_nor_of_a_grants_file_among_150(back_end):
    def bytes_read_by_a_payment(name):
        back_end.allow_budget(back_end.customer(name))
        before = bytes_read_from_files()
        pay_with_a_rotation(back_end, name)
        return bytes_read_from_files() - before

    alone = bytes_read_by_a_payment("ann")
    sign_up(back_end, 150)
    assert bytes_read_by_a_payment("ben") <= 1.2 * alone


def test_t11_users_who_pay_at_once_while_the_file_grows_lose_no_budget(back_end):
    names = sign_up(back_end, 40)
    back_end.expire_tokens()
    with ThreadPoolExecutor(8) as threads:
        outcomes = list(threads.map(lambda name: back_end.pay(back_end.customer(name), f"rent-{name}"), names))
    assert all(outcome.paid for outcome in outcomes)
    assert back_end.wallet.payments() == len(names)


@needs_proc
def test_t12_many_tokens_that_expire_together_are_rotated_in_little_memory(back_end):
    names = sign_up(back_end, 150)
    back_end.expire_tokens()
    program = Path(__file__).with_name("budgets_at_once.py")
    command = [sys.executable, program, back_end.address, back_end.grants, *names]
    done = subprocess.run(command, input=back_end.wallet.key_pem(), capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) < 50 * MEGABYTE


@pytest.mark.parametrize("payments", [3, 20])
def test_t13_payments_with_consent_fit_a_keychains_items(back_end, payments):
    alice = back_end.customer("alice", keychain())
    for number in range(payments):
        assert back_end.pay_with_consent(alice, f"order-{number}", back_end.wallet.address("bob")).paid


def test_t13_so_do_many_budgets_and_their_rotations(back_end):
    alice = back_end.customer("alice", keychain())
    for amount in range(100, 108):
        back_end.allow_budget(alice, amount)
    back_end.expire_tokens()
    assert sorted(budget.limit for budget in alice.budgets()) == list(range(100, 108))


def test_t13_so_do_long_names_keys_and_addresses(back_end):
    store = keychain()
    alice = back_end.client("é" * 100, back_end.wallet.address("a" * 100), store)
    assert back_end.pay_with_consent(alice, "ü" * 100, back_end.wallet.address("b" * 100)).paid
    assert max(len(name) for name in store.vault.texts) <= 100


def test_t13_the_manual_gives_the_size_of_an_item():
    pages = (Path(__file__).parents[3] / "docs").rglob("*.md")
    assert any(f"{KEYCHAIN_ITEM:,} bytes" in page.read_text(encoding="utf-8") for page in pages)
