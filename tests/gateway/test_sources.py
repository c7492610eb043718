"""What the gateway's sources see, and what its clients get while those misbehave."""

import time
from collections import Counter

from conftest import DAY, date, eventually, get, midnight, results

A_STORED_DAY = f"mode=history&cp=XBTUSD&from={midnight(3)}&to={midnight(2)}"


def history(folder, days):
    return [f"--history={folder}/history", f"--history-since={date(days)}"]


def test_g2_what_is_held_is_served_while_the_source_hangs(gateway, source, tmp_path):
    url = gateway("--refresh=1", "--source-timeout=600", *history(tmp_path, 5)).url
    stored = results(url, A_STORED_DAY)
    results(url, "mode=rate&cp=XBTUSD")
    source.is_answering.clear()
    asked = len(source.asked)
    eventually(lambda: len(source.asked) > asked)
    time.sleep(1)
    assert results(url, "mode=rate&cp=XBTUSD")[0]["rates"] == {"typical": 50000.5}
    assert results(url, A_STORED_DAY) == stored
    assert get(url, "/health").status == 200


def test_a_stored_day_is_served_after_a_restart_while_the_source_hangs(gateway, source, tmp_path):
    first = gateway(*history(tmp_path, 5))
    stored = results(first.url, A_STORED_DAY)
    first.kill()
    source.is_answering.clear()
    assert results(gateway("--source-timeout=1", *history(tmp_path, 5)).url, A_STORED_DAY) == stored


def test_g4_clients_cause_no_download_and_retry_after_is_obeyed(gateway, source, tmp_path):
    first = gateway(*history(tmp_path, 5))
    results(first.url, A_STORED_DAY)
    first.kill()
    source.is_limiting_history = True
    source.asked.clear()
    url = gateway("--refresh=1", *history(tmp_path, 9)).url
    eventually(lambda: any("mode=history" in target for target in source.asked))
    for _ in range(8):
        assert len(results(url, A_STORED_DAY)) == 25
        time.sleep(0.5)
    assert sum("mode=history" in target for target in source.asked) == 1


def test_a_source_sees_the_same_from_one_client_as_from_many(gateway, source, tmp_path):
    url = gateway("--requests-per-minute=0", *history(tmp_path, 5)).url
    queries = ["mode=info&cp=XBTUSD", "mode=rate&cp=XBTUSD,OTHER", A_STORED_DAY, "mode=history&cp=XBTUSD&from=0"]
    eventually(lambda: "updated the history" in (tmp_path / "log").read_text())
    results(url, queries[1])
    asked = list(source.asked)
    for query in queries * 50:
        results(url, query)
    assert source.asked == asked


def test_g5_each_day_and_each_shared_reply_is_asked_for_once(gateway, source, tmp_path):
    url = gateway("--pair=BTC/USD,BTC/EUR,BTC/JPY", *history(tmp_path, 6), kind="coinbase").url
    for pair in ["XBTUSD", "XBTEUR", "XBTJPY"]:
        assert len(results(url, f"mode=history&cp={pair}&from={midnight(6)}")) >= 6
        results(url, f"mode=rate&cp={pair}")
    assert sum("exchange-rates" in target for target in source.asked) == 1
    assert [target for target, count in Counter(source.asked).items() if count > 1] == []


def test_g6_each_currency_has_its_own_places_and_a_small_price_gets_more(gateway, source):
    source.rates["EUR"] = "0.00001234"
    url = gateway("--pair=ETH/BTC,ETH/USD,ETH/JPY,ETH/KWD,ETH/EUR", kind="coinbase").url
    results(url, "mode=rate&cp=ETHEUR")
    infos = results(url, "mode=info&cp=" + ",".join(pair["cp"] for pair in results(url, "mode=list")))
    places = {info["quote"]: info["fraction_digits"] for info in infos}
    assert places == {"XBT": [0, 2, 8], "USD": [0, 2, 2], "JPY": [0, 0, 0], "KWD": [0, 3, 3], "EUR": [0, 2, 7]}


def test_g7_it_advertises_the_history_that_it_has(gateway, source, tmp_path):
    source.history_start = midnight(720)
    source.step = DAY
    url = gateway(*history(tmp_path, 900)).url
    eventually(lambda: "updated the history" in (tmp_path / "log").read_text())
    assert results(url, "mode=info&cp=XBTUSD")[0]["history"] == source.history_start
    for start in [source.history_start, midnight(900)]:
        assert results(url, f"mode=history&cp=XBTUSD&from={start}")[0]["time"] == source.history_start
