"""Ages and waits follow the time that has passed, however the device's clock is set and however long it sleeps."""

import textwrap

import pytest
from children import child_running
from front import Host, Reply

DEVICE = """
    import ctypes, os, pickle, sys, threading, time
    from datetime import datetime, timezone
    from decimal import Decimal
    import walletwire as ww
    from walletwire import blocking

    shim = ctypes.CDLL(os.environ["LD_PRELOAD"])
    clock_error = ctypes.c_long.in_dll(shim, "clock_error_in_seconds")
    asleep = ctypes.c_long.in_dll(shim, "seconds_asleep")

    class OneRate:
        has_answered = False

        def spot(self, pair):
            if self.has_answered:
                raise OSError("offline")
            self.has_answered = True
            return ww.Spot(rate=Decimal(50_000), time=datetime.fromtimestamp(time.time(), timezone.utc))

    def new_feed():
        return blocking.RateFeed.failover([blocking.RateSource.custom("one", OneRate())], max_age=60)

    def can_pay_with(rate):
        try:
            return rate.to_satoshis(50, ww.Rounding.UP) == 100_000
        except ww.WalletwireError:
            return False
"""


@pytest.fixture
def on_device(settable_clock):
    """Runs a script on a device whose clock it can set, and gives the first line that it prints."""

    def run(script, *arguments):
        whole = textwrap.dedent(DEVICE) + textwrap.dedent(script)
        with child_running(whole, *arguments, env=settable_clock) as device:
            return device.hear()

    return run


@pytest.mark.parametrize(
    "rate",
    [
        "held",
        "pickle.loads(pickle.dumps(held))",
        "ww.FeedRate.from_json(held.to_json())",
        "feed.last('BTC/USD')",
        "feed.rate('BTC/USD')",
    ],
)
def test_b14_a_stale_rate_stays_stale_when_the_clock_is_set_back(on_device, rate):
    script = f"""
        feed = new_feed()
        held = feed.rate("BTC/USD")
        asleep.value = 70
        clock_error.value = -30
        print(can_pay_with({rate}), 70 <= {rate}.age().total_seconds() < 100)
    """
    assert on_device(script) == "False True"


def test_b14_a_fresh_rate_stays_fresh_when_a_fast_clock_is_put_right(on_device):
    script = """
        clock_error.value = 3_600
        feed = new_feed()
        held = feed.rate("BTC/USD")
        clock_error.value = 0
        again = feed.rate("BTC/USD")
        print(can_pay_with(held), can_pay_with(again), abs(again.time.timestamp() - time.time()) < 30)
    """
    assert on_device(script) == "True True True"


def test_a_rate_from_an_earlier_run_ages_from_when_it_was_restored(on_device):
    stored = on_device("print(new_feed().rate('BTC/USD').to_json())")
    script = """
        feed = new_feed()
        rate = ww.FeedRate.from_json(sys.argv[1])
        feed.restore(rate)
        is_unchanged = feed.last("BTC/USD") == rate
        asleep.value = 70
        clock_error.value = -50
        print(is_unchanged, can_pay_with(feed.last("BTC/USD")))
    """
    assert on_device(script, stored) == "True False"


def test_a_restored_rate_that_the_feed_falls_back_on_stays_stale_when_the_clock_is_set_back(on_device):
    stored = on_device("print(new_feed().rate('BTC/USD').to_json())")
    script = """
        OneRate.has_answered = True
        feed = new_feed()
        feed.restore(ww.FeedRate.from_json(sys.argv[1]))
        held = feed.rate("BTC/USD")
        asleep.value = 70
        clock_error.value = -50
        print(can_pay_with(held))
    """
    assert on_device(script, stored) == "False"


def test_a_rate_that_was_seen_to_be_stale_after_a_leap_stays_stale_when_the_leap_is_undone(on_device):
    script = """
        held = new_feed().rate("BTC/USD")
        clock_error.value = 3_600
        after_the_leap = can_pay_with(held)
        clock_error.value = 0
        print(after_the_leap, can_pay_with(held))
    """
    assert on_device(script) == "False False"


def test_a_clock_that_leaps_forward_may_be_a_paused_machine_and_so_ages_a_rate(on_device):
    script = """
        held = new_feed().rate("BTC/USD")
        clock_error.value = 3_600
        print(can_pay_with(held))
    """
    assert on_device(script) == "False"


def test_a_routers_answer_is_not_kept_longer_when_the_clock_is_set_back(on_device):
    script = """
        router = blocking.RoutingClient(sys.argv[1])
        list(router.providers("bafkqaaa"))
        asleep.value = 70
        clock_error.value = -30
        print(list(router.providers("bafkqaaa")))
    """
    with Host() as host:
        host.on("GET", "", lambda request: Reply.of({"Providers": []}).with_header("cache-control", "max-age=60"))
        assert on_device(script, host.url) == "[]"
        assert len(host.requests()) == 2


def test_a_wait_that_the_device_slept_through_is_over(on_device):
    script = """
        client = blocking.RatesClient(sys.argv[1], ww.HttpConfig(timeout=3_600))
        threading.Timer(1, setattr, [asleep, "value", 600]).start()
        print(client.pairs())
    """
    with Host() as host:
        host.on("GET", "", lambda request: Reply())
        host.on("GET", "", lambda request: Reply(429, {"retry-after": "600"}), times=1)
        assert on_device(script, host.url) == "[]"
