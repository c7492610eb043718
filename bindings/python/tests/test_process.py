"""Blocking calls, signals, forks and exit; most need a process of their own."""

import asyncio
import contextlib
import os
import signal
import subprocess
import sys
import textwrap
import time
from datetime import datetime, timezone

import pytest

import walletwire as ww
from walletwire import blocking

START = datetime(2024, 1, 1, tzinfo=timezone.utc)
on_unix = pytest.mark.skipif(os.name != "posix", reason="it needs fork or Unix's signals")
PRELUDE = """
import asyncio, os, sys, threading, time
from datetime import datetime, timezone
import walletwire as ww
from walletwire import blocking
url, start = sys.argv[1], datetime(2024, 1, 1, tzinfo=timezone.utc)
"""


def start(sandbox, script, before_import=""):
    script = textwrap.dedent(before_import) + PRELUDE + textwrap.dedent(script)
    command = [sys.executable, "-W", "ignore", "-c", script, sandbox.urls().rates]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def finish(child):
    with child:
        try:
            output, errors = child.communicate(timeout=60)
        finally:
            child.kill()
    assert (child.returncode, errors) == (0, "")
    return output.split()


def wait_for_open_requests(sandbox, count):
    deadline = time.monotonic() + 60
    while sandbox.open_requests() != count:
        assert time.monotonic() < deadline
        time.sleep(0.005)


async def test_blocking_calls_work_inside_a_running_loop(sandbox):
    rates = blocking.RatesClient(sandbox.urls().rates)
    assert rates.info(["XBTUSD"]) == await ww.RatesClient(sandbox.urls().rates).info(["XBTUSD"])
    history = rates.history(["XBTUSD"], START)
    assert next(history).time == START
    for _ in history:
        break
    wait_for_open_requests(sandbox, 0)
    payer = blocking.Payer(blocking.PaymentsClient(sandbox.urls().payments), ":memory:")
    assert payer.pay("k", sandbox.demo().invoice, "alice", currency="USD", max_source_amount=10).proven


async def test_a_timed_out_anext_loses_nothing(sandbox):
    sandbox.inject("delay=300")
    with ww.RatesClient(sandbox.urls().rates).history(["XBTUSD"], START) as history:
        with pytest.raises(asyncio.TimeoutError):
            await asyncio.wait_for(anext(history), 0.05)
        assert (await anext(history)).time == START


@on_unix
@pytest.mark.parametrize("call", ["blocking.RatesClient(url).pairs()", "asyncio.run(ww.RatesClient(url).pairs())"])
def test_ctrl_c_interrupts_a_call_and_closes_its_connection(sandbox, call):
    sandbox.inject("delay=600000")
    script = f"""
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            {call}
        except KeyboardInterrupt:
            print("interrupted", len(blocking.RatesClient(url).pairs()))
            time.sleep(1)
    """
    child = start(sandbox, script)
    wait_for_open_requests(sandbox, 1)
    child.send_signal(signal.SIGINT)
    wait_for_open_requests(sandbox, 0)
    assert child.poll() is None
    assert finish(child) == ["interrupted", "2"]


@on_unix
def test_after_a_fork_it_works_or_fails_at_once(sandbox):
    script = """
        rates = blocking.RatesClient(url)
        def in_a_child(call):
            if os.fork() == 0:
                try:
                    print(bool(call()))
                except ww.WalletwireError as error:
                    print(error.kind)
                sys.exit()
            os.wait()
        in_a_child(rates.pairs)
        history = rates.history(["XBTUSD"], start)
        next(history)
        in_a_child(rates.pairs)
        in_a_child(lambda: list(history))
        print(len(rates.pairs()))
    """
    assert finish(start(sandbox, script)) == ["True", "unsupported", "unsupported", "2"]


def test_exit_is_clean_with_streams_and_calls_open(sandbox):
    script = """
        history = blocking.RatesClient(url).history(["XBTUSD"], start)
        next(history)
        own = blocking.Sandbox.start()
        threading.Thread(target=lambda: blocking.RatesClient(url).alert("XBTUSD", below=1), daemon=True).start()
        async def leave_open():
            global updates
            updates = ww.RatesClient(url).watch("XBTUSD")
            await anext(updates)
            asyncio.ensure_future(anext(updates))
            await asyncio.sleep(0.1)
        asyncio.run(leave_open())
        print("done")
    """
    assert finish(start(sandbox, script)) == ["done"]


@on_unix
@pytest.mark.parametrize(
    "call", ["rates.pairs()", "blocking.RatesClient(url, config).pairs()", "ww.Auth.bearer('a')", "next(history)"]
)
def test_an_exception_from_a_signal_handler_always_arrives(sandbox, call):
    script = f"""
        import random, signal
        def interrupt(*_):
            raise TimeoutError
        signal.signal(signal.SIGALRM, interrupt)
        config = ww.HttpConfig()
        rates, moments = blocking.RatesClient(url, config), random.Random(1)
        for _ in range(300):
            history = rates.history(["XBTUSD"], start)
            try:
                signal.setitimer(signal.ITIMER_REAL, moments.uniform(0.0001, 0.01))
                while True:
                    {call}
            except TimeoutError:
                pass
        print(len(rates.pairs()))
    """
    assert finish(start(sandbox, script)) == ["2"]


@pytest.mark.parametrize("patch_first", [True, False])
def test_under_eventlet_a_call_waits_on_the_hub_and_never_sleeps_it_out(sandbox, patch_first):
    patch = "import eventlet; eventlet.monkey_patch()"
    script = f"""
        {"" if patch_first else patch}
        from eventlet.hubs import get_hub, timer
        rates, expired = blocking.RatesClient(url), []
        fire = timer.Timer.__call__
        timer.Timer.__call__ = lambda self: (self.seconds > 0.1 and expired.append(self), fire(self))
        waiting = eventlet.spawn(rates.alert, "XBTUSD", below=1)
        eventlet.sleep(0)
        print(sum(eventlet.GreenPool().imap(lambda _: len(rates.pairs()), range(5))), waiting.dead)
        waiting.kill()
        expired.clear()
        print(len([rates.pairs() for _ in range(30)]), len(expired) < 15)
    """
    assert finish(start(sandbox, script, patch if patch_first else "")) == ["10", "False", "30", "True"]


def test_calls_work_in_exit_handlers_whenever_they_were_registered(sandbox):
    handlers = """
        import atexit
        atexit.register(lambda: print(len(blocking.RatesClient(url).pairs())))
        atexit.register(lambda: print(len(asyncio.run(ww.RatesClient(url).pairs()))))
    """
    assert finish(start(sandbox, "blocking.RatesClient(url).pairs()", handlers)) == ["2", "2"]


def test_a_loop_that_cannot_watch_a_socket_is_woken_too(sandbox):
    class AsOnWindows(asyncio.SelectorEventLoop):
        def add_reader(self, *_):
            raise NotImplementedError

    async def many_calls():
        rates = ww.RatesClient(sandbox.urls().rates)
        return await asyncio.wait_for(asyncio.gather(*(rates.pairs() for _ in range(50))), 60)

    with contextlib.closing(AsOnWindows()) as loop:
        assert [len(pairs) for pairs in loop.run_until_complete(many_calls())] == [2] * 50


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="it counts descriptors as Linux lists them")
def test_loops_and_threads_that_have_ended_keep_no_descriptors(sandbox):
    script = """
        rates = ww.RatesClient(url)
        def open_after(rounds):
            for _ in range(rounds):
                asyncio.run(rates.pairs())
                thread = threading.Thread(target=blocking.RatesClient.pairs, args=(rates,))
                thread.start(), thread.join()
            return len(os.listdir("/proc/self/fd"))
        before = open_after(3)
        print(open_after(50) - before < 10)
    """
    assert finish(start(sandbox, script)) == ["True"]


def test_the_tour_runs():
    tour = subprocess.run([sys.executable, "-m", "walletwire"], capture_output=True, text=True, check=True)
    assert "60 signed asks" in tour.stdout and "10.40 USD: EXECUTED, proven: True" in tour.stdout
