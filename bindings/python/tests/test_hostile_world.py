"""A seeded run of the hostile world, judged at the end of every step.

`WALLETWIRE_HOSTILE_ROUNDS` sets its length, at about 50 steps a round. `WALLETWIRE_HOSTILE_SEED` chooses the run.
"""

import os
from collections import Counter

from hostile_world import FIELDS, World

ROUNDS = int(os.environ.get("WALLETWIRE_HOSTILE_ROUNDS", "2"))
SEED = int(os.environ.get("WALLETWIRE_HOSTILE_SEED", "1"))

HONEST_KINDS = {"pays an address", "pays an own domain", "pays the shop's invoice"}
KINDS_OF_LIE = {
    "wallet poses as a user",
    "user types another's address",
    "user brings another's return URL",
    "payee borrows an auth server",
    "payee aims at our invoice",
    "payee claims an identity",
    "payee changes after consent",
    "payee lies",
    "invoice lies",
    "wallet lies",
}


def test_no_lie_moves_money_a_token_or_a_row(tmp_path):
    taken = Counter()
    paid = Counter()
    with World(SEED, tmp_path) as world:
        for number, (step, breaches) in enumerate(world.run(ROUNDS)):
            assert breaches == [], f"seed {SEED}, step {number}: {step}"
            taken[step.kind] += 1
            paid[step.kind] += step.is_paid

    # A run in which nothing could be paid, or no lie was heard, would prove nothing.
    assert set(taken) == HONEST_KINDS | KINDS_OF_LIE
    assert all(paid[kind] >= ROUNDS for kind in HONEST_KINDS), paid
    assert paid["payee changes after consent"] > 0
    assert set().union(*(stranger.fields_lied_in for stranger in world.strangers)) == set(FIELDS)
