"""The journal's locks, beside `fork` and Python's own SQLite."""

import json
import sqlite3
import sys
from contextlib import closing

import pytest
from children import child_running

from walletwire import blocking

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only on Linux does the journal take its own locks")

# A reader locks this byte for a moment on its way to a shared lock: sqlite.org/lockingv3.html.
PENDING_BYTE = 0x4000_0000


@pytest.fixture
def journal(sandbox, tmp_path):
    """A journal with one payment, which nobody has open."""
    path = tmp_path / "payments.db"
    payer = blocking.Payer(blocking.PaymentsClient(sandbox.urls().payments), path)
    assert payer.pay("tea", sandbox.demo().payee, "alice", currency="USD", max_source_amount=2, amount=1).paid
    return path


FORK_AND_CLOSE = """
    import gc, os, sqlite3, sys, time
    from walletwire import blocking

    url, path, next_reader = sys.argv[1:]
    client = blocking.PaymentsClient(url)
    payer = blocking.Payer(client, path)
    payer.list()

    # The worker only waits, until its parent has gone.
    parent_has_gone, held_by_parent = os.pipe()
    if os.fork() == 0:
        os.close(held_by_parent)
        os.read(parent_has_gone, 1)
        os._exit(0)

    del payer
    gc.collect()
    # The file may be closed on another thread.
    time.sleep(0.3)
    if next_reader == "payer":
        print(len(blocking.Payer(client, path).list()))
    else:
        print(sqlite3.connect(path).execute("SELECT count(*) FROM payments").fetchone()[0])
"""


@pytest.mark.parametrize("next_reader", ["payer", "sqlite3"])
def test_e20_a_forked_worker_does_not_keep_a_closed_journal_locked(sandbox, journal, next_reader):
    with child_running(FORK_AND_CLOSE, sandbox.urls().payments, journal, next_reader) as child:
        assert child.hear() == "1"


FORK_WHILE_WAITING_TO_WRITE = """
    import os, sqlite3, sys, threading, time
    from walletwire import blocking

    url, path, payee = sys.argv[1:]
    payer = blocking.Payer(blocking.PaymentsClient(url), path)
    payer.list()
    print("open")
    input()
    terms = {"currency": "USD", "max_source_amount": 2, "amount": 1}
    threading.Thread(target=payer.pay, args=["cake", payee, "alice"], kwargs=terms).start()
    input()
    if os.fork() == 0:
        print("forked")
        sys.stdin.read()
        os._exit(0)
    os._exit(0)
"""


def is_readable(path):
    # In a process of its own, since connections of one process share their locks.
    script = """
        import sqlite3, sys
        try:
            sqlite3.connect(sys.argv[1], timeout=0).execute("SELECT count(*) FROM payments")
            print("readable")
        except sqlite3.OperationalError as error:
            print(error)
    """
    with child_running(script, path) as child:
        return child.hear() == "readable"


def test_e20_a_forked_worker_does_not_keep_the_lock_of_a_parent_that_died(sandbox, journal):
    arguments = [sandbox.urls().payments, journal, sandbox.demo().payee]
    with child_running(FORK_WHILE_WAITING_TO_WRITE, *arguments) as parent:
        assert parent.hear() == "open"
        with closing(sqlite3.connect(journal)) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT count(*) FROM payments")
            parent.tell()
            # A writer that waits for our reader keeps new readers out, which shows that it holds a lock.
            assert any(not is_readable(journal) for _ in range(100))
            parent.tell()
            assert parent.hear() == "forked"
            parent.process.wait()
        assert is_readable(journal)


def crash_during_a_commit(path):
    """Leaves what a writer leaves that dies between changing the file and deleting its rollback journal."""
    rollback_journal = path.with_name(path.name + "-journal")
    with closing(sqlite3.connect(path, isolation_level=None)) as writer:
        # Without syncs, the rollback journal is valid from its first write.
        writer.execute("PRAGMA synchronous = OFF")
        writer.execute("BEGIN")
        writer.execute("CREATE TABLE never_committed (anything)")
        undo = rollback_journal.read_bytes()
        writer.execute("COMMIT")
    rollback_journal.write_bytes(undo)


READ_DURING_RECOVERY = """
    import json, sqlite3, sys, time
    from concurrent.futures import ThreadPoolExecutor
    from contextlib import closing
    from walletwire import blocking

    url, path = sys.argv[1:]

    def look(timeout):
        with closing(sqlite3.connect(path, timeout=timeout)) as connection:
            try:
                found = connection.execute("SELECT 1 FROM sqlite_master WHERE name = 'never_committed'").fetchall()
            except sqlite3.OperationalError as error:
                return str(error)
        return "uncommitted" if found else "committed"

    with ThreadPoolExecutor(1) as thread:
        recovery = thread.submit(lambda: blocking.Payer(blocking.PaymentsClient(url), path).list())
        seen = set()
        for _ in range(100):
            time.sleep(0.01)
            seen.add(look(timeout=0))
        print(json.dumps(sorted(seen)))
        print(len(recovery.result()))
    print(look(timeout=30))
"""


def test_e21_the_apps_sqlite_never_sees_what_a_hot_journal_is_about_to_undo(sandbox, journal):
    import fcntl

    crash_during_a_commit(journal)
    with journal.open("rb") as slow_reader:
        # This holds the recovery up at its first step, which otherwise lasts microseconds.
        fcntl.lockf(slow_reader, fcntl.LOCK_SH, 1, PENDING_BYTE)
        with child_running(READ_DURING_RECOVERY, sandbox.urls().payments, journal) as child:
            assert set(json.loads(child.hear())) <= {"database is locked", "committed"}
            fcntl.lockf(slow_reader, fcntl.LOCK_UN, 1, PENDING_BYTE)
            assert child.hear() == "1"
            assert child.hear() == "committed"
