"""The gateway as a service: its settings, log, shares, metrics and stop."""

import os
import re
import select
import socket
import subprocess

import pytest
from conftest import PATIENCE, PROGRAM, PROJECT, address_of, date, eventually, get, results

LONG_POLL = "/?mode=rate&cp=XBTUSD&maxrate=60000"
KEY = "k3y-0f-the-s0urce-9731"


def in_the_manual(language):
    return re.search(f"```{language}\n(.*?)```", (PROJECT / "docs/gateway.md").read_text(), re.DOTALL)[1]


def metrics(url):
    lines = [line.rsplit(" ", 1) for line in get(url, "/metrics").text.splitlines() if not line.startswith("#")]
    return {name: int(value) for name, value in lines}


def until_waiting(url, count):
    eventually(lambda: metrics(url)["walletwire_waiting_requests"] == count)


def has_reply(opened, seconds=0):
    return bool(select.select([opened], [], [], seconds)[0])


def read_to_end(opened):
    with opened.makefile("rb") as reply:
        return reply.read()


@pytest.mark.parametrize("log", ["closed", "full", "unread"])
def test_g1_it_serves_whatever_becomes_of_its_log(gateway, log):
    with open("/dev/full", "w") as full:
        process = gateway("--requests-per-minute=0", log=full if log == "full" else subprocess.PIPE)
    if log == "closed":
        process.stderr.close()
        process.stderr = None
    # Enough to fill a pipe.
    for _ in range(600):
        assert get(process.url, f"/{'long' * 25}?mode=list").status == 200
    process.terminate()
    assert process.wait(PATIENCE) == 0


def test_g3_one_address_cannot_shut_others_out(gateway, ask):
    url = gateway("--max-connections=40").url
    results(url, "mode=rate&cp=XBTUSD")
    polls = []
    for number in range(40):
        polls.append(ask(url, LONG_POLL))
        if number < 4:
            until_waiting(url, number + 1)
        else:
            assert read_to_end(polls[-1]).startswith(b"HTTP/1.1 429")
    assert get(url, "/health").status == 200
    assert len(results(url, "mode=rate&cp=XBTUSD")) == 1
    ask(url, LONG_POLL, origin="127.0.0.2")
    until_waiting(url, 5)
    polls[0].close()
    until_waiting(url, 4)
    ask(url, LONG_POLL)
    until_waiting(url, 5)


def test_g3_nor_with_connections_that_ask_nothing(gateway, ask):
    url = gateway("--max-connections=40").url
    idle = [socket.create_connection(address_of(url)) for _ in range(40)]
    try:
        assert ask(url, "/health", origin="127.0.0.2").recv(100).startswith(b"HTTP/1.1 200")
    finally:
        for opened in idle:
            opened.close()


def test_g8_a_history_that_is_cut_by_a_kill_does_not_end_cleanly(gateway, source, ask, tmp_path):
    source.step = 10
    process = gateway(f"--history={tmp_path}/history", f"--history-since={date(20)}")
    eventually(lambda: "updated the history" in (tmp_path / "log").read_text())
    whole = read_to_end(ask(process.url, f"/?mode=history&cp=XBTUSD&from={source.history_start + 399 * 86_400}", "1.0"))
    assert whole.endswith(b"}}\n")

    # More than the sockets' buffers hold, so it is still being sent.
    cut = ask(process.url, "/?mode=history&cp=XBTUSD&from=0", "1.0")
    assert cut.recv(100).startswith(b"HTTP/1.0 200")
    process.kill()
    with pytest.raises(ConnectionResetError):
        read_to_end(cut)


@pytest.mark.parametrize("place", ["variable", "file"])
def test_g9_a_key_is_in_neither_the_command_line_nor_the_log(start, source, tmp_path, place):
    setting = f"coinbase={source.url}?key={KEY} bip171=http://127.0.0.1:1/?key={KEY}"
    (tmp_path / "settings").write_text(f"source = {setting}\n")
    flags = ["gateway", "--listen=127.0.0.1:0", "--log=trace", "--quorum=1"]
    if place == "file":
        process = start(*flags, "--config", f"{tmp_path}/settings")
    else:
        process = start(*flags, variables={"WALLETWIRE_GATEWAY_SOURCE": setting})
    results(process.url, "mode=rate&cp=XBTUSD")
    assert KEY in source.asked[0]
    shown = get(process.url, "/metrics").text + get(process.url, "/health").text
    process.terminate()
    process.wait(PATIENCE)
    log = (tmp_path / "log").read_text()
    assert "rate source failed" in log and KEY not in log + shown + " ".join(process.args)


@pytest.mark.parametrize("layout", ["{}\n", "\ufeff{}\r\n", "  {}  \r"])
def test_a_flag_overrides_a_variable_and_that_the_file(start, source, tmp_path, layout):
    lines = ["# ours", f'source = "coinbase={source.url}"', "", "listen = 127.0.0.1:0", "PAIR = BTC/JPY", "cors = true"]
    text = "".join(layout.lstrip("\ufeff").format(line) for line in [*lines, "refresh = 11", "max_age = 99"])
    (tmp_path / "settings").write_bytes(("\ufeff" * layout.startswith("\ufeff") + text).encode())
    variables = {"CONFIG": f"{tmp_path}/settings", "REFRESH": "22", "PAIR": "BTC/EUR", "CORS": "false", "PORT": "tcp:"}
    variables = {f"WALLETWIRE_GATEWAY_{name}": value for name, value in variables.items()}
    url = start("gateway", "--pair", "BTC/USD", variables=variables).url
    assert [(info["cp"], info["minpoll"]) for info in results(url, "mode=info&cp=XBTUSD,XBTEUR")] == [("XBTUSD", 22)]
    assert get(url, "/?mode=list").getheader("access-control-allow-origin") is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"sourec = kraken=http://127.0.0.1:1?key={KEY}".encode(), "line 2: there is no such setting"),
        (f"http://127.0.0.1:1?key={KEY}".encode(), "line 2: there is no such setting"),
        (KEY.encode(), "line 2: expected NAME = VALUE"),
        (f"source = krakn=http://127.0.0.1:1?key={KEY}".encode(), "a source is kraken"),
        (b"refresh = 5\nrefresh = 6", "line 3: refresh is set twice"),
        (b"refresh = soon", "--refresh"),
        (b"refresh =", "refresh has no value"),
        (b"cors = maybe", "cors is true or false"),
        (b"max-connections = 99999999999", "limit on open files"),
        ("refresh = 5".encode("utf-16"), "not text in UTF-8"),
    ],
)
def test_a_mistake_in_the_file_stops_the_start_and_names_its_place(tmp_path, text, cause):
    (tmp_path / "settings").write_bytes(b"source = bip171=http://127.0.0.1:1\n" + text)
    command = [PROGRAM, "gateway", "--listen=127.0.0.1:0", f"--config={tmp_path}/settings"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert ended.returncode == 2 and cause in ended.stderr and KEY not in ended.stderr


def test_a_misspelt_variable_stops_the_start():
    command = [PROGRAM, "gateway", "--listen=127.0.0.1:0", "--source=bip171=http://127.0.0.1:1"]
    environment = os.environ | {"WALLETWIRE_GATEWAY_REFRESSH": "5"}
    ended = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=PATIENCE)
    assert ended.returncode == 2 and "WALLETWIRE_GATEWAY_REFRESSH: there is no such setting" in ended.stderr


def test_a_change_wakes_the_long_polls_that_it_crosses_and_a_stop_answers_the_rest(gateway, source, ask):
    process = gateway("--refresh=1")
    crossed = ask(process.url, LONG_POLL)
    old_style = ask(process.url, LONG_POLL, "1.0")
    uncrossed = ask(process.url, LONG_POLL + "0")
    until_waiting(process.url, 3)
    source.rates["USD"] = "60001"
    assert b'"typical":60001' in crossed.recv(1_000)
    assert re.fullmatch(b'HTTP/1.0 200 .*"typical":60001}}\n', read_to_end(old_style), re.DOTALL)
    assert not has_reply(uncrossed)
    process.terminate()
    assert read_to_end(uncrossed).startswith(b"HTTP/1.1 503")
    assert process.wait(PATIENCE) == 0


@pytest.fixture
def behind_nginx(tmp_path):
    processes = []

    def behind_nginx(upstream):
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        block = in_the_manual("nginx").replace("http://127.0.0.1:8171", upstream)
        folders = "".join(f"{name}_temp_path temp;" for name in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"])
        server = f"server {{ listen 127.0.0.1:{port}; {block} }}"
        process = "daemon off; master_process off; pid nginx.pid; events {}"
        (tmp_path / "nginx.conf").write_text(f"{process} http {{ access_log off; {folders} {server} }}")
        processes.append(subprocess.Popen(["nginx", "-e", "stderr", "-p", tmp_path, "-c", "nginx.conf"]))
        eventually((tmp_path / "nginx.pid").exists)
        return f"http://127.0.0.1:{port}"

    yield behind_nginx
    for process in processes:
        process.kill()
        process.wait()


def test_the_manuals_unit_and_settings_serve_behind_its_nginx_block(start, source, behind_nginx, ask, tmp_path):
    settings = in_the_manual("ini").replace("/var/lib/walletwire", str(tmp_path)).replace(":8171", ":0")
    (tmp_path / "gateway.conf").write_text(settings)
    command = re.search("ExecStart=(.*)", in_the_manual("systemd"))[1].replace(
        "${CREDENTIALS_DIRECTORY}", str(tmp_path)
    )
    # These take the place of the real services, and keep the test small.
    own = {"SOURCE": f"bip171={source.url}", "PAIR": "BTC/USD", "HISTORY_SINCE": date(3), "MAX_CONNECTIONS": "200"}
    process = start(*command.split()[1:], variables={f"WALLETWIRE_GATEWAY_{name}": own[name] for name in own})
    url = behind_nginx(process.url)
    report = subprocess.run([PROGRAM, "check", "rates", url], capture_output=True, text=True)
    assert report.returncode == 0 and "passed  history.whole" in report.stdout, report.stdout
    assert get(url, "/metrics").status == 403

    until_waiting(process.url, 0)
    for number in range(20):
        ask(url, LONG_POLL, headers=f"X-Forwarded-For: 192.0.2.{number}\r\n")
    until_waiting(process.url, 20)
    assert ask(url, LONG_POLL).recv(100).startswith(b"HTTP/1.1 429")
    ask(url, LONG_POLL, origin="127.0.0.2")
    until_waiting(process.url, 21)

    counted = metrics(process.url)
    assert counted['walletwire_requests_total{mode="rate",outcome="throttled"}'] == 1
    assert counted['walletwire_rate_fresh{pair="XBTUSD"}'] == 1
    manual = (PROJECT / "docs/gateway.md").read_text()
    assert {name.split("{")[0] for name in counted} == set(re.findall("`(walletwire_[a-z_]+)`", manual))
