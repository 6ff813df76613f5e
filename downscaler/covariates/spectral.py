"""The proxy of the spectral downscaler (Reich et al. 2014, sections 2.3 and 2.4).

The mean Σₖ αₖ X̃ₖ of equation 9 is written ᾱ X + Σₖ (αₖ - ᾱ) X̃ₖ, since the X̃ₖ sum to X. So the
main regressor is the cell's value, and the rest have coefficients that shrink to zero.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from downscaler.covariates.frequencies import Basis, Frequencies, SplineKnots
from downscaler.covariates.knots import knot_positions
from downscaler.covariates.proxy import Columns, Proxy
from downscaler.covariates.sites import Sites

BANDS = 25  # as in section 4.1
_CURVE_POINTS = 100  # frequencies at which α is tabulated


@dataclass(frozen=True, eq=False)
class Spectral(Proxy):
    """The field split among `bases` functions of frequency, each with a slope αₖ.

    With more than one knot, the intercept and the slopes vary in space (section 2.4).
    """

    frequencies: Frequencies
    resolution_km: float
    basis: Basis
    bases: int
    knot_count: int
    spline_knots: SplineKnots = "even"

    def _basis_at(self, shares: np.ndarray) -> np.ndarray:
        return self.frequencies.basis(self.basis, self.bases, self.spline_knots, shares)

    @cached_property
    def _gains(self) -> np.ndarray:
        return self._basis_at(self.frequencies.shares)

    @cached_property
    def _knots(self) -> np.ndarray:
        return knot_positions(self.frequencies.lattice, self.knot_count)

    @property
    def offsets(self) -> int:
        """The number of local intercepts: one a knot, or none if nothing varies in space."""
        return len(self._knots) if self.knot_count > 1 else 0

    @property
    def shrunk(self) -> int:
        """The number of slopes αₖ - ᾱ: one for each basis function at each knot."""
        return self.bases * max(self.offsets, 1)

    def terms(self, field: np.ndarray, sites: Sites) -> np.ndarray:
        """X̃ₖ of equation 12, as (sites, bases).

        With knots, the columns are each knot's weight wⱼ, and then each wⱼ X̃ₖ, knot by knot.
        """
        covariates = self.frequencies.split(field, self._gains, sites.cells)
        if not self.offsets:
            return covariates
        weights = self._knot_weights(sites.xyz)  # equation 16
        local = weights[:, :, None] * covariates[:, None, :]
        return np.hstack([weights, local.reshape(len(sites), self.shrunk)])

    def _knot_weights(self, xyz: np.ndarray) -> np.ndarray:
        """Gaussian, with the distance between adjacent knots as bandwidth."""
        spacing_km = np.median(np.sort(cdist(self._knots, self._knots), axis=1)[:, 1])
        exponents = -0.5 * (cdist(xyz, self._knots) / spacing_km) ** 2
        weights = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)

    def _alphas(self, slope: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Draws by knots by bases."""
        return slope[:, None, None] + terms[:, self.offsets :].reshape(len(slope), -1, self.bases)

    def parameters(self, intercept: np.ndarray, slope: np.ndarray, terms: np.ndarray) -> Columns:
        """The draws of each αₖ, and with knots those of each knot's intercept and αₖ."""
        named = {f"beta0_knot{j + 1}": intercept + terms[:, j] for j in range(self.offsets)}
        alphas = self._alphas(slope, terms)
        for j, k in np.ndindex(alphas.shape[1:]):
            named[f"alpha{k + 1}" + f"_knot{j + 1}" * bool(self.offsets)] = alphas[:, j, k]
        return named

    def survey(self, field: np.ndarray, sites: Sites) -> np.ndarray:
        """Equation 17: the field within each of 25 equal bands of frequency, as (sites, 25)."""
        band = np.minimum((self.frequencies.shares * BANDS).astype(int), BANDS - 1)
        return self.frequencies.split(field, (band == k for k in range(BANDS)), sites.cells)

    def tables(
        self, slope: np.ndarray, terms: np.ndarray, survey: np.ndarray, values: np.ndarray
    ) -> dict[str, Columns]:
        """`slope` has α(ω) of equation 8, and `bands` the slope in each band, with 95% limits."""
        shares = np.arange(1, _CURVE_POINTS + 1) / _CURVE_POINTS
        curves = self._alphas(slope, terms) @ self._basis_at(shares)
        count, curves = curves.shape[1], curves.reshape(len(slope), -1)
        knot = {"knot": np.repeat(np.arange(count) + 1, len(shares))} if self.offsets else {}
        lower, upper = np.quantile(curves, [0.025, 0.975], axis=0)
        curve = {"slope": curves.mean(axis=0), "lower": lower, "upper": upper}
        bands = self._axis((np.arange(BANDS) + 0.5) / BANDS) | _band_regression(survey, values)
        return {"slope": knot | self._axis(np.tile(shares, count)) | curve, "bands": bands}

    def _axis(self, shares: np.ndarray) -> Columns:
        frequency = shares * self.frequencies.highest
        return {"frequency": frequency, "period_km": 2 * np.pi * self.resolution_km / frequency}


def _band_regression(survey: np.ndarray, values: np.ndarray) -> Columns:
    """Section 4.1: least squares, ignoring the residuals' correlation. NaN where it can't tell."""
    slope, error = np.full((2, BANDS), np.nan)
    if len(values) > BANDS + 1:
        centred, response = survey - survey.mean(axis=0), values - values.mean()
        sizes = np.linalg.norm(centred, axis=0)
        used = sizes > 1e-9 * sizes.max()
        design, spare = centred[:, used] / sizes[used], len(values) - used.sum() - 1
        if used.any() and np.linalg.matrix_rank(design, 1e-6) == used.sum():
            inverse = np.linalg.inv(design.T @ design)
            fitted = inverse @ design.T @ response
            variance = np.sum((response - design @ fitted) ** 2) / spare
            slope[used] = fitted / sizes[used]
            error[used] = np.sqrt(variance * inverse.diagonal()) / sizes[used]
    return {"slope": slope, "lower": slope - 1.96 * error, "upper": slope + 1.96 * error}
