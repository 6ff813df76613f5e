"""The intercept and slope at any targets, draw by draw."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from downscaler.stats.kriging.latent_field import krige_draws
from downscaler.stats.kriging.tiles import Points
from downscaler.stats.space_time.day_fields import DayFields, Process
from downscaler.stats.space_time.panel import Panel


@dataclass(frozen=True)
class FieldComponent:
    """A unit exponential process times `scale`, (targets,), with the lag-one correlation `rho`.

    `kriging_variance`, (targets,), is that of the unit process. It is 1 if the process is not
    `observed` at the places.
    """

    range_km: float
    kriging_variance: np.ndarray
    scale: np.ndarray
    rho: float
    observed: bool


@dataclass(frozen=True)
class Lines:
    """The normal distribution of the (intercept, slope), βₜ + b, at each target, given each draw.

    Its mean is `overall`, (2, draws), plus `local`, (coefficients, targets, draws). Its covariance
    is the sum over classes j of `unknown[target, j]`, the kriging variance of a unit process, times
    `covariances[draw, j]`, (2, 2). `nuggets` is τ², (draws,).

    A class is one process at one range, and `classes` has each one's (process number, range in km).
    The arrays have one more, last, for `DayFields.forecast`. `rhos` has each class's correlation
    from one day to the next.
    """

    overall: np.ndarray
    local: np.ndarray
    unknown: np.ndarray
    covariances: np.ndarray
    nuggets: np.ndarray
    rhos: np.ndarray
    classes: list[tuple[int, float]]

    def components(self, weights: np.ndarray) -> Iterator[FieldComponent]:
        """The variance of `combination` as one component for each process, and one for a forecast.

        `weights` is (targets, 2). A component has the weighted geometric mean of its process's
        ranges.
        """
        forecast = -1, self.classes[0][1]
        numbers, ranges_km = map(np.array, zip(*self.classes, forecast, strict=True))
        covariances = self.covariances.mean(axis=0)
        for number in dict.fromkeys(numbers):
            members = numbers == number
            sizes = np.trace(covariances[members], axis1=1, axis2=2)
            if not sizes.any():
                continue
            variances = np.einsum("na,jab,nb->nj", weights, covariances[members], weights)
            leading = np.linalg.eigh(covariances[members].sum(axis=0))[1][:, -1]
            sign = np.where(weights @ leading * leading[abs(leading).argmax()] < 0, -1, 1)
            total, unknown = variances.sum(axis=1), variances * self.unknown[:, members]
            yield FieldComponent(
                float(np.exp(np.average(np.log(ranges_km[members]), weights=sizes))),
                unknown.sum(axis=1) / np.maximum(total, 1e-300),
                sign * np.sqrt(np.maximum(total, 0.0)),
                float(np.average(self.rhos[members], weights=sizes)),
                number >= 0,
            )

    def persistent_variance(self, weights: np.ndarray) -> tuple[np.ndarray, float]:
        """The part of `combination`'s variance that persists beyond the day, (targets,), and its
        mean correlation with the next day. `weights` is (targets, 2).
        """
        variances = np.einsum("na,jab,nb->nj", weights, self.covariances.mean(axis=0), weights)
        variances *= self.unknown * (self.rhos != 0)
        total = variances.sum()
        rho = float(variances.sum(axis=0) @ self.rhos / total) if total else 0.0
        return variances.sum(axis=1), rho

    def combination(self, rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of wᵀ(βₜ + b) at the targets `rows`, each (rows, draws).

        `weights` has each row's w, (rows, 2). With w = (1, x), this is equation (3.7) without ε.
        """
        mean = weights @ self.overall
        for a, local in enumerate(self.local):
            mean += weights[:, a : a + 1] * local[rows]
        squares = weights[:, :, None] * weights[:, None]
        products = self.unknown[rows, :, None, None] * squares[:, None]
        flat = self.covariances.reshape(len(self.covariances), -1)
        return mean, products.reshape(len(rows), flat.shape[1]) @ flat.T


def krige_lines(panel: Panel, fields: list[DayFields], targets: Points, threads: int) -> Lines:
    """Krige each draw of b from the places to the `targets`. `fields` has one entry for each state.

    The states in which a process has the same range are kriged together.
    """
    counts = [len(state.overall) for state in fields]
    draws_of = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
    varying = max(process.values.shape[1] for process in fields[0].processes)
    local = np.zeros((varying, len(targets), sum(counts)), np.float32)
    classes: dict[tuple[int, float], list[tuple[np.ndarray, Process]]] = {}
    for draws, state in zip(draws_of, fields, strict=True):
        for j, process in enumerate(state.processes):
            classes.setdefault((j, process.range_km), []).append((draws, process))

    def store(
        column: int, draws: np.ndarray, rows: np.ndarray, means: np.ndarray, explained: np.ndarray
    ) -> None:
        for a, coefficient in enumerate(np.hsplit(means, means.shape[1] // len(draws))):
            local[a][np.ix_(rows, draws)] += coefficient
        unknown[rows, column] = np.maximum(1 - explained[:, 0], 0.0)

    unknown = np.ones((len(targets), len(classes) + 1))
    covariances = np.zeros((sum(counts), len(classes) + 1, 2, 2))
    covariances[:, -1] = np.repeat([state.forecast for state in fields], counts, axis=0)
    for column, ((_, range_km), members) in enumerate(classes.items()):
        for draws, process in members:
            covariances[draws, column] = process.covariance
        values = np.concatenate([process.values for _, process in members])
        flat = values.swapaxes(0, 1).reshape(-1, len(panel.xyz))
        sink = partial(store, column, np.concatenate([draws for draws, _ in members]))
        krige_draws(panel.xyz, panel.spectrum(range_km), range_km, flat, targets, sink, threads)
    overall = np.vstack([state.overall for state in fields]).T
    nuggets = np.repeat([state.nugget for state in fields], counts)
    rhos = [np.mean([process.rho for _, process in members]) for members in classes.values()]
    rhos.append(rhos[0] * fields[0].forecast.any())
    return Lines(overall, local, unknown, covariances, nuggets, np.array(rhos), list(classes))
