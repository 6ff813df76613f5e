"""From a day's raw values to the response and design matrix of a regression."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from downscaler.covariates.proxy import Columns, Proxy
from downscaler.covariates.sites import Sites
from downscaler.models.base import Day, FitError, NeverBorrows
from downscaler.models.settings import Transforms
from downscaler.stats.distributions.transforms import Transform
from downscaler.stats.regression.latent_weights import LatentWeights
from downscaler.stats.regression.replicates import Replicate


@dataclass(frozen=True)
class Observed:
    """A day without its field: the regressors at its monitors are all that a fit needs.

    `design` is X, (monitors, coefficients). `survey` has a row a monitor for the proxy's tables.
    `weights` says how x̃ depends on Q, if it does.
    """

    day: Day
    design: np.ndarray
    survey: np.ndarray
    weights: LatentWeights | None

    def take(self, rows: np.ndarray) -> "Observed":
        """The day with only these of its monitors."""
        weights = self.weights and replace(self.weights, kernel=self.weights.kernel[rows])
        return Observed(self.day.take(rows), self.design[rows], self.survey[rows], weights)


def monitored(days: Sequence[Observed]) -> list[Observed]:
    """The days that have readings, each with its monitors in `Day.order`."""
    return [observed.take(observed.day.order) for observed in days if len(observed.design)]


@dataclass(frozen=True)
class Regressors:
    """The columns are: 1, the proxy if any, the covariates; then the proxy's further terms."""

    transforms: Transforms
    proxy: Proxy | None
    covariates: tuple[str, ...] = ()

    @property
    def response_transform(self) -> Transform:
        """The transform of the readings."""
        return self.transforms.of_stations()

    @property
    def field_transform(self) -> Transform:
        """The transform of the model values."""
        return self.transforms.of_grid()

    @property
    def names(self) -> list[str]:
        """Of the coefficients of `main_design`."""
        slope = ["beta1"] if self.proxy else []
        return ["beta0", *slope, *(f"beta_{name}" for name in self.covariates)]

    def response(self, day: Day) -> np.ndarray:
        """y, the transformed readings, (monitors,)."""
        return _forward(self.response_transform, day.values, "monitors")

    def field(self, day: Day) -> np.ndarray:
        """The transformed grid, (cells,), or paired model values. It is empty with no proxy."""
        if self.proxy is None or day.field is None:
            return np.empty(0)
        return _forward(self.field_transform, day.field, "grid")

    def main_design(self, day: Day, field: np.ndarray, sites: Sites) -> np.ndarray:
        """The columns 1, x̃(s) if there is a proxy, and the covariates: (sites, len(`names`)).

        `field` is what `Regressors.field` gives for the day.
        """
        columns = [np.ones(len(sites))]
        if self.proxy and sites.paired is not None:
            # Where zero has no transform, it counts as the day's lowest value at a monitor.
            lowest = self.field_transform.inverse(field.min()) if len(field) else 0.0
            plain_log = self.transforms.grid == "log" and not self.transforms.offset
            values = np.where((sites.paired == 0) & plain_log, lowest, sites.paired)
            columns.append(_forward(self.field_transform, values, "locations"))
        elif self.proxy:
            columns.append(self.proxy.at(field, sites))
        columns += [day.covariate(name, sites) for name in self.covariates]
        return np.column_stack(columns)

    def design(self, day: Day, field: np.ndarray, sites: Sites) -> np.ndarray:
        """X, (sites, coefficients): `main_design`, and then the proxy's further terms."""
        main = self.main_design(day, field, sites)
        return np.hstack([main, self.proxy.terms(field, sites)]) if self.proxy else main

    def observe(self, day: Day) -> Observed:
        """The day's regressors at its monitors, without its grids."""
        field, monitors, proxy = self.field(day), day.monitors, self.proxy or Proxy()
        return Observed(
            Day(day.date, monitors.take(np.arange(len(monitors))), day.values, None),
            self.design(day, field, monitors),
            proxy.survey(field, monitors),
            proxy.latent_weights(field, monitors),
        )

    def replicate(self, day: Day, design: np.ndarray) -> Replicate:
        """The day's positions and y, with X, (monitors, coefficients), as a sampler takes them."""
        return Replicate(day.monitors.xyz, design, self.response(day))

    def named(self, coefficients: np.ndarray) -> Columns:
        """The columns of `coefficients`, (draws, coefficients), under their names in `MCMC/`."""
        draws = dict(zip(self.names, coefficients.T, strict=False))
        if self.proxy:
            terms = coefficients[:, len(draws) :]
            draws |= self.proxy.parameters(draws["beta0"], draws["beta1"], terms)
        return draws


class PooledRegression(NeverBorrows):
    """A pooled model that keeps the regressors of each day."""

    regressors: Regressors

    def observe(self, day: Day) -> Observed:
        return self.regressors.observe(day)


def _forward(transform: Transform, values: np.ndarray, source: str) -> np.ndarray:
    try:
        return transform.forward(values.astype(float))
    except ValueError as error:
        raise FitError(f"{source}: {error}; use another model.transform") from error
