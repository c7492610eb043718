"""A history cache costs in step with what is asked of it. Costs are counted in bytes read and written."""

import random
from contextlib import ExitStack
from datetime import datetime, timedelta, timezone
from decimal import Decimal

from children import child_running
from usage import bytes_moved_by, needs_linux
from wallet_app import fails_with

import walletwire as ww
from walletwire import blocking

pytestmark = needs_linux

START = datetime(2020, 1, 1, tzinfo=timezone.utc)
DAY = timedelta(days=1)
STEP = timedelta(minutes=15)
STEPS_A_DAY = DAY // STEP


class Steady(ww.CustomRateSource):
    def spot(self, pair):
        return ww.Spot(rate=Decimal(7), time=datetime.now(timezone.utc))

    def history(self, pair, start, end):
        steps = range((start - START) // STEP, (end - START) // STEP + 1)
        return [ww.RateRecord(pair=pair, time=START + step * STEP, rates={"typical": Decimal(7)}) for step in steps]


def line(pair, step):
    return f'{{"cp":"{pair}","time":{int((START + step * STEP).timestamp())},"rates":{{"typical":7}}}}\n'


def pairs(count):
    return [f"T{number}-USD" for number in range(count)]


def cache_of(path, lines):
    path.write_text("".join(lines))
    return blocking.HistoryCache(path, blocking.RateSource.custom("steady", Steady()))


def test_b9_a_top_up_costs_the_same_after_ten_times_the_days(tmp_path):
    def cost_after(days):
        steps_by_day = [range(day * STEPS_A_DAY + 1, (day + 1) * STEPS_A_DAY + 1) for day in range(days)]
        lines = [line(pair, step) for steps in steps_by_day for pair in pairs(10) for step in steps]
        cache = cache_of(tmp_path / str(days), lines)
        assert cache.rate_at("T0-USD", START + DAY)

        def top_up():
            for pair in pairs(10):
                assert cache.sync(pair, START + days * DAY, START + days * DAY) == STEPS_A_DAY

        return bytes_moved_by(top_up)

    assert cost_after(200) <= 1.3 * cost_after(20)


def test_b10_a_shuffled_file_is_indexed_in_linear_time_and_then_searched_at_once(tmp_path):
    def costs_of(count):
        lines = [line("T0-USD", step) for step in range(count)]
        random.Random(10).shuffle(lines)
        cache = cache_of(tmp_path / str(count), lines)

        def look_up():
            assert cache.rate_at("T0-USD", START + 5_000.5 * STEP).time == START + 5_000 * STEP

        return bytes_moved_by(look_up), bytes_moved_by(look_up)

    indexing, lookup = costs_of(10_000)
    indexing_ten_times_more, lookup_among_ten_times_more = costs_of(100_000)
    assert indexing_ten_times_more <= 12 * indexing
    assert lookup_among_ten_times_more <= 1.3 * lookup


def test_b10_a_file_that_is_one_huge_line_is_refused_unread(tmp_path):
    cache = cache_of(tmp_path / "rates", ['{"cp":"'])
    with open(tmp_path / "rates", "ab") as file:
        file.truncate(400_000_000)

    def look_up():
        with fails_with(ww.ErrorKind.STORAGE) as caught:
            cache.rate_at("T0-USD", START)
        assert "line 1" in str(caught.value)

    assert bytes_moved_by(look_up) < 20_000_000


KEEP_PRICING = """
    import sys, threading
    from datetime import datetime, timedelta, timezone
    from walletwire import blocking

    class Offline:
        def spot(self, pair):
            raise AssertionError

    times = [datetime(2020, 1, 1, tzinfo=timezone.utc) + timedelta(minutes=minute) for minute in range(300)]

    def keep_pricing():
        cache = blocking.HistoryCache(sys.argv[1], blocking.RateSource.custom("steady", Offline()))
        while all(cache.rates_at("T0-USD", times)):
            started.set()

    started = threading.Event()
    threads = [threading.Thread(target=keep_pricing, daemon=True) for _ in range(4)]
    for thread in threads:
        thread.start()
    started.wait()
    print("pricing")
    input()
    print(sum(thread.is_alive() for thread in threads))
"""


def test_b11_a_sync_gets_its_turn_among_readers_who_never_stop(tmp_path):
    cache = cache_of(tmp_path / "rates", [line("T0-USD", step) for step in range(STEPS_A_DAY + 1)])
    assert cache.rate_at("T0-USD", START)
    with ExitStack() as stack:
        readers = [stack.enter_context(child_running(KEEP_PRICING, tmp_path / "rates")) for _ in range(3)]
        assert [reader.hear() for reader in readers] == ["pricing"] * 3
        for day in range(1, 4):
            assert cache.sync("T0-USD", START + day * DAY, START + day * DAY) == STEPS_A_DAY
        for reader in readers:
            reader.tell()
            assert reader.hear() == "4"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["rates", "rates.index"]


def test_b18_ten_times_the_pairs_cost_ten_times_as_much_to_index_and_look_up(tmp_path):
    def cost_of(count):
        cache = cache_of(tmp_path / str(count), [line(pair, step) for pair in pairs(count) for step in range(20)])

        def look_each_up():
            assert all(cache.rate_at(pair, START + STEP) for pair in pairs(count))

        return bytes_moved_by(look_each_up)

    assert cost_of(1_000) <= 12 * cost_of(100)
