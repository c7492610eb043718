"""What this process holds and has done, as Linux counts it."""

import gc
import os
import sys
import time
from pathlib import Path

import pytest

needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux gives these counts")


def figure(file, label):
    lines = Path("/proc/self", file).read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(label))


def bytes_moved_by(work):
    """How many bytes `work` read from files and wrote to them."""
    before = figure("io", "rchar:") + figure("io", "wchar:")
    work()
    return figure("io", "rchar:") + figure("io", "wchar:") - before


def threads():
    return figure("status", "Threads:")


def descriptors():
    return len(os.listdir("/proc/self/fd"))


def settles_at(count, most, patience=30):
    """`count()` once it is down to `most`, or else what it still is when patience runs out."""
    deadline = time.monotonic() + patience
    while count() > most and time.monotonic() < deadline:
        gc.collect()
        time.sleep(0.05)
    return count()
