"""Split Hamiltonian Monte Carlo (Shahbaba et al. 2014) for a posterior that is roughly normal.

The motion under a normal approximation is a rotation, which is exact. Only the posterior's
departure from it is integrated numerically, so steps can be long.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.samplers.metropolis import accepts
from downscaler.stats.samplers.surrogate_gradient import SurrogateGradient

MOST_STEPS = 8  # of a trajectory, which bounds its cost
_TURN = 1.5  # radians of a whole trajectory, after which a normal posterior is forgotten
_ACCEPTANCE = 0.8  # the rate that the burn-in aims at
_WIDEST_SD = 4.0  # of the normal approximation, where the posterior is flat
_PROBE = 1e-3  # the step of a finite difference
_FEWEST_POINTS = 50  # of the burn-in, before their moments are used
_CURVATURE_POINTS = 12  # the curvature at the mode counts as this many points for each dimension
_FEWEST_GRADIENTS, _MOST_GRADIENTS = 6, 800  # to fit a surrogate to: per dimension, and in all
_SURROGATE_STEPS, _SURROGATE_ACCEPTANCE = 6, 0.55  # one that is accepted less often is given up


class Evaluated(Protocol):
    """A posterior density and its gradient at one point."""

    @property
    def log_density(self) -> float:
        """The logarithm, up to a constant."""

    @property
    def gradient(self) -> np.ndarray:
        """The gradient of `log_density`, (d,)."""


Evaluation = TypeVar("Evaluation", bound=Evaluated)
Target = Callable[[np.ndarray], Evaluation | None]
"""Evaluates the posterior at a point, (d,). It gives None where there is no mass."""


@dataclass
class StepSize:
    """The angle of one step in radians, and how many times the burn-in has tuned it."""

    angle: float
    tunings: int = 0

    def trajectory(self, rng: np.random.Generator, most_steps: int) -> tuple[int, float]:
        """The next trajectory's number of steps, and their angle, jittered to avoid cycles."""
        steps = min(int(np.ceil(_TURN / self.angle)), most_steps)
        return steps, min(self.angle, _TURN / steps) * rng.uniform(0.7, 1.2)

    def tune(self, log_odds: float) -> None:
        """A Robbins-Monro update of the log angle, given the last log acceptance ratio."""
        miss = np.exp(min(log_odds, 0.0)) - _ACCEPTANCE
        angle = self.angle * np.exp(miss / np.sqrt(self.tunings + 4))
        self.angle, self.tunings = float(np.clip(angle, 1e-3, _TURN)), self.tunings + 1


def hamiltonian_draws(
    evaluate: Target[Evaluation],
    start: np.ndarray,
    length: ChainLength,
    most_steps: int,
    rng: np.random.Generator,
    density_only: Target[Evaluation] | None = None,
) -> Iterator[Evaluation]:
    """What `evaluate` gave at each kept iteration. The search for the mode begins at `start`, (d,).

    With `density_only`, which need give no gradient, the last fifth of the burn-in tries a
    `SurrogateGradient`. If that does well, each later iteration is a whole trajectory for one call
    of `density_only`.
    """
    chain, surrogate, chances = _Chain(evaluate, start, rng), None, list[float]()
    history: list[np.ndarray] = []
    for step in length.steps:
        if -step in (length.burn // 2, length.burn // 5) and len(history) > _FEWEST_POINTS:
            chain.adapt(np.array(history))
        enough = len(chain.gradients) >= _FEWEST_GRADIENTS * len(start)
        if density_only and -step == length.burn // 5 > 0 and enough:
            surrogate = chain.fit_surrogate()
        if step == 0 and surrogate:
            surrogate = chain.fit_surrogate() if np.mean(chances) >= _SURROGATE_ACCEPTANCE else None

        if density_only and surrogate:
            target = evaluate if step < 0 else density_only
            chances.append(chain.move_on_surrogate(surrogate, target, step < 0))
        else:
            chain.move(most_steps, step < 0)
        if step < 0:
            history.append(chain.point)
        elif length.keeps(step):
            yield chain.state


class _Chain(Generic[Evaluation]):
    """The current state, and the normal approximation N(centre, root rootᵀ) that whitens it.

    `gradients` holds the burn-in's latest points, each with its gradient.
    """

    def __init__(
        self, evaluate: Target[Evaluation], start: np.ndarray, rng: np.random.Generator
    ) -> None:
        self._evaluate, self._rng = evaluate, rng
        self.point, self._covariance = _normal_approximation(evaluate, start)
        self._centre, self._root = self.point, np.linalg.cholesky(self._covariance)
        state = evaluate(self.point)
        assert state is not None
        self.state: Evaluation = state
        self._step, self._momentum = StepSize(0.5), rng.standard_normal(len(start))
        self.gradients: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MOST_GRADIENTS)

    def adapt(self, history: np.ndarray) -> None:
        """Move the approximation towards the moments of the points so far, (iterations, d)."""
        weight = len(history) / (len(history) + _CURVATURE_POINTS * len(self.point))
        covariance = weight * np.cov(history.T) + (1 - weight) * self._covariance
        self._root = np.linalg.cholesky(covariance)
        self._centre, self._step.tunings = history.mean(axis=0), 10

    def fit_surrogate(self) -> SurrogateGradient:
        points, gradients = map(np.array, zip(*self.gradients, strict=True))
        white = np.linalg.solve(self._root, (points - self._centre).T).T
        return SurrogateGradient.fit(white, gradients @ self._root)

    def move(self, most_steps: int, tuning: bool) -> None:
        """A trajectory cut short by `most_steps` hands some of its momentum on (Horowitz 1991)."""
        rng, centre, root = self._rng, self._centre, self._root
        steps, turn = self._step.trajectory(rng, most_steps)
        kept = max(1 - self._step.angle * steps / _TURN, 0.0) ** 0.5
        momentum = kept * self._momentum + np.sqrt(1 - kept**2) * rng.standard_normal(len(root))

        white, speed, end = np.linalg.solve(root, self.point - centre), momentum, self.state
        log_odds = -np.inf
        for _ in range(steps):
            white, speed = rotate(white, speed + turn / 2 * (end.gradient @ root + white), turn)
            if (reached := self._evaluate(centre + root @ white)) is None:
                break
            end = reached
            speed = speed + turn / 2 * (end.gradient @ root + white)
        else:
            log_odds = self._log_odds(end, momentum, speed)
            self._keep_gradient(white, end, log_odds, tuning)
        if accepts(log_odds, rng):
            self.point, self._momentum, self.state = centre + root @ white, speed, end
        else:
            self._momentum = -momentum
        if tuning:
            self._step.tune(log_odds)

    def move_on_surrogate(
        self, surrogate: SurrogateGradient, evaluate: Target[Evaluation], tuning: bool
    ) -> float:
        """One trajectory under the surrogate gradient. Returns its chance of acceptance.

        One in ten is short, so that the chain can leave a region where the surrogate is poor.
        """
        rng, white = self._rng, np.linalg.solve(self._root, self.point - self._centre)
        turn = _TURN / _SURROGATE_STEPS * rng.uniform(0.9, 1.4) / (4 if rng.random() < 0.1 else 1)
        speed = momentum = rng.standard_normal(len(white))
        for _ in range(_SURROGATE_STEPS):
            white, speed = rotate(white, speed, turn / 2)
            white, speed = rotate(white, speed + turn * surrogate(white), turn / 2)
        if (end := evaluate(point := self._centre + self._root @ white)) is None:
            return 0.0
        log_odds = self._log_odds(end, momentum, speed)
        self._keep_gradient(white, end, log_odds, tuning)
        if accepts(log_odds, rng):
            self.point, self.state = point, end
        return float(np.exp(min(log_odds, 0.0)))

    def _log_odds(self, end: Evaluation, before: np.ndarray, after: np.ndarray) -> float:
        return end.log_density - self.state.log_density + float(before @ before - after @ after) / 2

    def _keep_gradient(
        self, white: np.ndarray, end: Evaluation, log_odds: float, tuning: bool
    ) -> None:
        if tuning and log_odds > -10:  # else it is too far out to train a surrogate on
            self.gradients.append((self._centre + self._root @ white, end.gradient))


def rotate(position: np.ndarray, speed: np.ndarray, angle: float) -> tuple[np.ndarray, np.ndarray]:
    """The position and momentum, each (d,), after exact motion under a standard normal."""
    cosine, sine = np.cos(angle), np.sin(angle)
    return cosine * position + sine * speed, cosine * speed - sine * position


def _normal_approximation(
    evaluate: Target[Evaluated], start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mode, and the inverse of the curvature there."""
    from scipy.optimize import minimize

    def energy(point: np.ndarray) -> tuple[float, np.ndarray]:
        state = evaluate(point)
        return (-state.log_density, -state.gradient) if state else (1e30, np.zeros(len(point)))

    def covariance_root(point: np.ndarray) -> np.ndarray:
        """A square root of the inverse curvature."""
        gradient, probes = energy(point)[1], point + _PROBE * np.eye(len(point))
        curvature = np.array([energy(probe)[1] - gradient for probe in probes])
        values, vectors = np.linalg.eigh((curvature + curvature.T) / (2 * _PROBE))
        return vectors / np.sqrt(np.maximum(abs(values), _WIDEST_SD**-2))

    def whitened(white: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = energy(start + root @ white)
        return value, gradient @ root

    root, options = covariance_root(start), {"gtol": 0.02, "maxiter": 100}
    mode = start + root @ minimize(whitened, 0 * start, jac=True, method="BFGS", options=options).x
    root = covariance_root(mode)
    return mode, root @ root.T
