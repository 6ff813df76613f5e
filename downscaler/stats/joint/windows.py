"""The mean over a person's days and addresses, with errors that last as `temporal.py` describes.

A day's value is its mean, plus b z, plus a remainder r, as in `areas.py`. The correlation of z is a
sum of powers of the lag, so each sum over pairs of days is a recursion, in one pass over the days.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from downscaler.stats.distributions.temporal import TemporalCorrelation

COLUMNS = ("mean", "sd", "slope", "lasting", "lower", "upper")
_SUMS = ("days", "mean", "sd", "lower", "upper", "b", "u", "lasts", "r")
_SQUARES = ("sd", "b", "lasts", "r")


@dataclass(frozen=True)
class Moves:
    """Pairs of one person's stays, the earlier first. Unless they are at the `same` place, their
    errors on one day have correlation `total`, of which the model holds `lasting` to last.
    Their further persistent errors have correlation `persistent`, where that has been learnt."""

    earlier: np.ndarray
    later: np.ndarray
    same: np.ndarray
    total: np.ndarray
    lasting: np.ndarray
    persistent: np.ndarray | None = None


class Stays:
    """Running sums for stays at the places `xyz`."""

    def __init__(self, errors: TemporalCorrelation, xyz: np.ndarray) -> None:
        self._errors, count = errors, len(xyz)
        mixes = errors.weights / np.maximum(errors.weights.sum(axis=1, keepdims=True), 1e-300)
        blocks = np.array_split(xyz, count // 2**16 + 1)
        self._weights = np.vstack([np.add(*errors.shares(one)) @ mixes for one in blocks])
        self._weights /= len(mixes)
        self._sums = {name: np.zeros(count) for name in _SUMS}
        self._squares = {name: np.zeros(count) for name in _SQUARES}
        # Σ u ρ^lag, seen from a stay's first day and from its last.
        self._head, self._tail = np.zeros((2, *self._weights.shape))
        self._first, self._last = np.zeros((2, count), int)
        self._carried = np.zeros(count)

    def _faded(self, lags: np.ndarray) -> np.ndarray:
        return (self._errors.rhos ** np.arange(lags.max(initial=0) + 1)[:, None])[lags]

    def add(self, step: int, stays: np.ndarray, values: np.ndarray) -> None:
        """Steps come in order. `values` has a row for each of `COLUMNS`."""
        mean, sd, b, share, lower, upper = values.astype(float)
        share = self._errors.trust * share
        u, r = b * np.sqrt(1 - share), np.sqrt(np.maximum(sd**2 - b**2, 0.0))
        new = stays[self._sums["days"][stays] == 0]
        self._first[new] = self._last[new] = step
        tail = self._tail[stays] * self._faded(step - self._last[stays])
        self._carried[stays] += 2 * u * np.einsum("ik,ik->i", self._weights[stays], tail)
        self._tail[stays], self._last[stays] = tail + u[:, None], step
        self._head[stays] += u[:, None] * self._faded(step - self._first[stays])
        terms = (1, mean, sd, lower, upper, b, u, b * np.sqrt(share), r)
        for name, term in zip(_SUMS, terms, strict=True):
            self._sums[name][stays] += term
            if name in _SQUARES:
                self._squares[name][stays] += term**2

    def _across(self, moves: Moves) -> np.ndarray:
        """The covariance of each pair's sums."""
        sums, trust, a, b = self._sums, self._errors.trust, moves.earlier, moves.later
        gap = (self._first[b] - self._last[a]) * (sums["days"][a] * sums["days"][b] > 0)
        weights = np.sqrt(self._weights[a] * self._weights[b]) * self._faded(gap)
        by_time_scale = weights * self._tail[a] * self._head[b]
        carried = by_time_scale.sum(axis=1)
        slopes, lasting = sums["b"][a] * sums["b"][b], trust * moves.lasting
        daily = (moves.total - lasting) * slopes / np.maximum(sums["u"][a] * sums["u"][b], 1e-300)
        apart = slopes * lasting + daily * carried
        if moves.persistent is not None:
            apart += (moves.persistent - daily) * by_time_scale[:, 0]
        return np.where(moves.same, sums["lasts"][a] * sums["lasts"][b] + carried, apart)

    def by_person(
        self, person: np.ndarray, moves: Moves, interval: tuple[float, float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each one's days; and rows of mean, sd, lower and upper."""
        count = person.max() + 1
        sums, squares = (
            {name: np.bincount(person, one, count) for name, one in own.items()}
            for own in (self._sums, self._squares)
        )
        within = self._carried + self._sums["lasts"] ** 2 - self._squares["lasts"]
        linear = np.bincount(person, within, count)
        linear += 2 * np.bincount(person[moves.later], self._across(moves), count)
        typical = np.clip(linear / np.maximum(sums["b"] ** 2 - squares["b"], 1e-300), -1, 1)
        variance = squares["sd"] + linear + (sums["r"] ** 2 - squares["r"]) * typical**2
        days = np.where(sums["days"] > 0, sums["days"], np.nan)
        mean, sd, daily_sd = sums["mean"] / days, np.sqrt(variance) / days, sums["sd"] / days
        # The days' own departure from a normal shrinks as their sd does, like a skewness.
        kept = sd / daily_sd
        ends = [
            mean + sd * (1 - kept) * ndtri(level) + kept**2 * (sums[name] / days - mean)
            for name, level in zip(("lower", "upper"), interval, strict=True)
        ]
        ends[0] = np.maximum(ends[0], sums["lower"] / days)
        return sums["days"].astype(int), np.array([mean, sd, *ends])
