"""The source of the numerical tests' random draws.

A test numbers its draws with small seeds of its own, and by default those are used as they are, so that every run
sees the same data. `OSSMF_TEST_SEED=N` gives each of them another value. A test must hold for any N, which
`sweep_seeds.py` checks. If a claim is true of most draws only, assert a rate or a median over several, and say in a
comment where the bound comes from; `rates.py` helps with that.
"""

import os
from dataclasses import dataclass

import numpy as np

SEED_VARIABLE = "OSSMF_TEST_SEED"

_given = os.environ.get(SEED_VARIABLE) or "0"
if not _given.isdecimal():
    raise ValueError(f"{SEED_VARIABLE} must be a whole number from 0 up, not {_given!r}")
GLOBAL_SEED = int(_given)


@dataclass(frozen=True)
class Pinned:
    """The draw that `seed` gives under `global_seed`. As a seed, it keeps a draw that shows a fault."""

    seed: int
    global_seed: int = 0


def shifted_seed(seed=0):
    """For code that takes a seed as a number. Seeds below 2**32 give each global seed draws that no other has."""
    draw = seed if isinstance(seed, Pinned) else Pinned(seed, GLOBAL_SEED)
    return draw.seed + draw.global_seed * 2**32


def seeded_rng(seed=0):
    return np.random.default_rng(shifted_seed(seed))
