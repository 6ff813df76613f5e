"""From a field's own variances to those that held-out readings bear out, and to their tails.

    Var = exp(c · features) daily + exp(γ · its features) lasting

The error is an even mixture of normals, whose variances go as the quantiles of a lognormal. The
wider ones lean to one side, by the `lean`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from downscaler.stats.distributions.scale_mixture import Shape
from downscaler.stats.vecchia.field import Estimate

FEATURES = ("constant", "nearby", "very_rough", "day", "habit", "level", "kriging")
LASTING_FEATURES = ("lasting_nearby", "lasting_very_rough")
# The means and sds of the normal priors: of c, γ, the lean, and the lognormal's log sd.
_PRIOR = np.array(
    [
        [0, 0.5, 0.4, 0.5, 0.6, 0, 0, 0.5, 0.8, 0, -0.6],
        [0.5, 0.25, 0.25, 0.3, 0.3, 0.15, 0.2, 0.15, 0.3, 0.15, 0.4],
    ]
)
_VERY_ROUGH = (2, 8)
_STEP = 1e-6
_NODES = ndtri((np.arange(16) + 0.5) / 16)


@dataclass(frozen=True)
class Parts:
    """At some points: the kriging variances of the day's field and of the persistent effect, and
    what else bears on them. `features` is (points, len(`FEATURES`)), and the rest are (points,).
    """

    daily: np.ndarray
    features: np.ndarray
    lasting: np.ndarray
    lasting_roughness: np.ndarray

    @classmethod
    def of(
        cls, day: Estimate, lasting: Estimate, roughness: float, habit: np.ndarray, usual: float
    ) -> "Parts":
        """From both estimates at the points. `roughness` is the whole day's log variance scale,
        `habit`, (points,), is the neighbouring sites' over all days, and `usual` is a typical
        variance.
        """
        level = np.clip(day.mean + lasting.mean, -3, 4)
        very_rough = np.maximum(day.roughness - 1, 0)
        columns: list[Any] = [1, day.roughness, very_rough, roughness, habit, level]
        columns.append(np.clip(np.log(day.variance / usual), -1, 1))
        features = np.column_stack(np.broadcast_arrays(*columns))
        return cls(day.variance, features, lasting.variance, lasting.roughness)


@dataclass(frozen=True)
class Spread:
    """`point`, (11,), has c, γ, the skew (`lean`), and the log of the lognormal's sd."""

    point: np.ndarray

    @classmethod
    def unlearnt(cls) -> "Spread":
        """The prior's mean."""
        return cls(_PRIOR[0])

    @classmethod
    def learn(cls, parts: Parts, errors: np.ndarray) -> "Spread":
        """The posterior mode, given held-out `errors`, (points,).

        Places in or by a plume set only how the very rough are widened, so that those far from it
        keep their own intervals.
        """
        calm = (parts.features[:, _VERY_ROUGH[0]] == 0) & (parts.lasting_roughness < 1)
        calm_parts = Parts(*(getattr(parts, name)[calm] for name in vars(parts)))
        first = cls.unlearnt()._mode(calm_parts, errors[calm], np.arange(_PRIOR.shape[1]))
        return first._mode(parts, errors, _VERY_ROUGH)

    def _mode(self, parts: Parts, errors: np.ndarray, free: Sequence[int] | np.ndarray) -> "Spread":

        from scipy.optimize import minimize

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            spread = Spread(point)
            (daily, lasting), shape = spread.variances(parts), spread.shape
            total = daily + lasting
            scores = errors / np.sqrt(total)
            off = (scores[:, None] - shape.means) / shape.variances
            shares = np.exp(-(off**2) * shape.variances / 2) / np.sqrt(shape.variances)
            # A reading that no tail reaches is a fault, and has no say.
            density = shares.sum(axis=1) + 1e-6
            shares /= density[:, None]
            on_total = (scores * (shares * off).sum(axis=1) - 1) / (2 * total)
            on_means = (shares * off).sum(axis=0)
            on_variances = (shares * (off**2 - 1 / shape.variances)).sum(axis=0) / 2
            gradient = [*(on_total * daily) @ parts.features]
            gradient += [*(on_total * lasting) @ _lasting_features(parts)]
            for step in _STEP * np.eye(len(point))[-2:]:
                moved = Spread(point + step).shape
                change = on_means @ (moved.means - shape.means)
                gradient.append(
                    (change + on_variances @ (moved.variances - shape.variances)) / _STEP
                )
            prior = (point - _PRIOR[0]) / _PRIOR[1]
            fit = np.sum(np.log(density) - np.log(total) / 2)
            return float(prior @ prior / 2 - fit), prior / _PRIOR[1] - gradient

        bounds: list[tuple[float, float]] = [(-np.inf, np.inf)] * len(self.point)
        # However rough the nearby readings are, a variance grows no faster than their errors'.
        bounds[_VERY_ROUGH[0]] = 0, max(1 - self.point[1], 0.01)
        bounds[_VERY_ROUGH[1]] = 0, 1
        bounds = [
            bounds[at] if at in free else (value, value) for at, value in enumerate(self.point)
        ]
        return Spread(minimize(loss, self.point, jac=True, method="L-BFGS-B", bounds=bounds).x)

    def variances(self, parts: Parts) -> tuple[np.ndarray, np.ndarray]:
        """The two terms of Var, the daily and the persistent, each (points,)."""
        daily = parts.daily * np.exp(parts.features @ self.point[: len(FEATURES)])
        return daily, parts.lasting * np.exp(_lasting_features(parts) @ self.point[-4:-2])

    @property
    def shape(self) -> Shape:
        """The mixture's means and variances, scaled so that it has mean 0 and variance 1."""
        factors = np.exp(np.exp(self.point[-1]) * _NODES)
        factors /= factors.mean()
        means = self.point[-2] * (factors - 1)
        total = 1 + means.var()
        return Shape(means / np.sqrt(total), factors / total)


def _lasting_features(parts: Parts) -> np.ndarray:
    rough = parts.lasting_roughness
    return np.column_stack([np.minimum(rough, 1), np.maximum(rough - 1, 0)])
