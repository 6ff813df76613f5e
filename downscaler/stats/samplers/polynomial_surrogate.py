"""A polynomial in place of a dear function of a few parameters, where their posterior lies.

Much data hold the parameters in a small region, over which a likelihood's terms are smooth. So some
dozens of factorisations serve a chain that would make thousands. The polynomial is used only if it
predicts the log density at each of its points from the others.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from math import comb

import numpy as np

from downscaler.stats.samplers.laplace import Each, StudentProposal

RADIUS = 5.5  # in the proposal's sds
# The root mean square error allowed in the log density. It doubles where the density is `_FALL`
# below its peak, and grows with the square of that.
TOLERANCE, _FALL = 0.03, 4.0
_DEGREES = (3, 4, 5)
_POINTS_A_TERM = 1.5
_MOST_VALUES = 30_000_000


@dataclass(frozen=True, eq=False)
class PolynomialSurrogate:
    proposal: StudentProposal
    powers: np.ndarray  # terms by parameters
    coefficients: np.ndarray  # terms by values

    @classmethod
    def fit(
        cls,
        function: Callable[[np.ndarray], np.ndarray | None],
        log_density: Callable[[np.ndarray, np.ndarray], float],
        proposal: StudentProposal,
        budget: float,
        each: Each = map,
    ) -> "PolynomialSurrogate | None":
        """Of the lowest degree that will do, or None if `budget` calls of `function` find none.

        `function` gives None where there is no mass. `log_density` takes a point and its values.
        """
        size, rng = len(proposal.centre), np.random.default_rng(0)
        points: list[np.ndarray] = []
        values: list[np.ndarray] = []
        for degree in _DEGREES:
            count = int(_POINTS_A_TERM * comb(degree + size, size)) + 4
            if count > budget or (values and count * len(values[0]) > _MOST_VALUES):
                return None
            more = _spread(proposal, count - len(points), rng)
            if not points:  # one alone first, to see what it would all take
                first = function(proposal.centre)
                if first is None or count * len(first) > _MOST_VALUES:
                    return None
                points, values, more = [proposal.centre], [first], more[1:]
            for point, found in zip(more, each(function, more), strict=True):
                if found is None:
                    return None
                points.append(point)
                values.append(found)
            surface, error = cls._through(proposal, degree, points, np.array(values), log_density)
            if error <= TOLERANCE:
                return surface
            if not error < 10 ** (_DEGREES[-1] - degree) * TOLERANCE:  # no degree will do
                return None
        return None

    @classmethod
    def _through(
        cls,
        proposal: StudentProposal,
        degree: int,
        points: list[np.ndarray],
        values: np.ndarray,
        log_density: Callable[[np.ndarray, np.ndarray], float],
    ) -> tuple["PolynomialSurrogate", float]:
        """The weighted least-squares fit, and its error with each point left out in turn."""
        every = np.array(list(product(range(degree + 1), repeat=len(proposal.centre))))
        powers = every[every.sum(axis=1) <= degree]
        densities = np.array(list(map(log_density, points, values)))
        weights = 1 / (1 + ((densities.max() - densities) / _FALL) ** 2)
        terms = np.array([_terms(proposal, powers, point) for point in points])
        solver = np.linalg.pinv(terms * weights[:, None]) * weights
        coefficients = solver @ (values - values[0])
        coefficients[0] += values[0]
        leverages = np.einsum("pt,tp->p", terms, solver)
        left_out = values - (values - terms @ coefficients) / (1 - leverages[:, None])
        errors = weights * (np.array(list(map(log_density, points, left_out))) - densities)
        return cls(proposal, powers, coefficients), float(np.sqrt(np.mean(errors**2)))

    def covers(self, point: np.ndarray) -> bool:
        white = self.proposal.whitened(point)
        return bool(white @ white <= RADIUS**2)

    def __call__(self, point: np.ndarray) -> np.ndarray:
        return _terms(self.proposal, self.powers, point) @ self.coefficients


def _terms(proposal: StudentProposal, powers: np.ndarray, point: np.ndarray) -> np.ndarray:
    scaled = proposal.inverse_root @ (point - proposal.centre) / RADIUS
    return np.prod(scaled**powers, axis=1)


def _spread(proposal: StudentProposal, count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """In every direction, at even steps of distance from the centre to the edge."""
    white = rng.standard_normal((count, len(proposal.centre)))
    white *= (np.linspace(1.0, RADIUS, count) / np.linalg.norm(white, axis=1))[:, None]
    return [proposal.placed(one) for one in white]
