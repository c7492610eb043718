"""Clients, loops and streams are made and dropped, and the process ends as it began."""

import json
import os
import subprocess
import sys
from pathlib import Path

from usage import needs_linux

CALLS = int(os.environ.get("WALLETWIRE_SOAK_CALLS", 3_000))


@needs_linux
def test_a_soak_ends_with_the_threads_descriptors_and_memory_that_it_began_with(sandbox):
    command = [sys.executable, Path(__file__).with_name("soak.py"), sandbox.urls().rates, str(CALLS)]
    before, after = json.loads(subprocess.check_output(command))
    print(f"before: {before}, after {CALLS} calls: {after}")
    assert after["threads"] <= before["threads"]
    assert after["descriptors"] <= before["descriptors"]
    assert after["resident_kib"] <= before["resident_kib"] + 4_096
