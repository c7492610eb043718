"""Runs each contender in turn, several times over, and prints medians and ratios. `scripts/bench` starts it."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median, quantiles

from replay import replaying

CID = "bafkreibm6jg3ux5qumhcn2b3flc3tyu6dmlb4xa7u5bf44yegnrjhc4yeq"
PEER = {
    "Schema": "peer",
    "ID": "12D3KooWM8sovaEGU1bmiWGWAzvs47DEcXKZZTuJnpQyVTkRs2Vn",
    "Addrs": ["/ip4/192.0.2.1/tcp/4001", "/ip4/192.0.2.1/udp/4001/quic-v1"],
    "Protocols": ["transport-bitswap"],
}
LEAST_SECONDS = 10
DATABASE_WORK = "First page of a book on PostgreSQL, 1,000,000 orders"
USERS_WORK = "A payment among 100,000 users"
GROWTH_WORK = "Growth"
PRICES_WORK = "Prices"
CONTENT_WORK = "Content"
FORMS = {
    "rate": "{:,.0f}/s",
    "time": "{:,.1f} µs",
    "total": "{:,.1f} ms",
    "memory": "{:.1f} MiB",
    "read": "{:,.0f} B",
    "requests": "{:.0f}",
}
Command = list[str]


@dataclass(frozen=True)
class Row:
    work: str
    ours: Command
    compared_with: str = ""
    theirs: Command | None = None
    # "rate" is better when higher; "time", "total", "memory", "read" and "requests" are better when lower.
    figure: str = "rate"
    target: float | None = None
    most_megabytes: int | None = None


@contextmanager
def serving(*command: str, **variables: str) -> Iterator[str]:
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | variables) as server:
        try:
            line = server.stdout.readline().strip() if server.stdout else ""
            yield line if line.startswith("http") else json.loads(line)["url"]
        finally:
            server.kill()


def rows(programs: argparse.Namespace, url: str, book: str, our_router: str, boxo_router: str) -> Iterator[Row]:
    def rust(name: str, path: str = "") -> Command:
        return [programs.rust, name, url + path]

    def python(name: str, path: str) -> Command:
        return [sys.executable, "benches/python.py", name, url + path]

    def node(name: str) -> Command:
        return ["node", "tests/interop/node/bench.js", name, url, CID]

    million, some, rate = "/history/1000000", "/history/200000", "/rate"
    for library, peer in [("serde_json", "serde"), ("sonic-rs", "sonic"), ("simd-json", "simd")]:
        theirs = rust(f"history-{peer}", million)
        yield Row("History lines, Rust", rust("history", million), f"{library}, `f64`", theirs, "rate", 1.25)
    for library, peer in [("sonic-rs", "sonic"), ("simd-json", "simd")]:
        yield Row("v3 orders", rust("orders"), f"{library}, text", rust(f"orders-{peer}"), "rate", 1.25)
    yield Row("v3 orders", rust("orders"), "`@0x/connect`", node("orders"), "rate", 200)
    yield Row("v3 orders", rust("orders"), "serde_json, `Value`", rust("orders-value"), "rate", 1.5)
    yield Row("Order hashes", rust("hashes"), "`@0x/order-utils`", node("hashes"), "rate", 50)
    merge, recover = ([programs.rust, name, book] for name in ["merge", "merge-secp"])
    yield Row("Merged book, 100,000 orders", merge, "libsecp256k1, one thread", recover, "rate", 1)
    yield Row("Providers", rust("providers"), "Helia", node("providers"), "rate", 10)
    yield Row("Providers", rust("providers"), "boxo", [programs.boxo, "count", url, CID], "rate", 2)
    yield Row(
        "Orders, 50 slow pages", rust("pages", "/slow"), "no prefetch", rust("pages-one-by-one", "/slow"), "rate", 3
    )
    yield Row("Small call, Rust", rust("call", rate), "reqwest", rust("call-reqwest", rate), "time", 1.1)
    for work, name, path, library, peer, least in [
        ("Small calls", "call", rate, "pyreqwest", "pyreqwest, msgspec", 1),
        ("Small calls", "call", rate, "aiohttp", "aiohttp, msgspec", None),
        ("Small calls", "call", rate, "httpx", "httpx, `json`", 3),
        ("Small calls, 100 at once", "calls", rate, "pyreqwest", "pyreqwest, msgspec", 1),
        ("Small calls, 100 at once", "calls", rate, "aiohttp", "aiohttp, msgspec", None),
        ("History to a DataFrame", "frame", million, "aiohttp", "aiohttp, `polars.read_ndjson`", 1.25),
        ("History columns", "columns", some, "httpx", "httpx, `json`", 3),
        ("History records", "records", some, "aiohttp", "aiohttp, msgspec", 1.25),
        ("History records", "records", some, "httpx", "httpx, `json`", 1),
    ]:
        yield Row(f"{work}, Python", python(name, path), peer, python(f"{name}-{library}", path), "rate", least)
    load = [programs.rust, "load"]
    yield Row("Routing server requests", [*load, our_router], "boxo", [*load, boxo_router], "rate", 2)
    longer = "Peak memory, 10× the stream"
    yield Row(f"{longer}, Rust", rust("history", million + "0"), "1×", rust("history", million), "memory", 1.1)
    yield Row(f"{longer}, Python", python("records", some + "0"), "1×", python("records", some), "memory", 1.1)
    for language, program, library, peer in [
        ("Kotlin", programs.kotlin, "okhttp", "OkHttp, Gson"),
        ("Swift", programs.swift, "urlsession", "URLSession, `JSONDecoder`"),
    ]:
        if shutil.which(program):
            ours, theirs = ([program, contender, url + some] for contender in ["walletwire", library])
            yield Row(f"History records, {language}", ours, peer, theirs)
    for work, name, size, target in [
        ("Cache first lookup", "cache-open", 100_000, 2),
        ("Cache query", "cache-query", 100_000, None),
        ("Cache indexing", "cache-index", 100_000, None),
        ("Journal open", "journal-open", 1_000, None),
        ("Journal query", "journal-query", 1_000, None),
    ]:
        larger, smaller = ([programs.rust, "storage", name, str(entries)] for entries in (size * 10, size))
        yield Row(f"{work}, {size * 10:,} entries", larger, f"{size:,}", smaller, "time", target)
    # The whole process, which first indexes the file and then looks rates up.
    yield Row(
        "Cache peak memory, 1,000,000 entries",
        [programs.rust, "storage", "cache-query", "1000000"],
        figure="memory",
        most_megabytes=16,
    )


def database_row(programs: argparse.Namespace, servers: ExitStack) -> Row:
    def first_pages(orders: str) -> Command:
        database = subprocess.check_output([programs.rust, "fill-database", orders], text=True).strip()
        url = servers.enter_context(serving(programs.relayer, "127.0.0.1:0", DATABASE_URL=database))
        return [programs.rust, "first-pages", url, orders]

    return Row(DATABASE_WORK, first_pages("1000000"), "100,000", first_pages("100000"), "time", 2)


def user_rows(programs: argparse.Namespace, servers: ExitStack) -> Iterator[Row]:
    wallet = servers.enter_context(serving(programs.rust, "wallet"))
    # In memory, like the one user's own files, so that waiting for the disk hides no difference.
    folder = servers.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm"))
    subprocess.check_call([programs.rust, "fill-users", wallet, folder, "100000"])
    among_many = [programs.rust, "pay-among-users", wallet, folder]
    alone = [programs.rust, "pay-alone", wallet]
    for figure, name in [("time", "time"), ("read", "bytes read"), ("memory", "peak memory")]:
        yield Row(f"{USERS_WORK}: {name}", among_many, "alone", alone, figure, 1.2)


def price_rows(servers: ExitStack) -> Iterator[Row]:
    program = [sys.executable, "benches/prices.py"]
    url = servers.enter_context(serving(*program, "serve"))
    for name in ["first", "later"]:
        ours = [*program, name, url]
        theirs = [*program, f"{name}-ccxt", url]
        for figure, title in [("requests", "requests"), ("total", "time")]:
            yield Row(f"{PRICES_WORK} of 50 assets, {name} refresh: {title}", ours, "ccxt", theirs, figure, 1)
    for name, order in [("value", "in any order"), ("ordered", "in time order")]:
        work = f"{PRICES_WORK} of 1,000,000 transfers, {order}"
        yield Row(work, [*program, name], "polars `join_asof`, floats", [*program, f"{name}-polars"], "total", 1)


def content_rows(programs: argparse.Namespace, servers: ExitStack) -> Iterator[Row]:
    folder = Path(servers.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm")))
    car = str(folder / "trees.car")
    trees = json.loads(subprocess.check_output(["node", "tests/interop/node/unixfs-trees.js", car, "bench"]))
    boxo = servers.enter_context(serving(programs.boxo, "gateway", car))
    cached = servers.enter_context(replaying(boxo, folder))

    def ours(job: str, tree: str, gateway: str) -> Command:
        return [programs.rust, "content", job, gateway, trees[tree]["root"]]

    def helia(tree: str, gateway: str) -> Command:
        return ["node", "benches/helia/fetch.js", tree, gateway, trees[tree]["root"]]

    peer = "`@helia/verified-fetch`"
    for name, gateway in (("cached", cached), ("from boxo", boxo)):
        large = ours("large", "large", gateway)
        work = f"{CONTENT_WORK} {name}, a file of 100 MB"
        yield Row(f"{work}: bytes", large, peer, helia("large", gateway), "rate", 3)
        yield Row(f"{work}: time", large, "SHA-256 alone", ours("hash", "large", gateway), "total", 2)
        yield Row(f"{work}: peak memory", large, figure="memory", most_megabytes=32)
        small = ours("collection", "collection", gateway)
        work = f"{CONTENT_WORK} {name}, 200 files of a sharded directory"
        yield Row(f"{work}: bytes", small, peer, helia("collection", gateway), "rate", 3)
        yield Row(f"{work}: requests", small, peer, helia("collection", gateway), "requests", 1)


def growth_rows(programs: argparse.Namespace, url: str, book: str, servers: ExitStack) -> Iterator[Row]:
    """Each job at ten times its usual size, beside that size."""
    folder = servers.enter_context(tempfile.TemporaryDirectory(dir="/dev/shm"))

    def fetching(name: str, larger: str, usual: str) -> list[Command]:
        return [[programs.rust, name, larger], [programs.rust, name, usual]]

    def on_files(job: str, usual: int) -> list[Command]:
        commands = []
        for size in [10 * usual, usual]:
            arguments = [job, str(size), f"{folder}/{job}-{size}"]
            subprocess.check_call([programs.rust, "prepare", *arguments])
            commands.append([programs.rust, "grow", *arguments])
        return commands

    def looking_up(name: str, usual: int) -> list[Command]:
        return [[programs.rust, "storage", name, str(size)] for size in [10 * usual, usual]]

    grows, stays = 12, 1.3
    history = f"{url}/history/100000"
    for work, usual, (ten_times, once), most_time, most_memory in [
        ("stream a history", "100,000 lines", fetching("history", history + "0", history), grows, stays),
        ("list orders", "5,000", fetching("listing", f"{url}/long", f"{url}/tenth"), grows, stays),
        ("merge a book", "10,000 orders", fetching("merge", book, f"{book}/tenth"), grows, grows),
        ("merge two routers", "10,000 peers", fetching("merged-providers", url, f"{url}/tenth"), grows, grows),
        ("sync a cache", "30 days of minutes", on_files("sync", 30), grows, stays),
        ("sync a cache with a hole in each day", "200 days", on_files("holes", 200), grows, grows),
        ("index a shuffled cache", "10,000 lines", on_files("shuffled", 10_000), grows, grows),
        ("index a cache and look each pair up", "100 pairs", on_files("pairs", 100), grows, grows),
        ("top ten pairs up", "30 days held", on_files("top-up", 30), stays, stays),
        ("open a cache and top ten pairs up", "30 days held", on_files("top-up-anew", 30), stays, stays),
        ("look a rate up", "100,000 records", looking_up("cache-query", 100_000), stays, stays),
        ("list one page of payments", "2,000 rows", on_files("list", 2_000), stays, stays),
    ]:
        yield Row(f"{GROWTH_WORK}, {work}: time", ten_times, usual, once, "total", most_time)
        yield Row(f"{GROWTH_WORK}, {work}: peak memory", ten_times, usual, once, "memory", most_memory)


def run(command: Command, figure: str) -> float:
    result = json.loads(subprocess.check_output(command))
    rate: float = result["count"] / result["seconds"]
    if figure == "memory":
        return float(result["peak_kib"] / 1024)
    if figure == "total":
        return float(result["seconds"] * 1e3)
    if figure == "requests":
        return float(result["requests"])
    if figure == "read":
        return float(result["bytes_read"] / result["count"])
    return rate if figure == "rate" else 1e6 / rate


def memory_target(row: Row, mebibytes: float) -> str:
    if not row.most_megabytes:
        return ""
    return f"≤ {row.most_megabytes} MB{'' if mebibytes * 2**20 <= row.most_megabytes * 1e6 else ', **missed**'}"


def compare(row: Row, rounds: int) -> list[str]:
    commands = [command for command in (row.ours, row.theirs) if command]
    runs: list[list[float]] = []
    # Quick work is the noisiest, and so gets more rounds. But each round of a top-up makes its cache larger.
    enough = time.monotonic() + (0 if row.work.startswith(GROWTH_WORK) else LEAST_SECONDS)
    while len(runs) < max(rounds, 2) or time.monotonic() < enough:
        runs.append([run(command, row.figure) for command in commands])
    form = FORMS[row.figure]
    ours, *theirs = (form.format(median(figures)) for figures in zip(*runs, strict=True))
    if not theirs:
        return [row.work, ours, "", "", "", memory_target(row, max(figures[0] for figures in runs))]
    # Each round's two runs are neighbours in time, so their ratio suffers least from a busy machine.
    ratios = [ours / theirs for ours, theirs in runs]
    (low, ratio, high), target = quantiles(ratios, method="inclusive"), ""
    if row.target:
        sign, met = ("≥", ratio >= row.target) if row.figure == "rate" else ("≤", ratio <= row.target)
        target = f"{sign} {row.target}×{'' if met else ', **missed**'}"
    return [row.work, ours, row.compared_with, *theirs, f"{ratio:.2f}× ({low:.2f}–{high:.2f})", target]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ["rust", "boxo", "kotlin", "swift", "relayer"]:
        parser.add_argument(f"--{name}", required=True)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", default="", help="measure only the work whose name contains this")
    options, peers = parser.parse_args(), json.dumps([PEER] * 3)
    with ExitStack() as servers:
        commands = [[options.rust, "serve"], [options.rust, "book"], [options.rust, "router", CID, peers]]
        commands.append([options.boxo, "serve", CID, peers])
        urls = [servers.enter_context(serving(*command)) for command in commands]
        print(
            "| Work | walletwire | Compared with | Theirs | Ratio (middle half) | Target |\n|---|---|---|---|---|---|"
        )
        for row in rows(options, *urls):
            if options.only.lower() in row.work.lower():
                print("|", " | ".join(compare(row, options.rounds)), "|", flush=True)
        if options.only.lower() in PRICES_WORK.lower():
            for row in price_rows(servers):
                print("|", " | ".join(compare(row, options.rounds)), "|", flush=True)
        if options.only.lower() in CONTENT_WORK.lower():
            for row in content_rows(options, servers):
                print("|", " | ".join(compare(row, options.rounds)), "|", flush=True)
        if options.only.lower() in GROWTH_WORK.lower():
            for row in growth_rows(options, urls[0], urls[1], servers):
                print("|", " | ".join(compare(row, options.rounds)), "|", flush=True)
        if options.only.lower() in USERS_WORK.lower():
            for row in user_rows(options, servers):
                print("|", " | ".join(compare(row, options.rounds)), "|", flush=True)
        if options.only.lower() in DATABASE_WORK.lower() and "DATABASE_URL" in os.environ:
            print("|", " | ".join(compare(database_row(options, servers), options.rounds)), "|", flush=True)


if __name__ == "__main__":
    main()
