"""High ranks of many short series at once."""

import numpy as np

from downscaler.compiled import compiled

_FEW = 48  # up to this rank, keeping the highest so far is quicker than a partition


def kth_highest(values: np.ndarray, rank: int) -> np.ndarray:
    """The `rank`th highest of `values` (days, ...) along the first axis, where 1 is the highest."""
    if values.ndim == 1 or rank > _FEW:
        return np.partition(values, len(values) - rank, axis=0)[len(values) - rank]
    flat = np.ascontiguousarray(values).reshape(len(values), -1)
    return _highest(flat, np.argsort(-flat[:, 0]), rank)[-1].reshape(values.shape[1:])


@compiled
def _highest(values: np.ndarray, order: np.ndarray, count: int) -> np.ndarray:
    """Each row sinks through those kept, without a branch, so the columns go side by side.

    Most days are too low to count in any draw. Taking the likeliest first skips them all.
    """
    kept = np.full((count, values.shape[1]), -np.inf, values.dtype)
    sinking, lowest = np.empty(values.shape[1], values.dtype), kept[-1]
    for number in order:
        row, counts = values[number], False
        for j in range(len(row)):
            counts |= row[j] > lowest[j]
        if not counts:
            continue
        for j in range(len(row)):
            sinking[j] = row[j]
        for k in range(count):
            level = kept[k]
            for j in range(len(row)):
                old, new = level[j], sinking[j]
                level[j], sinking[j] = max(old, new), min(old, new)
    return kept
