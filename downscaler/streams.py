"""Random streams that depend on the seed and on what they are for, never on who runs when."""

import datetime
from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    FIT = 0
    SPLIT = 1
    PART = 2
    SUMMARY = 3
    PERSISTENCE = 4
    DRAWS = 5


def stream(seed: int, purpose: Purpose, which: datetime.date | int = 0) -> np.random.Generator:
    key = (purpose, which if isinstance(which, int) else which.toordinal())
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
