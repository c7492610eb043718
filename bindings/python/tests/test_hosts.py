"""The package where its users run it: under trio and anyio, and bundled into one program."""

import gc
import os
import subprocess
import sys
from datetime import datetime, timedelta, timezone
from decimal import Decimal

import anyio
import pytest
import trio

import walletwire as ww


def test_s1_a_script_bundled_by_pyinstaller_runs(tmp_path):
    script = """
from walletwire import blocking
sandbox = blocking.Sandbox.start()
print(len(blocking.RatesClient(sandbox.urls().rates).pairs()))
"""
    (tmp_path / "app.py").write_text(script)
    subprocess.run([sys.executable, "-m", "PyInstaller", "--log-level=ERROR", "app.py"], cwd=tmp_path, check=True)
    assert subprocess.check_output([tmp_path / "dist/app/app"], text=True).strip() == "2"


def test_s3_a_call_runs_under_trio(sandbox):
    source = ww.RateSource.bip171(ww.RatesClient(sandbox.urls().rates))
    assert trio.run(source.spot, "BTC/USD").rate > 0


@pytest.mark.parametrize("backend", ["asyncio", "trio"])
def test_s3_calls_at_once_streams_cancelling_and_the_apps_own_code_run_under_anyio(sandbox, backend):
    class Slow(ww.CustomRateSource):
        async def spot(self, pair):
            await anyio.sleep(0.01)
            loops.append(anyio.lowlevel.current_token())
            return ww.Spot(rate=Decimal(7), time=datetime.now(timezone.utc))

    async def main():
        client = ww.RatesClient(sandbox.urls().rates)
        counts = []

        async def count_pairs():
            counts.append(len(await client.pairs()))

        async def give_up():
            with anyio.move_on_after(0.02):
                await client.alert("XBTUSD", below=1)

        async with anyio.create_task_group() as tasks:
            # The first to wait is cancelled, and the others must still be woken.
            tasks.start_soon(give_up)
            for _ in range(200):
                tasks.start_soon(count_pairs)
        assert counts == [2] * 200
        start = datetime.now(timezone.utc) - timedelta(days=1)
        assert len([record async for record in client.history(["XBTUSD"], start=start)]) >= 1_440
        assert (await ww.RateFeed.failover([ww.RateSource.custom("ours", Slow())]).rate("BTC/USD")).rate == 7
        assert loops == [anyio.lowlevel.current_token()]

    loops = []
    anyio.run(main, backend=backend)


@pytest.mark.skipif(sys.platform != "linux", reason="it counts descriptors in /proc")
def test_a_trio_run_leaves_no_descriptor_behind():
    async def start_a_call():
        with pytest.raises(ww.WalletwireError):
            await ww.RateSource.kraken("http://127.0.0.1:1").spot("not a pair")

    def descriptors_after(runs):
        for _ in range(runs):
            trio.run(start_a_call)
        gc.collect()
        return len(os.listdir("/proc/self/fd"))

    # Those of earlier tests may close meanwhile.
    assert descriptors_after(1) + 10 > descriptors_after(50)
