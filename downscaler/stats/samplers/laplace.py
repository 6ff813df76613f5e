"""A proposal for an independence sampler: Student's t about the posterior's mode.

Each half of each axis is stretched to fit the posterior's skew (Geweke 1989).
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

LogDensity = Callable[[np.ndarray], float]
Mapper = Callable[..., Iterable[Any]]
"""`map`, or a pool's."""

_DEGREES = 8  # of freedom, so that the proposal's tails are heavier than the posterior's
_PROBE, _STRETCHES = 2.5, (0.6, 2.5)  # how many sds out the skew is measured, and its limits
_DIFFERENCE = 0.02  # the step of a finite difference
_SAME_CURVATURE = 0.05  # the curvature is taken not to change within this step
_WIDEST_SD = 2.5  # of the normal approximation, where the posterior is flat
_MOST_STEPS, _LONGEST_STEP = 60, 1.5  # of Newton's method, the second along any axis
_BACKTRACKS, _SHRINKAGE = 8, 3  # a step that loses is divided by the second, so many times at most
_TRUSTED = 0.4, 1.6  # gains over those predicted, between which BFGS may update the curvature
_CONVERGED = 0.02  # the squared distance to the mode, in sds, at which the search ends


@dataclass(frozen=True)
class StudentProposal:
    """The split t distribution of `centre` + `root` (s ∘ z), in d dimensions.

    z is a standard multivariate t. `centre` is (d,), and `root`, (d, d), is the lower Cholesky
    factor of the scale matrix. `stretch` is (2, d): sᵢ is from its first row where zᵢ is negative,
    and else from its second.
    """

    centre: np.ndarray
    root: np.ndarray
    stretch: np.ndarray

    @classmethod
    def about(
        cls, mode: np.ndarray, curvature: np.ndarray, log_density: LogDensity, each: Mapper = map
    ) -> "StudentProposal":
        """The proposal at a `mode`, (d,), with the negative Hessian `curvature`, (d, d).

        Each half axis is stretched so that a normal's log density would fall along it as far as
        `log_density` does.
        """
        root = np.linalg.cholesky(np.linalg.inv(curvature))
        probes = [mode + z * axis for z in (-_PROBE, _PROBE) for axis in root.T]
        peak, *heights = each(log_density, [mode, *probes])
        falls = peak - np.reshape(heights, (2, -1))
        return cls(mode, root, np.clip(_PROBE / np.sqrt(2 * np.maximum(falls, 1e-9)), *_STRETCHES))

    @classmethod
    def like(cls, draws: np.ndarray) -> "StudentProposal":
        """The symmetric proposal with the mean of `draws`, (draws, d), and their covariance as its
        scale matrix.
        """
        root = np.linalg.cholesky(np.cov(draws.T))
        return cls(draws.mean(axis=0), root, np.ones((2, len(root))))

    @cached_property
    def inverse_root(self) -> np.ndarray:
        """The inverse of `root`, (d, d)."""
        return np.linalg.inv(self.root)

    def whitened(self, point: np.ndarray) -> np.ndarray:
        """The standard coordinates z of a `point`. Both are (d,)."""
        white = self.inverse_root @ (point - self.centre)
        return white / np.where(white > 0, self.stretch[1], self.stretch[0])

    def placed(self, white: np.ndarray) -> np.ndarray:
        """The point whose standard coordinates are `white`: the inverse of `whitened`."""
        return self.centre + self.root @ (white * np.where(white > 0, *self.stretch[::-1]))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One draw, (d,)."""
        # The longer half of an axis is chosen more often, which keeps the density continuous.
        above = rng.random(len(self.centre)) < self.stretch[1] / self.stretch.sum(axis=0)
        white = abs(rng.standard_normal(len(above))) / np.sqrt(rng.chisquare(_DEGREES) / _DEGREES)
        return self.placed(np.where(above, white, -white))

    def step(self, rng: np.random.Generator) -> np.ndarray:
        """A normal step, (d,), of the proposal's shape, for a random walk."""
        return self.root @ (self.stretch.mean(axis=0) * rng.standard_normal(len(self.centre)))

    @property
    def log_volume(self) -> float:
        """The part of the log normalising constant that differs between proposals."""
        return float(np.log(self.root.diagonal() * self.stretch.sum(axis=0)).sum())

    def log_density(self, point: np.ndarray) -> float:
        """−(ν + d)/2 log(1 + zᵀz/ν), for ν degrees of freedom. It leaves out `log_volume`."""
        white = self.whitened(point)
        return float(student_log_density(white @ white, len(white)))


def student_log_density(squares: np.ndarray, dimensions: int) -> np.ndarray:
    """The proposal's log density at standard coordinates whose squared lengths are given."""
    return -(_DEGREES + dimensions) / 2 * np.log1p(squares / _DEGREES)


def find_mode(
    log_density: LogDensity, start: np.ndarray, each: Mapper = map
) -> tuple[np.ndarray, np.ndarray]:
    """The mode, (d,), and the negative Hessian there, (d, d), for parameters on a log scale.

    This is Newton's method on finite differences, with backtracking. Each value costs a
    factorisation, and a proposal needs only a rough answer, so this stops far sooner than a
    library's optimiser would. While steps gain about what the quadratic predicts, the curvature is
    updated by BFGS and not measured again.
    """
    point, value = start, log_density(start)
    gradient, curvature = _differences(log_density, point, value, each)
    measured_at = point
    for _ in range(_MOST_STEPS):
        step = np.linalg.solve(curvature, gradient)
        if gradient @ step < _CONVERGED:
            if abs(point - measured_at).max() < _SAME_CURVATURE:
                break
            gradient, curvature = _differences(log_density, point, value, each)
            measured_at = point
            continue
        step /= max(np.max(abs(step)) / _LONGEST_STEP, 1.0)
        for _ in range(_BACKTRACKS):
            if (new_value := log_density(point + step)) > value:
                break
            step /= _SHRINKAGE
        else:
            if measured_at is not point:
                curvature = _differences(log_density, point, value, each)[1]
            break
        predicted, gained = gradient @ step - step @ curvature @ step / 2, new_value - value
        point, value, old_gradient = point + step, new_value, gradient
        if _TRUSTED[0] * predicted < gained < _TRUSTED[1] * predicted:
            gradient = _gradient(log_density, point, value, each)[0]
            change, expected = old_gradient - gradient, curvature @ step
            if change @ step > 0.1 * (expected @ step):
                curvature = curvature + np.outer(change, change) / (change @ step)
                curvature -= np.outer(expected, expected) / (expected @ step)
                continue
        gradient, curvature = _differences(log_density, point, value, each)
        measured_at = point
    return point, _definite(curvature)


def _rises(
    log_density: LogDensity, point: np.ndarray, value: float, steps: np.ndarray, each: Mapper
) -> np.ndarray:
    """The change in log density over each step, and each step reversed, as (2, steps).

    It is finite even beyond a bound.
    """
    heights = np.array(list(each(log_density, point + np.vstack([steps, -steps]))))
    return np.maximum(heights - value, -1e6).reshape(2, -1)


def _gradient(
    log_density: LogDensity, point: np.ndarray, value: float, each: Mapper
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient, and the second difference along each axis."""
    up, down = _rises(log_density, point, value, _DIFFERENCE * np.eye(len(point)), each)
    return (up - down) / (2 * _DIFFERENCE), up + down


def _differences(
    log_density: LogDensity, point: np.ndarray, value: float, each: Mapper
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient, and the negative Hessian made positive definite."""
    gradient, diagonal = _gradient(log_density, point, value, each)
    a, b = np.array(list(combinations(range(len(point)), 2)), dtype=int).reshape(-1, 2).T
    steps, hessian = _DIFFERENCE * np.eye(len(point)), np.diag(diagonal)
    mixed = _rises(log_density, point, value, steps[a] + steps[b], each).sum(axis=0)
    hessian[a, b] = hessian[b, a] = (mixed - diagonal[a] - diagonal[b]) / 2
    return gradient, _definite(-hessian / _DIFFERENCE**2)


def _definite(curvature: np.ndarray) -> np.ndarray:
    """The matrix with its eigenvalues made positive, and no sd over `_WIDEST_SD`."""
    values, vectors = np.linalg.eigh(curvature)
    return (vectors * np.maximum(abs(values), _WIDEST_SD**-2)) @ vectors.T
