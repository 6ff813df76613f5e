"""An additive model: a piecewise linear function of each covariate, with a learnt penalty.

Each function is a straight line plus bends at the covariate's quantiles. The line and the bends
have a prior variance each, which falls to zero unless the data call for it.
"""

from dataclasses import dataclass

import numpy as np

KNOT_LEVELS = (0.02, 0.25, 0.5, 0.75, 0.98)  # the quantiles at which a function may bend
_START_VARIANCE = 0.1  # of a coefficient, for readings and covariates with an sd of 1
_STEPS = 20


@dataclass(frozen=True)
class Additive:
    """`knots` is (covariates, len(`KNOT_LEVELS`)). `coefficients` is (covariates, terms): for each,
    a slope and then the heights of its bends."""

    knots: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def flat(cls, x: np.ndarray) -> "Additive":
        """Functions that are zero, with their knots from `x`, (points, covariates)."""
        knots = np.quantile(x, KNOT_LEVELS, axis=0).T
        return cls(knots, np.zeros((x.shape[1], len(KNOT_LEVELS) - 1)))

    def basis(self, x: np.ndarray) -> np.ndarray:
        """(points, covariates × terms): x itself, and a tent on each inner knot."""
        tents = np.eye(len(KNOT_LEVELS))[1:-1]
        columns = [
            term
            for column, knots in zip(x.T, self.knots, strict=True)
            for term in (column, *(np.interp(column, knots, tent) for tent in tents))
        ]
        return np.column_stack(columns)

    def effects(self, x: np.ndarray) -> np.ndarray:
        """Each function at `x`, (points, covariates)."""
        effects = x * self.coefficients[:, 0]
        for at, (knots, heights) in enumerate(zip(self.knots, self.coefficients, strict=True)):
            effects[:, at] += np.interp(x[:, at], knots, [0.0, *heights[1:], 0.0])
        return effects

    def fitted(self, precision: np.ndarray, information: np.ndarray) -> "Additive":
        """The posterior mean, from Bᵀ K⁻¹ B and Bᵀ K⁻¹ y for the `basis` B. The prior variances
        maximise the marginal likelihood, by MacKay's (1992) updates."""
        count, terms = self.coefficients.shape
        group = (2 * np.arange(count)[:, None] + (np.arange(terms) > 0)).ravel()
        variances = np.full(2 * count, _START_VARIANCE)
        for _ in range(_STEPS):
            covariance = np.linalg.inv(precision + np.diag(1 / variances[group]))
            mean = covariance @ information
            determined = np.bincount(group, 1 - covariance.diagonal() / variances[group])
            variances = np.bincount(group, mean**2) / np.maximum(determined, 1e-9) + 1e-10
        return Additive(self.knots, mean.reshape(count, terms))
