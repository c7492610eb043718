"""Writes a starting corpus for each fuzz target, mostly from the test vectors."""

import base64
import json
import os
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
LINES = (
    '{"cp":"a", "time": 60.5, "rates": {"typical": 1349.33, "high": 1.3e3}}\n{"cp":"a","time":120,"rates":{},"x":[1]}\n'
)
INDEX = '{"version":1,"source":"kraken","records":1,"appending":true,"ranges":[{"cp":"a","from":0,"to":200}]}'
INDEX_2 = (
    '{"version":2,"source":"kraken","records":2,"appending":false,"digest":0,"length":0,"pairs":[{"cp":"a","ranges":'
    '[{"from":60.5,"until":120,"step":60,"offered":0,"uneven":false,"provisional":false}]}],'
    '"runs":[{"cp":"a","from":60.5,"to":120,"start":0,"end":113,"sorted":true}]}'
)
INDEX_3 = INDEX_2.replace('"version":2', '"version":3') + (
    '\n{"pair":{"cp":"a","ranges":[]},"runs":[{"cp":"a","from":60.5,"to":120,"start":0,"end":113,"sorted":false}],'
    '"records":2,"appending":true,"digest":0,"length":113}\n{"runs":[],"rec'
)
STORED = HERE.parent / "tests" / "stored"
PEER = (
    '{"Schema":"peer","ID":"QmWQXanX7V5BEz4SB4XQ42B534bfGkM3jsamcfBZ5zny91","Addrs":["/ip4/192.0.2.1/tcp/1",null],'
    '"Protocols":["0x0900"],"transport-graphsync-filecoinv1":"kBKhaFBpZWNlQ0lE2CpFAAFVAAA="}'
)


def vectors(name: str) -> Any:
    return json.loads((HERE.parent / "tests" / "vectors" / f"{name}.json").read_text())


def open_payments_texts() -> list[str]:
    replies = [exchange["response"].get("body") for exchange in vectors("rafiki-exchanges")["exchanges"]]
    intervals = {case["interval"] for case in vectors("budget-intervals")["cases"]}
    typed = [
        "$wallet.example/alice",
        "https://pay.example/?receiver=https%3A%2F%2Fwallet.example%2Fincoming-payments%2F1&merchantDescription=a",
        "app:/consent?hash=a%2Bb&interact_ref=c&result=grant_rejected",
        '{"value":"1050","assetCode":"USD","assetScale":2}',
    ]
    return [json.dumps(reply) for reply in replies if reply] + sorted(intervals) + typed


def journal_rows(path: Path) -> list[str]:
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as journal:
        return [text for (text,) in journal.execute("SELECT entry FROM payments")]


def order_pages() -> list[str]:
    records = [{"order": case["order"], "metaData": {"orderHash": case["hash"]}} for case in vectors("orders")["v3"]]
    pages = [{"total": 1, "page": 1, "perPage": 1, "records": [record]} for record in records]
    return [json.dumps(page, separators=(",", ":")) for page in [*pages, {"bids": pages[0], "asks": pages[1]}]]


def seeds() -> dict[str, list[bytes]]:
    routing = vectors("routing")
    texts = {
        "lines": [LINES, "[" + LINES.strip().replace("\n", ",") + "]", PEER],
        "numbers": ["10.40", "5.06E-6", "-0.1", "9" * 29, "1" * 78, "2016-08-16T12:00:00.5+02:00"]
        + [json.dumps(record["info"]) for record in vectors("formatting")["records"]],
        "link": ['<?page=3>; rel="next last", </v3/orders>; title="a\\"b"; rel=prev'],
        "conditions": [f"{case['condition']} {case['fulfillment']}" for case in vectors("conditions")["cases"]],
        "cache_file": [LINES, f"{LINES}\0{INDEX}", f"{LINES}\0{INDEX_2}", f"{LINES}\0{INDEX_3}"],
        "open_payments": open_payments_texts(),
        "grants": [text for path in STORED.glob("*/grants.json") for text in json.loads(path.read_text()).values()],
        "journal": [text for path in STORED.glob("*/*.db") for text in journal_rows(path)],
        "orders": order_pages(),
        "transport": [
            '{"error":{"code":"a","description":"\0"},"validationErrors":[{"field":"a","code":1,"reason":"b"}]}',
            "Wed, 21 Oct 2015 07:28:00 GMT",
            "socks5h://user:p%40ss@[::1]:9050",
            "//other.example/a/../b?c#d",
        ],
        "content_uri": [
            *(f"ipfs://ipfs/{cid['input']}/a%20b/../#1.png" for cid in routing["cids"]),
            *(f"https://{id['cidV1Base36']}.ipns.a.example/b?c" for id in routing["peerIds"]),
            "0xe5010170000961622e65782e6f7267",
            "/ipns/docs.example/a",
            "/ip6/2001:db8::1/tcp/443/tls/sni/a.example/http/http-path/a%2Fb",
        ],
        "ipns": [cid["input"] for cid in routing["cids"]] + [f"/ipns/{id['cidV1Base36']}" for id in routing["peerIds"]],
    }
    corpus = {target: [text.encode() for text in inputs] for target, inputs in texts.items()}
    corpus["ipns"] += [base64.b64decode(case["record"]) for case in routing["ipns"]]
    corpus["asset_data"] = [bytes.fromhex(case["encoded"][2:]) for case in vectors("orders")["assetData"]]
    # Other people's files, which are kept outside the repository. Without them this target starts from nothing.
    public_data = Path(os.environ.get("WALLETWIRE_PUBLIC_DATA") or HERE.parents[1] / "shared/public-data")
    corpus["content_car"] = [path.read_bytes()[:20_000] for path in public_data.glob("unixfs/*.car")]
    return corpus


if __name__ == "__main__":
    for target, inputs in seeds().items():
        folder = HERE / "corpus" / target
        folder.mkdir(parents=True, exist_ok=True)
        for number, content in enumerate(inputs):
            (folder / f"seed-{number}").write_bytes(content)
