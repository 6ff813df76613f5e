"""The mean over a person's days and addresses, from the covariance of z(t) in `temporal.py`.

A day's value is its mean, plus b z, plus a remainder r, as in `areas.py`. Then b z is c U plus
u (√s P + √(1 − s) N), with c = b √(κ m) and u = b √(1 − κ m). The correlation of P is a sum of
powers of the lag, so each sum over pairs of days is a recursion, in one pass over the days.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from downscaler.stats.distributions.temporal import TemporalCorrelation, time_scale_mix

COLUMNS = ("mean", "sd", "slope", "model_share", "lower", "upper")  # the slope is b, the share m
_SUMS = ("days", "mean", "sd", "lower", "upper", "b", "u", "c", "r")
_SQUARES = ("sd", "b", "c", "r")


@dataclass(frozen=True)
class Moves:
    """Pairs of one person's stays, the `earlier` and the `later`. Each array is (pairs,).

    Unless they are at the `same` place, their errors on one day have correlation `total`, of
    which the model holds `modelled` to persist. Their further persistent errors have correlation
    `persistent`, where that has been learnt.
    """

    earlier: np.ndarray
    later: np.ndarray
    same: np.ndarray
    total: np.ndarray
    modelled: np.ndarray
    persistent: np.ndarray | None = None


class StaySums:
    """Running sums over the days of stays at the places `xyz` (stays, 3), in km."""

    def __init__(self, errors: TemporalCorrelation, xyz: np.ndarray) -> None:
        self._errors, count = errors, len(xyz)
        mixes = time_scale_mix(errors.weights)
        blocks = np.array_split(xyz, count // 2**16 + 1)
        self._weights = np.vstack([np.add(*errors.shares(block)) @ mixes for block in blocks])
        self._weights /= len(mixes)
        self._sums = {name: np.zeros(count) for name in _SUMS}
        self._squares = {name: np.zeros(count) for name in _SQUARES}
        # Σ u ρ^lag, seen from a stay's first day and from its last.
        self._head, self._tail = np.zeros((2, *self._weights.shape))
        self._first, self._last = np.zeros((2, count), int)
        self._lagged = np.zeros(count)

    def _decay(self, lags: np.ndarray) -> np.ndarray:
        return (self._errors.rhos ** np.arange(lags.max(initial=0) + 1)[:, None])[lags]

    def add(self, step: int, stays: np.ndarray, values: np.ndarray) -> None:
        """Add a day to the rows `stays`. `values` is (`COLUMNS`, stays), on the original scale.
        Steps come in order."""
        mean, sd, b, share, lower, upper = values.astype(float)
        share = self._errors.trust * share
        u, r = b * np.sqrt(1 - share), np.sqrt(np.maximum(sd**2 - b**2, 0.0))
        new = stays[self._sums["days"][stays] == 0]
        self._first[new] = self._last[new] = step
        tail = self._tail[stays] * self._decay(step - self._last[stays])
        self._lagged[stays] += 2 * u * np.einsum("ik,ik->i", self._weights[stays], tail)
        self._tail[stays], self._last[stays] = tail + u[:, None], step
        self._head[stays] += u[:, None] * self._decay(step - self._first[stays])
        terms = (1, mean, sd, lower, upper, b, u, b * np.sqrt(share), r)
        for name, term in zip(_SUMS, terms, strict=True):
            self._sums[name][stays] += term
            if name in _SQUARES:
                self._squares[name][stays] += term**2

    def _across(self, moves: Moves) -> np.ndarray:
        """The covariance of each pair's sums."""
        sums, trust, a, b = self._sums, self._errors.trust, moves.earlier, moves.later
        gap = (self._first[b] - self._last[a]) * (sums["days"][a] * sums["days"][b] > 0)
        weights = np.sqrt(self._weights[a] * self._weights[b]) * self._decay(gap)
        by_time_scale = weights * self._tail[a] * self._head[b]
        lagged = by_time_scale.sum(axis=1)
        slopes, modelled = sums["b"][a] * sums["b"][b], trust * moves.modelled
        daily = (moves.total - modelled) * slopes / np.maximum(sums["u"][a] * sums["u"][b], 1e-300)
        apart = slopes * modelled + daily * lagged
        if moves.persistent is not None:
            apart += (moves.persistent - daily) * by_time_scale[:, 0]
        return np.where(moves.same, sums["c"][a] * sums["c"][b] + lagged, apart)

    def by_person(
        self, person: np.ndarray, moves: Moves, interval: tuple[float, float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each person's count of days; and (4, people): the mean over those days, its sd, and
        its quantiles at the levels `interval`. `person` (stays,) numbers each stay's person."""
        count = person.max() + 1
        sums, squares = (
            {name: np.bincount(person, by_stay, count) for name, by_stay in table.items()}
            for table in (self._sums, self._squares)
        )
        within = self._lagged + self._sums["c"] ** 2 - self._squares["c"]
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
