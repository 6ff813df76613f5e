"""From kriging variances to those that held-out readings bear out, and to the errors' tails.

    Var error = exp(c · features) × the kriging variance + whatever else is known to add to it

The error is an even mixture of normals, whose variances go as the quantiles of a lognormal. The
wider ones are shifted to one side, by the skew.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from downscaler.stats.distributions.scale_mixture import Shape

COMPONENTS = 8
SKEW_PRIOR, LOG_TAIL_SD_PRIOR = (0.0, 0.15), (-0.6, 0.4)  # normal, as a mean and an sd
_FAULT_DENSITY = 1e-6  # an error that no tail reaches has no say
_BOUND_SDS = 5.0  # of each prior
_STEP = 1e-6  # of a finite difference


@dataclass(frozen=True)
class VarianceModel:
    """`powers` are c, (features,). `tail_sd` is the sd of the log of the components' variances."""

    powers: np.ndarray
    skew: float
    tail_sd: float

    @classmethod
    def learn(
        cls,
        errors: np.ndarray,
        variance: np.ndarray,
        further: np.ndarray,
        features: np.ndarray,
        priors: Mapping[str, tuple[float, float]],
    ) -> "VarianceModel":
        """The posterior mode, given held-out `errors` with their kriging `variance` and a `further`
        one, each (points,). `features` is (points, len(`priors`)), and `priors` has the mean and
        sd of each power's normal prior.
        """
        from scipy.optimize import minimize

        centre, sd = np.array([*priors.values(), SKEW_PRIOR, LOG_TAIL_SD_PRIOR]).T

        def at(point: np.ndarray) -> VarianceModel:
            return cls(point[:-2], float(point[-2]), float(np.exp(point[-1])))

        def loss(scores: np.ndarray) -> tuple[float, np.ndarray]:
            model = at(point := centre + sd * scores)
            scaled, shape = variance * model.factor(features), model.shape
            total = scaled + further
            z = errors / np.sqrt(total)
            slopes = (z[:, None] - shape.means) / shape.variances
            shares = np.exp(-(slopes**2) * shape.variances / 2) / np.sqrt(shape.variances)
            density = shares.sum(axis=1) + _FAULT_DENSITY
            shares /= density[:, None]
            on_total = (z * (shares * slopes).sum(axis=1) - 1) / (2 * total)
            on_means = (shares * slopes).sum(axis=0)
            on_variances = (shares * (slopes**2 - 1 / shape.variances)).sum(axis=0) / 2
            gradient = [*(on_total * scaled) @ features]
            for step in _STEP * np.eye(len(point))[-2:]:
                moved = at(point + step).shape
                change = on_means @ (moved.means - shape.means)
                change += on_variances @ (moved.variances - shape.variances)
                gradient.append(change / _STEP)
            fit = np.sum(np.log(density) - np.log(total) / 2)
            count = len(errors) + 1  # so that the search's first step is of a sensible size
            return float(scores @ scores / 2 - fit) / count, (scores - sd * gradient) / count

        bounds = [(-_BOUND_SDS, _BOUND_SDS)] * len(centre)
        return at(centre + sd * minimize(loss, 0 * centre, jac=True, bounds=bounds).x)

    def factor(self, features: np.ndarray) -> np.ndarray:
        """exp(c · features), (points,), from `features`, (points, features)."""
        return np.exp(features @ self.powers)

    @property
    def shape(self) -> Shape:
        """The mixture's means and variances, scaled so that it has mean 0 and variance 1."""
        factors = np.exp(self.tail_sd * ndtri((np.arange(COMPONENTS) + 0.5) / COMPONENTS))
        factors /= factors.mean()
        means = self.skew * (factors - 1)
        total = 1 + means.var()
        return Shape(means / np.sqrt(total), factors / total)
