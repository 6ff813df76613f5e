"""A polynomial in place of a costly function of a few parameters, where their posterior lies.

Much data hold the parameters in a small region, over which a likelihood's terms are smooth. So some
dozens of factorisations serve a chain that would make thousands. The polynomial is used only if it
predicts the log density at each of its points from the others.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from math import comb

import numpy as np

from downscaler.stats.samplers.laplace import Mapper, StudentProposal

RADIUS = 5.5  # of the region that is covered, in the proposal's sds
TOLERANCE = 0.03  # the weighted root mean square error allowed in the log density
_FALL = 4.0  # an error has half the weight where the log density is this far below its peak
_DEGREES = (3, 4, 5)
_POINTS_A_TERM = 1.5  # more points than terms, so that each can be left out
_MOST_VALUES = 30_000_000  # which bounds the memory


@dataclass(frozen=True, eq=False)
class PolynomialSurrogate:
    """A vector of polynomials in the coordinates that the `proposal`'s scale matrix whitens.

    `powers` is (terms, parameters), and `coefficients` is (terms, values).
    """

    proposal: StudentProposal
    powers: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def fit(
        cls,
        function: Callable[[np.ndarray], np.ndarray | None],
        log_density: Callable[[np.ndarray, np.ndarray], float],
        proposal: StudentProposal,
        budget: float,
        each: Mapper = map,
    ) -> "PolynomialSurrogate | None":
        """The surrogate of lowest degree that is within `TOLERANCE`, or else None.

        `function` takes a point, (parameters,), to (values,), or to None where there is no mass. It
        is called at most `budget` times. `log_density` takes a point and its values.
        """
        size, rng = len(proposal.centre), np.random.default_rng(0)
        points: list[np.ndarray] = []
        values: list[np.ndarray] = []
        for degree in _DEGREES:
            count = int(_POINTS_A_TERM * comb(degree + size, size)) + 4
            if count > budget or (values and count * len(values[0]) > _MOST_VALUES):
                return None
            new_points = _design_points(proposal, count - len(points), rng)
            if not points:  # one alone first, to see what it would all take
                central = function(proposal.centre)
                if central is None or count * len(central) > _MOST_VALUES:
                    return None
                points, values, new_points = [proposal.centre], [central], new_points[1:]
            for point, value in zip(new_points, each(function, new_points), strict=True):
                if value is None:
                    return None
                points.append(point)
                values.append(value)
            surrogate, error = cls._least_squares(
                proposal, degree, points, np.array(values), log_density
            )
            if error <= TOLERANCE:
                return surrogate
            if not error < 10 ** (_DEGREES[-1] - degree) * TOLERANCE:  # no degree will do
                return None
        return None

    @classmethod
    def _least_squares(
        cls,
        proposal: StudentProposal,
        degree: int,
        points: list[np.ndarray],
        values: np.ndarray,
        log_density: Callable[[np.ndarray, np.ndarray], float],
    ) -> tuple["PolynomialSurrogate", float]:
        """The weighted least-squares fit, and its error with each point left out in turn."""
        all_powers = np.array(list(product(range(degree + 1), repeat=len(proposal.centre))))
        powers = all_powers[all_powers.sum(axis=1) <= degree]
        densities = np.array(list(map(log_density, points, values)))
        weights = 1 / (1 + ((densities.max() - densities) / _FALL) ** 2)
        terms = np.array([_monomials(proposal, powers, point) for point in points])
        solver = np.linalg.pinv(terms * weights[:, None]) * weights
        coefficients = solver @ (values - values[0])
        coefficients[0] += values[0]
        leverages = np.einsum("pt,tp->p", terms, solver)
        left_out = values - (values - terms @ coefficients) / (1 - leverages[:, None])
        errors = weights * (np.array(list(map(log_density, points, left_out))) - densities)
        return cls(proposal, powers, coefficients), float(np.sqrt(np.mean(errors**2)))

    def covers(self, point: np.ndarray) -> bool:
        """Whether `point` is within `RADIUS`, where the polynomial was fitted and checked."""
        white = self.proposal.whitened(point)
        return bool(white @ white <= RADIUS**2)

    def __call__(self, point: np.ndarray) -> np.ndarray:
        """The approximation to the function at `point`, (values,)."""
        return _monomials(self.proposal, self.powers, point) @ self.coefficients


def _monomials(proposal: StudentProposal, powers: np.ndarray, point: np.ndarray) -> np.ndarray:
    scaled = proposal.inverse_root @ (point - proposal.centre) / RADIUS
    return np.prod(scaled**powers, axis=1)


def _design_points(
    proposal: StudentProposal, count: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Points in random directions, at even steps of distance from the centre to the edge."""
    white = rng.standard_normal((count, len(proposal.centre)))
    white *= (np.linspace(1.0, RADIUS, count) / np.linalg.norm(white, axis=1))[:, None]
    return [proposal.placed(coordinates) for coordinates in white]
