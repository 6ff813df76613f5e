"""The posterior of a covariance's parameters, on the log scale."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.cluster.vq import kmeans2

from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.samplers.laplace import StudentProposal, find_mode, student_log_density
from downscaler.stats.samplers.metropolis import metropolis_chain
from downscaler.stats.vecchia.covariance import Covariance
from downscaler.stats.vecchia.likelihood import INFORMATION, Coefficients, Stack

_BOUND_SDS = 7.0
_MOST_STEPS, _LONGEST_STEP, _BACKTRACKS = 15, 1.5, 5  # of the search for the mode
_CONVERGED = 0.1  # the squared distance to the mode, in sds, from which one more step is enough
_DIFFERENCE = 1e-3  # the step of a finite difference
_ROWS_A_DRAW = 3000
_CLUSTERS = 4
_EXCHANGE = 0.2  # the share of steps that trade the fine variance for the site's
_SWAP = 0.05  # the share of steps that swap the two scales' variances
_WALK = 0.1  # the share of steps that are a random walk, which frees the chain in a long tail


@dataclass(frozen=True)
class CovariancePrior:
    """Lognormal about `centre`. `sds` names what is free: a field, or a network's number."""

    centre: Covariance
    sds: Mapping[str | int, float]
    upper_sds: Mapping[str | int, float] = field(default_factory=dict)  # where they are narrower

    def at(self, point: np.ndarray) -> Covariance:
        """The covariance at `point`, (parameters,), which has each log ratio to the
        centre's value."""
        factors = dict(zip(self.sds, np.exp(point).tolist(), strict=True))
        noise = tuple(
            variance * factors.get(at, 1.0) for at, variance in enumerate(self.centre.noise)
        )
        named = {k: getattr(self.centre, k) * v for k, v in factors.items() if isinstance(k, str)}
        return replace(self.centre, noise=noise, **named)

    def sds_at(self, point: np.ndarray) -> np.ndarray:
        """Each parameter's log sd, on the point's side of the centre."""
        above = [self.upper_sds.get(name, sd) for name, sd in self.sds.items()]
        return np.where(point > 0, above, list(self.sds.values()))

    def scores(self, point: np.ndarray) -> np.ndarray:
        """Each of a point's logs, over its `sds_at`."""
        return point / self.sds_at(point)

    def swapped(self, point: np.ndarray) -> np.ndarray:
        """The point with the broad and the fine variance swapped. Where the two scales' ranges are
        alike, either may hold most of the variance."""
        broad, fine = map(list(self.sds).index, ("broad", "fine"))
        new = point.copy()
        new[[broad, fine]] = point[fine], point[broad]
        return new

    def exchanged(self, point: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """A proposal, and its log Hastings ratio. A fine scale of very short range fits as a site
        effect does, which gives the posterior two modes. This move swaps the two variances, and
        draws the fine range anew."""
        site, fine, length = map(list(self.sds).index, ("site", "fine", "fine_km"))
        new, sd = point.copy(), self.sds["fine_km"]
        new[[site, fine, length]] = point[fine], point[site], sd * rng.standard_normal()
        return new, (new[length] ** 2 - point[length] ** 2) / (2 * sd**2)


@dataclass(frozen=True, eq=False)
class CovariancePosterior:
    """The posterior given a stack, with the coefficients' prior and the rows' `weights` fixed."""

    stack: Stack
    prior: CovariancePrior
    coefficients: Coefficients
    weights: np.ndarray

    def log_density(self, point: np.ndarray) -> float:
        """`INFORMATION` × the log likelihood, plus the log prior, at `point`, (parameters,)."""
        scores = self.prior.scores(point)
        if abs(scores).max() > _BOUND_SDS:
            return -np.inf
        try:
            fit = self.stack.log_likelihood(self.prior.at(point), self.coefficients, self.weights)
        except np.linalg.LinAlgError:
            return -np.inf
        return INFORMATION * fit - scores @ scores / 2 if np.isfinite(fit) else -np.inf

    def mode(self, point: np.ndarray) -> np.ndarray:
        """The mode, (parameters,), by Fisher scoring from `point`."""
        for _ in range(_MOST_STEPS):
            value, gradient, information = self._scoring(point)
            step = np.linalg.solve(information, gradient)
            gain, step = gradient @ step, step / max(abs(step).max() / _LONGEST_STEP, 1.0)
            for _ in range(_BACKTRACKS):
                if self.log_density(point + step) >= value:
                    point = point + step
                    break
                step /= 2
            if gain < _CONVERGED:
                break
        return point

    def _scoring(self, point: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log density, its gradient and Fisher's information, by forward differences.

        A normal with mean m and sd s has the information ∇m ∇mᵀ / s² + 2 ∇log s ∇log sᵀ. Vecchia's
        likelihood is a product of such terms.
        """
        stack, values, errors, log_sds = self.stack, list[float](), [], []
        for moved in point + _DIFFERENCE * np.eye(len(point) + 1, len(point), -1):
            conditional, sd = stack.conditionals(self.prior.at(moved))
            white, scores = stack.whiten(conditional, sd), self.prior.scores(moved)
            fit = stack.of_whitened(white, sd, self.coefficients, self.weights)
            if not values:
                means = self.coefficients.given(stack.grams(white, self.weights))[0][stack.layer]
            values.append(INFORMATION * fit - scores @ scores / 2)
            errors.append(sd * (white[:, -1] - np.einsum("na,na->n", white[:, :-1], means)))
            log_sds.append(np.log(sd))
        gradient, on_errors, on_sds = (
            (np.array(series[1:]) - series[0]) / _DIFFERENCE for series in (values, errors, log_sds)
        )
        on_means = on_errors * np.sqrt(self.weights) / np.exp(log_sds[0])
        information = INFORMATION * (on_means @ on_means.T + 2 * on_sds @ on_sds.T)
        return values[0], gradient, information + np.diag(self.prior.sds_at(point) ** -2.0)

    def sample(
        self, start: np.ndarray, length: ChainLength, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws, (draws, parameters), by Metropolis-Hastings. The proposal starts about the mode,
        and learns from the chain ever more seldom, since two scales can trade places.
        """
        mode, curvature = find_mode(self.log_density, start)
        first = StudentProposal.about(mode, curvature, self.log_density)
        proposal, lesson = _Mixture((first,)), 200
        # Few readings give an awkward posterior, and steps that cost little. The exchange mends it.
        exchanges = "site" in self.prior.sds
        each = 1 if exchanges else int(np.clip(_ROWS_A_DRAW // len(self.stack.rows), 1, 2))
        burn, stride = each * length.burn, each * length.thin

        def propose(point: np.ndarray, visited: np.ndarray) -> tuple[np.ndarray, float]:
            nonlocal proposal, lesson
            if len(visited) == lesson:
                proposal, lesson = _Mixture.learnt(first, visited, rng), lesson * 4 // 3
            if exchanges and rng.random() < _EXCHANGE:
                return self.prior.exchanged(point, rng)
            if rng.random() < _SWAP:
                return self.prior.swapped(point), 0.0
            if rng.random() < _WALK:
                return point + proposal.parts[:2][-1].step(rng) * 2 / np.sqrt(len(point)), 0.0
            new = proposal.parts[rng.integers(len(proposal.parts))].draw(rng)
            return new, np.subtract(*proposal.log_densities(np.array([point, new])))

        steps, log_uniform = burn + length.draws * stride, lambda rng: -rng.exponential()
        chain = metropolis_chain(self.log_density, propose, mode, steps, rng, log_uniform)
        return chain[burn::stride]


@dataclass(frozen=True)
class _Mixture:
    parts: tuple[StudentProposal, ...]

    @classmethod
    def learnt(
        cls, first: StudentProposal, visited: np.ndarray, rng: np.random.Generator
    ) -> "_Mixture":
        """The first, one like all the points, and one like each of their clusters."""
        root = first.root * first.stretch.mean(axis=0)
        points, parts = visited[:: len(visited) // 2000 + 1], [first]
        with warnings.catch_warnings(action="ignore"):  # of a cluster that is left empty
            labels = kmeans2(points, _CLUSTERS, minit="points", rng=rng)[1]
        for cluster in (points, *(points[labels == label] for label in np.unique(labels))):
            weight = 3 * len(root)
            distinct = len(np.unique(cluster, axis=0))
            spread = np.cov(cluster.T, bias=True) * distinct + root @ root.T * weight
            shape = np.linalg.cholesky(spread / (distinct + weight))
            parts.append(StudentProposal(cluster.mean(axis=0), shape, np.ones((2, len(root)))))
        return cls(tuple(parts))

    @cached_property
    def _stacked(self) -> list[np.ndarray]:
        arrays = ((p.centre, p.inverse_root, *p.stretch, p.log_volume) for p in self.parts)
        return list(map(np.array, zip(*arrays, strict=True)))

    def log_densities(self, points: np.ndarray) -> np.ndarray:
        """At `points`, (points, parameters), up to a constant. The parts are taken all at once."""
        centres, inverse_roots, below, above, log_volumes = self._stacked
        white = np.einsum("kab,nkb->nka", inverse_roots, points[:, None] - centres)
        white /= np.where(white > 0, above, below)
        squares = np.einsum("nka,nka->nk", white, white)
        return np.logaddexp.reduce(student_log_density(squares, points.shape[1]) - log_volumes, 1)
