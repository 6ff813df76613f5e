"""Split Hamiltonian Monte Carlo (Shahbaba et al. 2014) for a posterior that is roughly normal.

The motion under a normal approximation is a rotation, which is exact. Only the posterior's
departure from it is integrated numerically, so steps can be long.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Generic, Protocol, TypeVar

import numpy as np

from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.samplers.surrogate_gradient import SurrogateGradient

TURN = 1.5  # radians of a whole trajectory, after which a normal posterior is forgotten
_ACCEPTANCE = 0.8
_WIDEST_SD = 4.0
_PROBE = 1e-3  # the step of a finite difference
# A learnt force takes this many gradients for each dimension, and the latest so many at most. It
# is kept if its trials are accepted this often.
_LESSONS, _MOST_LESSONS, _LEARNT_ACCEPTANCE = 6, 800, 0.55
_LEARNT_STEPS = 6


class Evaluated(Protocol):
    @property
    def density(self) -> float:
        """The logarithm, up to a constant."""

    @property
    def gradient(self) -> np.ndarray: ...


State = TypeVar("State", bound=Evaluated)


def tuned(angle: float, log_odds: float, step: int) -> float:
    """The next step size of a burn-in, given the last proposal's log odds of acceptance."""
    miss = np.exp(min(log_odds, 0.0)) - _ACCEPTANCE
    return float(np.clip(angle * np.exp(miss / np.sqrt(step + 4)), 1e-3, TURN))


def hamiltonian_draws(
    evaluate: Callable[[np.ndarray], State | None],
    start: np.ndarray,
    length: ChainLength,
    most_steps: int,
    rng: np.random.Generator,
    quick: Callable[[np.ndarray], State | None] | None = None,
) -> Iterator[State]:
    """The kept states. `evaluate` gives None where there is no mass.

    With `quick`, which need give no gradient, the last fifth of the burn-in tries a
    `SurrogateGradient`.
    If that does well, each later iteration is a whole trajectory for one call of `quick`.
    """
    chain, force, chances = _Chain(evaluate, start, rng), None, list[float]()
    history: list[np.ndarray] = []
    for step in range(-length.burn, length.draws * length.thin):
        if -step in (length.burn // 2, length.burn // 5) and len(history) > 50:
            chain.adapt(np.array(history))
        if quick and -step == length.burn // 5 > 0 and chain.lessons >= _LESSONS * len(start):
            force = chain.learn()
        if step == 0 and force:
            force = chain.learn() if np.mean(chances) >= _LEARNT_ACCEPTANCE else None

        if quick and force:
            chances.append(chain.glide(force, evaluate if step < 0 else quick, step < 0))
        else:
            chain.move(most_steps, step < 0)
        if step < 0:
            history.append(chain.point)
        elif (step + 1) % length.thin == 0:
            yield chain.state


class _Chain(Generic[State]):
    def __init__(
        self,
        evaluate: Callable[[np.ndarray], State | None],
        start: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        self._evaluate, self._rng = evaluate, rng
        self.point, self._covariance = _normal_approximation(evaluate, start)
        self._centre, self._root = self.point, np.linalg.cholesky(self._covariance)
        state = evaluate(self.point)
        assert state is not None
        self.state: State = state
        self._angle, self._momentum, self._tuning = 0.5, rng.standard_normal(len(start)), 0
        self._lessons: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MOST_LESSONS)

    def adapt(self, history: np.ndarray) -> None:
        trust = len(history) / (len(history) + 12 * len(self.point))
        self._root = np.linalg.cholesky(trust * np.cov(history.T) + (1 - trust) * self._covariance)
        self._centre, self._tuning = history.mean(axis=0), 10

    @property
    def lessons(self) -> int:
        return len(self._lessons)

    def learn(self) -> SurrogateGradient:
        points, gradients = map(np.array, zip(*self._lessons, strict=True))
        places = np.linalg.solve(self._root, (points - self._centre).T).T
        return SurrogateGradient.fit(places, gradients @ self._root)

    def move(self, most_steps: int, tuning: bool) -> None:
        """A trajectory cut short by `most_steps` hands some of its momentum on (Horowitz 1991)."""
        rng, angle, centre, root = self._rng, self._angle, self._centre, self._root
        steps = min(int(np.ceil(TURN / angle)), most_steps)
        turn = min(angle, TURN / steps) * rng.uniform(0.7, 1.2)
        kept = max(1 - angle * steps / TURN, 0.0) ** 0.5
        momentum = kept * self._momentum + np.sqrt(1 - kept**2) * rng.standard_normal(len(root))

        white, speed, there = np.linalg.solve(root, self.point - centre), momentum, self.state
        log_odds = -np.inf
        for _ in range(steps):
            speed = speed + turn / 2 * (there.gradient @ root + white)
            white, speed = rotate(white, speed, turn)
            if (reached := self._evaluate(centre + root @ white)) is None:
                break
            there = reached
            speed = speed + turn / 2 * (there.gradient @ root + white)
        else:
            log_odds = self._log_odds(there, momentum, speed)
            self._note(white, there, log_odds, tuning)
        if np.log(rng.random()) < log_odds:
            self.point, self._momentum, self.state = centre + root @ white, speed, there
        else:
            self._momentum = -momentum
        if tuning:
            self._angle, self._tuning = tuned(angle, log_odds, self._tuning), self._tuning + 1

    def glide(
        self, force: SurrogateGradient, evaluate: Callable[[np.ndarray], State | None], tuning: bool
    ) -> float:
        """Returns the chance of acceptance. A few are short, to leave where the force is poor."""
        rng, white = self._rng, np.linalg.solve(self._root, self.point - self._centre)
        turn = TURN / _LEARNT_STEPS * rng.uniform(0.9, 1.4) / (4 if rng.random() < 0.1 else 1)
        speed = momentum = rng.standard_normal(len(white))
        for _ in range(_LEARNT_STEPS):
            white, speed = rotate(white, speed, turn / 2)
            white, speed = rotate(white, speed + turn * force(white), turn / 2)
        if (there := evaluate(point := self._centre + self._root @ white)) is None:
            return 0.0
        log_odds = self._log_odds(there, momentum, speed)
        self._note(white, there, log_odds, tuning)
        if np.log(rng.random()) < log_odds:
            self.point, self.state = point, there
        return float(np.exp(min(log_odds, 0.0)))

    def _log_odds(self, there: State, before: np.ndarray, after: np.ndarray) -> float:
        return there.density - self.state.density + float(before @ before - after @ after) / 2

    def _note(self, white: np.ndarray, there: State, log_odds: float, tuning: bool) -> None:
        if tuning and log_odds > -10:  # else it is too far out to teach anything
            self._lessons.append((self._centre + self._root @ white, there.gradient))


def rotate(place: np.ndarray, speed: np.ndarray, angle: float) -> tuple[np.ndarray, np.ndarray]:
    cosine, sine = np.cos(angle), np.sin(angle)
    return cosine * place + sine * speed, cosine * speed - sine * place


def _normal_approximation(
    evaluate: Callable[[np.ndarray], Evaluated | None], start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mode, and the inverse of the curvature there."""
    from scipy.optimize import minimize

    def fall(point: np.ndarray) -> tuple[float, np.ndarray]:
        state = evaluate(point)
        return (-state.density, -state.gradient) if state else (1e30, np.zeros(len(point)))

    def spread(point: np.ndarray) -> np.ndarray:
        """A square root of the inverse curvature."""
        slope = fall(point)[1]
        curvature = np.array([fall(point + _PROBE * one)[1] - slope for one in np.eye(len(point))])
        values, vectors = np.linalg.eigh((curvature + curvature.T) / (2 * _PROBE))
        return vectors / np.sqrt(np.maximum(abs(values), _WIDEST_SD**-2))

    def whitened(white: np.ndarray) -> tuple[float, np.ndarray]:
        value, slope = fall(start + root @ white)
        return value, slope @ root

    root, options = spread(start), {"gtol": 0.02, "maxiter": 100}
    mode = start + root @ minimize(whitened, 0 * start, jac=True, method="BFGS", options=options).x
    root = spread(mode)
    return mode, root @ root.T
