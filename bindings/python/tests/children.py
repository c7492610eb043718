"""Runs a script in a Python process of its own, and talks to it line by line."""

import subprocess
import sys
import textwrap
import threading
from contextlib import contextmanager

LONGEST_RUN = 100


class Child:
    def __init__(self, process):
        self.process = process

    def hear(self):
        line = self.process.stdout.readline()
        assert line, f"the script ended early:\n{self.process.stderr.read()}"
        return line.rstrip("\n")

    def tell(self, line=""):
        print(line, file=self.process.stdin, flush=True)


@contextmanager
def child_running(script, *arguments, env=None):
    command = [sys.executable, "-u", "-W", "ignore", "-c", textwrap.dedent(script), *map(str, arguments)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, env=env, **pipes) as process:
        # A script that hangs must not hang the test that is listening to it.
        watchdog = threading.Timer(LONGEST_RUN, process.kill)
        watchdog.start()
        try:
            yield Child(process)
        finally:
            watchdog.cancel()
            process.kill()
