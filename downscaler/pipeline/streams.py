"""Random streams that depend on the seed and on what they are for, never on who runs when."""

import datetime
from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    FIT = 0
    SPLIT = 1


def stream(seed: int, purpose: Purpose, date: datetime.date | None = None) -> np.random.Generator:
    key = (purpose, date.toordinal() if date else 0)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
