"""The intercept and slope at any targets, draw by draw."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from downscaler.stats.kriging.latent_field import krige_draws
from downscaler.stats.kriging.tiles import Points
from downscaler.stats.space_time.day_fields import DayFields
from downscaler.stats.space_time.panel import Panel


@dataclass(frozen=True)
class FieldComponent:
    """A unit process times `scale`, of which the places, if it is `seen`, leave `unknown`."""

    range_km: float
    unknown: np.ndarray
    scale: np.ndarray
    rho: float
    seen: bool


@dataclass(frozen=True)
class Lines:
    """Given a draw, (intercept, slope) at a target is normal.

    Its mean is `overall` plus `local`. Its covariance is the sum over j of `unknown[target, j]`
    times `covariances[draw, j]`: the share of process j that the monitors' places leave unknown.
    """

    overall: np.ndarray  # 2 by draws
    local: np.ndarray  # coefficients that vary, by targets by draws
    unknown: np.ndarray
    covariances: np.ndarray
    nuggets: np.ndarray
    rhos: np.ndarray  # of each process, from one day to the next
    classes: list[tuple[int, float]]  # the number and range of each process, but for the last

    def parts(self, weights: np.ndarray) -> Iterator[FieldComponent]:
        """Of `combination`'s variance, one for each process at all its ranges. The last is what
        lies ahead of every place."""
        numbers, ranges_km = map(
            np.array, zip(*self.classes, (-1, self.classes[0][1]), strict=True)
        )
        covariances = self.covariances.mean(axis=0)
        for number in dict.fromkeys(numbers):
            own = numbers == number
            sizes = np.trace(covariances[own], axis1=1, axis2=2)
            if not sizes.any():
                continue
            each = np.einsum("na,jab,nb->nj", weights, covariances[own], weights)
            leading = np.linalg.eigh(covariances[own].sum(axis=0))[1][:, -1]
            sign = np.where(weights @ leading * leading[abs(leading).argmax()] < 0, -1, 1)
            yield FieldComponent(
                float(np.exp(np.average(np.log(ranges_km[own]), weights=sizes))),
                (each * self.unknown[:, own]).sum(axis=1) / np.maximum(each.sum(axis=1), 1e-300),
                sign * np.sqrt(np.maximum(each.sum(axis=1), 0.0)),
                float(np.average(self.rhos[own], weights=sizes)),
                number >= 0,
            )

    def lasting(self, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """The part of `combination`'s variance that outlives the day, and its mean correlation."""
        parts = np.einsum("na,jab,nb->nj", weights, self.covariances.mean(axis=0), weights)
        parts *= self.unknown * (self.rhos != 0)
        total = parts.sum()
        return parts.sum(axis=1), float(parts.sum(axis=0) @ self.rhos / total) if total else 0.0

    def combination(self, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of (intercept, slope) times each row's weights, rows by draws."""
        mean = weights @ self.overall
        for a, local in enumerate(self.local):
            mean += weights[:, a : a + 1] * local[rows]
        products = (
            self.unknown[rows, :, None, None] * (weights[:, :, None] * weights[:, None])[:, None]
        )
        flat = self.covariances.reshape(len(self.covariances), -1)
        return mean, products.reshape(len(rows), flat.shape[1]) @ flat.T


def krige_lines(panel: Panel, fields: list[DayFields], targets: Points, threads: int) -> Lines:
    counts = [len(one.overall) for one in fields]
    starts = np.cumsum([0, *counts])
    varying = max(process.values.shape[1] for process in fields[0].processes)
    local = np.zeros((varying, len(targets), starts[-1]), np.float32)
    # States whose process has the same range are kriged together.
    classes: dict[tuple[int, float], list[int]] = {}
    for state, one in enumerate(fields):
        for j, process in enumerate(one.processes):
            classes.setdefault((j, process.range_km), []).append(state)

    unknown = np.ones((len(targets), len(classes) + 1))
    covariances = np.zeros((starts[-1], len(classes) + 1, 2, 2))
    covariances[:, -1] = np.repeat([one.ahead for one in fields], counts, axis=0)
    for column, ((j, range_km), states) in enumerate(classes.items()):
        draws = np.concatenate([np.arange(starts[state], starts[state + 1]) for state in states])
        for state in states:
            covariances[starts[state] : starts[state + 1], column] = (
                fields[state].processes[j].covariance
            )
        values = np.concatenate([fields[state].processes[j].values for state in states])

        def store(
            rows: np.ndarray,
            linear: np.ndarray,
            explained: np.ndarray,
            draws: np.ndarray = draws,
            column: int = column,
        ) -> None:
            for a, part in enumerate(np.hsplit(linear, linear.shape[1] // len(draws))):
                local[a][np.ix_(rows, draws)] += part
            unknown[rows, column] = np.maximum(1 - explained[:, 0], 0.0)

        flat = values.swapaxes(0, 1).reshape(-1, len(panel.xyz))
        krige_draws(panel.xyz, panel.spectrum(range_km), range_km, flat, targets, store, threads)
    overall = np.vstack([one.overall for one in fields]).T
    nuggets = np.repeat([one.nugget for one in fields], counts)
    rhos = [np.mean([fields[s].processes[j].rho for s in own]) for (j, _), own in classes.items()]
    ahead = rhos[0] * fields[0].ahead.any()
    return Lines(
        overall, local, unknown, covariances, nuggets, np.append(rhos, ahead), list(classes)
    )
