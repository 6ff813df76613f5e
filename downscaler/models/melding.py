"""Bayesian melding (Fuentes and Raftery 2005), as in Berrocal, Gelfand and Holland (2010).

Their section 3.4 gives the model in words, so these equations have no numbers. For each day:

    truth:     Z(s) = m(s) + e(s),    Cov(e(s), e(s + h)) = σ² exp(-3 ‖h‖ / range)
    monitors:  Y(s) = Z(s) + ε,    ε ~ N(0, τ²)
    cells:     X(B) = mean over B of [a(s) + b Z(s)] + δ,    δ ~ N(0, σ_δ²)

m and a are quadratics in position, and the mean is over four points of the cell.

    The four points                   `models.melding.Melding._cell_nodes`
    m and a, and their priors         `stats.melding.MeldingData.trend`
    Correlation of points and cells   `stats.melding.MeldingData.correlation`
    Joint covariance of Y and X       `stats.melding.MeldingData.solve`
    Priors of σ², τ², σ_δ², b         `stats.melding.MeldingData.log_density`
    Sampler, and the five ranges      `stats.melding.sample_melding`
    Prediction of Z(s) + ε            `stats.melding.Melded.predict`
    a(s)                              `stats.melding.Melded.additive_bias`

Departures: Z and both quadratics are integrated out, where the paper fixes trend coefficients at
maximum likelihood estimates. Y and X are standardised. The variances are lognormal, not inverse
gamma; b is lognormal too, and so positive. The ranges are our choice: 10%, 30%, ... 90% of the
grid's diagonal.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from downscaler.covariates.proxy import Columns, Proxy
from downscaler.covariates.sites import Sites
from downscaler.geometry.lattice import Lattice
from downscaler.geometry.sphere import to_xyz
from downscaler.models.base import (
    Day,
    Domain,
    FitError,
    NeverBorrows,
    Residuals,
    Summary,
    bias_columns,
)
from downscaler.models.regressors import Regressors
from downscaler.models.settings import ModelSettings, Use
from downscaler.models.stored import Arrays, StoredArrays
from downscaler.stats.distributions.predictive import NormalMixture, mixture_of
from downscaler.stats.melding import Melded, MeldingData, sample_melding
from downscaler.stats.samplers.chain_length import ChainLength

MOST_CELLS = 2500  # each step factorises a dense matrix with a row for every cell


class MeldingSettings(ModelSettings):
    """The keys of `melding`."""

    needs = "grid"
    has_bias = True

    @property
    def sampled(self) -> Literal["daily"]:
        return "daily"

    @property
    def parameter_count(self) -> int:
        return 5

    def check(self, use: Use) -> None:
        if use.holds_out_whole_days:
            raise ValueError(
                "melding needs monitors on each day. Hold out sites, or use space_time"
            )

    def build(self, domain: Domain, length: ChainLength) -> "Melding":
        assert domain.lattice
        if (cells := len(domain.lattice.rows)) > MOST_CELLS:
            raise FitError(
                f"melding treats every cell as data, and is limited to {MOST_CELLS:,} of them; "
                f"the grid has {cells:,}. Clip it to a region, or use space_time"
            )
        return Melding(domain.lattice, Regressors(self.transform, Proxy()), length)


@dataclass(frozen=True, eq=False)
class Melding(NeverBorrows):
    """The model on one lattice. Each day is fitted alone."""

    lattice: Lattice
    regressors: Regressors
    length: ChainLength

    @cached_property
    def _cell_nodes(self) -> np.ndarray:
        """The centres of each cell's quarters, (4, cells, 3) in km."""
        centres = np.array([self.lattice.latitude, self.lattice.longitude])
        chart, step = self.lattice.chart, 1e-4  # in degrees, for finite differences
        here = np.array(chart(*centres))
        slopes = np.array(
            [(chart(*(centres + step * axis[:, None])) - here) / step for axis in np.eye(2)]
        )
        to_degrees = np.linalg.inv(slopes.transpose(2, 1, 0))
        quarters = [(row, column) for row in (-0.25, 0.25) for column in (-0.25, 0.25)]
        return np.array([to_xyz(*(centres + (to_degrees @ quarter).T)) for quarter in quarters])

    def data(self, day: Day) -> MeldingData:
        """The day's transformed readings and cells."""
        day = day.take(day.order)
        field, values = self.regressors.field(day), self.regressors.response(day)
        if day.places < 10 or not (np.ptp(values) and np.ptp(field)):
            raise FitError("melding needs ten monitors a day, and values that vary; use space_time")
        return MeldingData(day.monitors.xyz, values, self._cell_nodes, field)

    def sample(self, day: Day, lenders: Sequence[Day], rng: np.random.Generator) -> "MeldingDraws":
        """Draw the range, the three variances and b, given the day's readings and cells."""
        melded = sample_melding(self.data(day), self.length, rng)
        return MeldingDraws(self, melded.points, Summary(melded.draws, discrete=("range_km",)))

    def fit(self, day: Day, lenders: Sequence[Day], rng: np.random.Generator) -> "MeldedDay":
        return self.sample(day, lenders, rng).fit(day, lenders, rng)

    def stored(self, sampled: "MeldingDraws") -> Arrays:
        return {"log_parameters": sampled.log_parameters}

    def restored(self, stored: StoredArrays, summary: Summary) -> "MeldingDraws":
        return MeldingDraws(self, stored["log_parameters"], summary)


@dataclass(frozen=True)
class MeldingDraws(NeverBorrows):
    """`log_parameters` is (draws, 5): the logs of the range in km, σ², τ², σ_δ² and b."""

    model: Melding
    log_parameters: np.ndarray
    summary: Summary

    def fit(self, day: Day, lenders: Sequence[Day], rng: np.random.Generator) -> "MeldedDay":
        """Condition each draw on the day's readings and cells."""
        melded = Melded(self.model.data(day), self.log_parameters)
        return MeldedDay(melded, self.model.regressors, self.summary)


@dataclass(frozen=True)
class MeldedDay:
    """One day's posterior."""

    melded: Melded
    regressors: Regressors
    summary: Summary

    def predict(self, sites: Sites, threads: int = 1, moments_only: bool = False) -> NormalMixture:
        """Z(s) + ε at the sites, as a mixture of normals on the transformed scale."""
        m, v = self.melded.predict(sites.xyz)
        transform = self.regressors.response_transform
        return mixture_of(lambda rows: (m[rows], v[rows]), len(m), m.shape[1], transform)

    def residuals(self) -> Residuals:
        """Each monitor's standardised error when its site is left out."""
        errors, variances = self.melded.left_out()
        return Residuals(self.melded.data.xyz, errors / np.sqrt(variances))

    def bias(self, sites: Sites, threads: int = 1) -> Columns:
        """a(s) and b. They take the truth to the grid, where other models' take the grid to it."""
        m, v = self.melded.additive_bias(sites.xyz)
        slope, ones = self.melded.draws["multiplicative_bias"], np.ones(len(sites))
        additive = m.mean(axis=1), m.var(axis=1) + v.mean(axis=1)
        return bias_columns(additive, (slope.mean() * ones, slope.var() * ones))
