"""What is dropped is freed. Each case runs in a process of its own, whose threads and descriptors are counted."""

import os
import textwrap
from pathlib import Path

import pytest
from children import child_running
from usage import needs_linux

pytestmark = needs_linux

APP = """
    import asyncio, gc, sys, weakref
    from datetime import datetime, timezone
    from decimal import Decimal
    import walletwire as ww
    from walletwire import blocking
    from usage import descriptors, settles_at, threads

    url = sys.argv[1]
    blocking.RatesClient(url).pairs()

    def spot():
        return ww.Spot(rate=Decimal(7), time=datetime.now(timezone.utc))

    def report_what_stays(work, may_stay=0):
        first_threads = threads()
        first_descriptors = descriptors()
        kept = work()
        more_threads = settles_at(threads, first_threads + may_stay) - first_threads
        # Up to 4 idle pairs of sockets are kept for blocking calls.
        more_descriptors = settles_at(descriptors, first_descriptors + 8) - first_descriptors
        is_freed = more_threads <= may_stay and more_descriptors <= 8
        print("freed" if is_freed else f"{more_threads} threads and {more_descriptors} descriptors stay")
"""


@pytest.fixture
def in_app(sandbox):
    def run(script):
        whole = textwrap.dedent(APP) + textwrap.dedent(script)
        environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent)}
        with child_running(whole, sandbox.urls().rates, env=environment) as app:
            return app.hear()

    return run


def test_b15_event_loops_that_are_dropped_unclosed_are_freed(in_app):
    script = """
        def work():
            client = ww.RatesClient(url)
            for _ in range(100):
                asyncio.new_event_loop().run_until_complete(client.pairs())
            return client

        report_what_stays(work)
    """
    assert in_app(script) == "freed"


@pytest.mark.parametrize(
    "make_and_use",
    [
        "blocking.RatesClient(url, auth=ww.Auth.from_provider(self.token)); self.client.pairs()",
        "blocking.RateFeed.failover([blocking.RateSource.custom('own', self)]); self.client.rate('BTC/USD')",
    ],
)
def test_b15_objects_that_gave_their_client_their_own_method_are_freed(in_app, make_and_use):
    script = f"""
        class Service:
            def __init__(self):
                self.client = {make_and_use}

            def token(self):
                return "a token"

            def spot(self, pair):
                return spot()

        def work():
            for _ in range(100):
                Service()

        report_what_stays(work)
    """
    assert in_app(script) == "freed"


def test_an_apps_object_lasts_for_as_long_as_anything_made_from_its_client(in_app):
    script = """
        class Service:
            def __init__(self):
                self.helper = blocking.RatesClient(url)
                self.source = blocking.RateSource.custom("own", self)

            def spot(self, pair):
                self.helper.pairs()
                return spot()

        feed = blocking.RateFeed.failover([Service().source])
        gc.collect()
        print(feed.rate("BTC/USD").rate)
    """
    assert in_app(script) == "7"


@pytest.mark.parametrize("kind_of_method", ["async def", "def"])
def test_b15_500_pairs_from_an_apps_source_leave_no_threads_behind(in_app, kind_of_method):
    script = f"""
        import time

        class Source:
            {kind_of_method} spot(self, pair):
                {"await asyncio.sleep(1)" if kind_of_method == "async def" else "time.sleep(1)"}
                return spot()

        async def price_all():
            feed = ww.RateFeed.failover([ww.RateSource.custom("own", Source())], source_timeout=60)
            await asyncio.gather(*(feed.rate(f"T{{number}}/USD") for number in range(500)))
            return feed

        # One thread serves the source for as long as the feed lives, and two workers wait.
        report_what_stays(lambda: asyncio.run(price_all()), may_stay=3)
    """
    assert in_app(script) == "freed"
