"""The persistent effect u: what a place adds on every day, and how that changes with the season."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from downscaler.models.fusion.instruments import Instruments
from downscaler.stats.regression.covariate_kernel import CovariateBasis, learn_basis
from downscaler.stats.vecchia.coefficients import TermPrior
from downscaler.stats.vecchia.conditioning import condition
from downscaler.stats.vecchia.covariance import Places, Readings
from downscaler.stats.vecchia.field import Estimate, Field
from downscaler.stats.vecchia.layers import LayerFit, fit_layers
from downscaler.stats.vecchia.sampler import CovariancePrior

FEWEST_DAYS, FEWEST_SITES = 3, 8  # for a persistent effect: so many sites with so many days
FEWEST_MONTHS = 9  # of the calendar, for the seasons to be told from the mean
RADIUS_KM = 3.0  # of a local effect that is there every day, as beside a road or a works
SEASONAL_SHARE = 0.03  # of the usual prior variance: land use says less of a season than of a mean
MOST_LOADINGS = 16  # the coefficients' further errors count as each site's own
_TERM = TermPrior(1.0, 0.0, pooled=False)
_DAYS_A_YEAR = 365.25


def seasons(dates: Sequence[datetime.date], count: int) -> np.ndarray:
    """The first `count` of 1, and the cosine and sine of the time of year: (dates, `count`)."""
    angle = 2 * np.pi / _DAYS_A_YEAR * np.array([date.toordinal() for date in dates])
    return np.column_stack([np.ones(len(dates)), np.cos(angle), np.sin(angle)])[:, :count]


class AtPlaces(NamedTuple):
    """A `SiteTerm` at some places. `loadings` are those of `Field.with_loadings`, and `trend`,
    (places,), is the part of the estimate that the covariates give."""

    estimate: Estimate
    loadings: np.ndarray
    trend: np.ndarray


@dataclass(frozen=True, eq=False)
class SiteTerm:
    """The mean of u, or one of its seasonal amplitudes, as a field over places and covariates.

    The `field`'s readings are the instruments' estimates, and their `extra_variance` is each
    estimate's. `basis` is of the fixed covariates, if there are any.
    """

    field: Field
    basis: CovariateBasis | None

    @classmethod
    def fit(
        cls,
        instruments: Instruments,
        covariates: np.ndarray,
        estimates: np.ndarray,
        variances: np.ndarray,
        prior: CovariancePrior,
        start: np.ndarray | None,
        threads: int,
        seasonal: bool = False,
    ) -> tuple["SiteTerm", LayerFit]:
        """`covariates` is (instruments, fixed columns), and the other arrays are (instruments,)."""
        xyz, basis = instruments.xyz, None
        if covariates.shape[1]:
            length_km, expected = 2 * prior.centre.fine_km, SEASONAL_SHARE if seasonal else 1.0
            basis = learn_basis(covariates, estimates, variances, xyz, length_km, expected)
        layer = Readings.at(_places(xyz, covariates, basis)[0], estimates, instruments.network)
        layer.extra_variance[:] = variances
        fit = fit_layers([layer], prior, [_TERM] * layer.design.shape[1], start, threads)
        (field,) = condition(fit.covariance, fit.coefficients, [layer])
        return cls(replace(field, radius_km=RADIUS_KM), basis), fit

    @cached_property
    def at_instruments(self) -> np.ndarray:
        """Each one's estimate, shrunk towards what the other places say: (instruments,)."""
        readings, left_out = self.field.readings, self.field.left_out
        shrinkage = readings.extra_variance / (left_out.variance + self.field.local_variance)
        return readings.values - shrinkage * (readings.values - left_out.mean)

    @cached_property
    def left_out(self) -> Estimate:
        """At each instrument's place, from the other places."""
        estimate = self.field.left_out
        return estimate._replace(variance=estimate.variance - self.field.readings.extra_variance)

    @cached_property
    def trend(self) -> np.ndarray:
        """The part that the covariates give at each instrument, (instruments,)."""
        return self._trend(self.field.readings)

    def at(self, xyz: np.ndarray, covariates: np.ndarray, threads: int = 1) -> AtPlaces:
        """At any places, given their fixed `covariates`, (places, columns)."""
        places, omitted = _places(xyz, covariates, self.basis)
        estimate, loadings = self.field.with_loadings(places, MOST_LOADINGS, threads)
        estimate = estimate._replace(variance=estimate.variance + omitted)
        return AtPlaces(estimate, loadings, self._trend(places))

    def _trend(self, places: Places) -> np.ndarray:
        return places.design[:, 1:] @ self.field.coefficients.mean[1:]


def _places(
    xyz: np.ndarray, covariates: np.ndarray, basis: CovariateBasis | None
) -> tuple[Places, np.ndarray]:
    """The places as u sees them, and the variance that the basis leaves out there."""
    zeros = np.zeros(len(xyz))
    regressors, omitted = basis.at(covariates) if basis else (np.empty((len(xyz), 0)), zeros)
    return Places(xyz, zeros, zeros, np.column_stack([1 + zeros, regressors])), omitted
