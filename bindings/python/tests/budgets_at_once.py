"""Reads many users' budgets at once, and prints by how many bytes that raised the process's peak memory.

Arguments: the client's wallet address, the grants file, and the users' names. The key comes on standard input.
"""

import asyncio
import re
import sys
from pathlib import Path

import walletwire as ww


def peak_memory():
    # `getrusage` would start from the parent's peak.
    kibibytes = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return int(kibibytes) * 1024


async def main(address, grants, *names):
    key = ww.SigningKey.from_pem(sys.stdin.read(), key_id="sandbox")
    config = ww.HttpConfig(timeout=200)
    accounts = address.rpartition("/")[0]

    async def read_budget(name):
        client = ww.OpenPaymentsClient(address, key, config, grants=grants, user_wallet=f"{accounts}/{name}", user=name)
        assert len(await client.budgets()) == 1

    # The first call starts the library's threads, which is no cost of having many users.
    await read_budget(names[0])
    before = peak_memory()
    await asyncio.gather(*map(read_budget, names[1:]))
    print(peak_memory() - before)


asyncio.run(main(*sys.argv[1:]))
