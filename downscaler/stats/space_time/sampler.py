"""MCMC for every variant of the space-time regression.

Given the covariance parameters and (V, ρ), all else is jointly normal. An iteration draws

1. the covariance parameters, with the overall and local terms integrated out;
2. the overall terms βₜ and their mean μ, with the local terms integrated out;
3. V and ρ given those;
4. the gaps in the data, if the local terms need them filled.

The local terms are drawn afterwards, for the few iterations that predictions use. Where step 1 is
costly, it takes log |Σ| and ZᵀΣ⁻¹Z from a `PolynomialSurrogate` for each likely set of ranges.
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import lapack

from downscaler.stats.regression.range_search import candidate_ranges
from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.samplers.grid_proposal import GridProposal
from downscaler.stats.samplers.laplace import Mapper
from downscaler.stats.samplers.metropolis import accepts
from downscaler.stats.samplers.polynomial_surrogate import PolynomialSurrogate
from downscaler.stats.space_time.completed import Completed
from downscaler.stats.space_time.constant import Constant
from downscaler.stats.space_time.dynamic import Dynamic
from downscaler.stats.space_time.independent import IndependentIntercept, IndependentLine
from downscaler.stats.space_time.overall import Overall
from downscaler.stats.space_time.panel import Information, LocalTerms, Panel
from downscaler.stats.space_time.parameters import ParameterLayout, SpaceTimeCovariance
from downscaler.stats.space_time.vecchia import VecchiaDynamic

PREDICTIVE_DRAWS = 400
# If step 1 takes fewer operations: how many iterations share one, and how many states are kept.
_TIERS = {2e7: (1, 40), 5e8: (2, 20), 5e9: (4, 10), np.inf: (5, 8)}
_COSTLIEST_FILTER = 5e9  # operations, beyond which the Kalman filter can't run at every iteration
_MOST_GAPS = 0.15  # the largest share of the readings that is imputed
_SURROGATE_BUDGET = 0.7  # the share of a cell's moves that fitting its surrogate may cost
_VECCHIA_STATES = 2  # each takes two exact filters; at that size the parameters hardly vary
_SWEEPS, _SHORT_DAYS = 3, 200  # steps 2 and 3 mix slowly, and are cheap to repeat on a season


@dataclass(frozen=True)
class State:
    """One iteration's parameters, and several draws of the terms given them.

    `overall_terms` is (draws, days + 1, 2), with each βₜ and then μ. `local` is what
    `LocalTerms.draw` gave for those.
    """

    covariance: SpaceTimeCovariance
    overall: Overall
    overall_terms: np.ndarray
    local: np.ndarray


@dataclass(frozen=True)
class SpaceTimeChain:
    """The parameters and `terms`, (draws, days + 1, 2), at every kept iteration.

    Predictions use only the few `states`.
    """

    covariances: list[SpaceTimeCovariance]
    overalls: list[Overall]
    terms: np.ndarray
    states: list[State]


def local_terms(panel: Panel, layout: ParameterLayout, threads: int = 1) -> LocalTerms:
    """The exact way to integrate out the local terms that `layout` describes.

    A dynamic intercept is imputed where that saves much time and there are few gaps.
    """
    if layout.local == "constant":
        return Constant(panel, layout.processes)
    if layout.local == "dynamic":
        exact = Dynamic(panel, layout.processes)
        if layout.slope or exact.cost < min(_TIERS):
            return exact
        completed = Completed.of(panel)
        return completed if completed.gaps.mean() <= _MOST_GAPS else exact
    if layout.slope:
        return IndependentLine(panel, threads)
    return IndependentIntercept(panel, layout.local == "persistent")


@dataclass(frozen=True)
class _Position:
    """A point of the covariance parameters, and its log posterior `density` given V and ρ.

    The overall terms and μ are normal given it. Their precision is L Lᵀ, with L in the lower
    triangle of `root`, and `white` is Lᵀ times their mean.
    """

    point: np.ndarray
    information: Information
    density: float
    root: np.ndarray
    white: np.ndarray

    @classmethod
    def at(
        cls, point: np.ndarray, information: Information, log_prior: float, precision: np.ndarray
    ) -> "_Position":
        forms, total = information.forms, precision.copy()
        total[:-2, :-2] += forms[:-1, :-1]
        root, failed = lapack.dpotrf(total.T, lower=1, clean=0, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the precision is not positive definite")
        white = lapack.dtrtrs(root, np.append(forms[:-1, -1], [0, 0]), lower=1)[0]
        deviance = information.log_determinant + forms[-1, -1] - white @ white
        density = log_prior - np.log(root.diagonal()).sum() - deviance / 2
        return cls(point, information, float(density), root, white)

    def draw_terms(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws of each βₜ and then μ, as (count, days + 1, 2)."""
        noisy = self.white + rng.standard_normal((count, len(self.white)))
        return lapack.dtrtrs(self.root, noisy.T, lower=1, trans=1)[0].T.reshape(count, -1, 2)


class _Sampler:
    """The chain's current position, and its moves."""

    def __init__(
        self,
        panel: Panel,
        layout: ParameterLayout,
        dynamic: bool,
        rng: np.random.Generator,
        threads: int,
    ) -> None:
        self.layout, self.rng, self.days = layout, rng, len(panel.days)
        self.local, self.overall = local_terms(panel, layout, threads), Overall.start(dynamic)
        too_costly = isinstance(self.local, Dynamic) and self.local.cost > _COSTLIEST_FILTER
        self.vecchia = VecchiaDynamic(panel, threads) if too_costly else None
        self.sweeps = _SWEEPS * (1 + dynamic) if self.days <= _SHORT_DAYS else 1
        self.precision = self.overall.precision(self.days)
        self.grid = np.log(candidate_ranges(max(panel.distances_km.max(), 1.0)))
        self.surrogates: dict[tuple[float, ...], PolynomialSurrogate] = {}
        self.now = self._at(np.append([self.grid.mean()] * layout.ranges, layout.start()))

    def _at(self, point: np.ndarray, information: Information | None = None) -> _Position:
        terms = self.vecchia or self.local
        if not information and (surrogate := self._surrogate(point)):
            information = Information.unpacked(surrogate(point[self.layout.ranges :]))
        information = information or terms.information(self.layout.covariance(point))
        return _Position.at(point, information, self.layout.log_density(point), self.precision)

    def _surrogate(self, point: np.ndarray) -> PolynomialSurrogate | None:
        surrogate = self.surrogates.get(tuple(point[: self.layout.ranges]))
        return surrogate if surrogate and surrogate.covers(point[self.layout.ranges :]) else None

    def _try(self, point: np.ndarray, information: Information | None = None) -> _Position | None:
        """As `_at`, but None where the posterior has no mass."""
        with suppress(np.linalg.LinAlgError):
            if self.layout.log_density(point) > -np.inf:
                return self._at(point, information)
        return None

    def _density(self, point: np.ndarray, information: Information | None = None) -> float:
        return moved.density if (moved := self._try(point, information)) else -np.inf

    def fit_proposal(self, each: Mapper) -> GridProposal:
        """Step 1's proposal, fitted once a few Gibbs steps have settled V, ρ and the gaps."""
        start, grids = self.layout.start(), [self.grid] * self.layout.ranges
        for _ in range(1 + 2 * isinstance(self.local, Completed)):
            for _ in range(20):
                self.move_overall()
                self.refill()
            proposal = GridProposal.fit(self._density, grids, start, each)
            self.now, start = self._at(proposal.mode), proposal.mode[self.layout.ranges :]
        return proposal

    def fit_surrogates(self, proposal: GridProposal, moves: float, each: Mapper) -> None:
        """Fit one for each cell where it costs well under that cell's share of the `moves`."""

        def terms(cell: tuple[float, ...], continuous: np.ndarray) -> np.ndarray | None:
            moved = self._try(np.append(cell, continuous))
            return moved.information.packed if moved else None

        def density(cell: tuple[float, ...], continuous: np.ndarray, terms: np.ndarray) -> float:
            return self._density(np.append(cell, continuous), Information.unpacked(terms))

        for cell, (weight, student) in proposal.cells.items():
            functions = partial(terms, cell), partial(density, cell)
            budget = _SURROGATE_BUDGET * weight * moves
            if surrogate := PolynomialSurrogate.fit(*functions, student, budget, each):
                self.surrogates[cell] = surrogate

    def move_covariance(self, proposal: GridProposal, walk: bool, free: bool = False) -> None:
        """Step 1. A `free` move is made only if surrogates cover both its ends, which keeps it
        reversible.
        """
        point, odds = proposal.propose(self.now.point, walk, self.rng)
        if free and not (self._surrogate(point) and self._surrogate(self.now.point)):
            return
        moved = self._try(point)
        log_ratio = moved.density - self.now.density + odds if moved else -np.inf
        if accepts(log_ratio, self.rng) and moved:
            self.now = moved

    def move_overall(self) -> None:
        """Steps 2 and 3."""
        for _ in range(self.sweeps):
            self.overall = self.overall.update(self.now.draw_terms(1, self.rng)[0], self.rng)
            self.precision = self.overall.precision(self.days)
            self.now = self._at(self.now.point, self.now.information)

    def refill(self) -> None:
        """Step 4."""
        if isinstance(self.local, Completed) and self.local.gaps.any():
            betas = self.now.draw_terms(1, self.rng)[0, :-1]
            self.local = self.local.refill(self.covariance, betas, self.rng)
            self.now = self._at(self.now.point)

    @property
    def covariance(self) -> SpaceTimeCovariance:
        return self.layout.covariance(self.now.point)

    def state(self, draws: int) -> State:
        """Its terms are exact given the parameters, even if the likelihood is approximate."""
        now, covariance = self.now, self.covariance
        if self.vecchia or self.surrogates:
            now = self._at(now.point, self.local.information(covariance))
        terms = now.draw_terms(draws, self.rng)
        local = self.local.draw(covariance, terms[:, :-1].reshape(draws, -1), self.rng)
        return State(covariance, self.overall, terms, local)


def sample_space_time(
    panel: Panel,
    layout: ParameterLayout,
    dynamic_overall: bool,
    length: ChainLength,
    rng: np.random.Generator,
    threads: int = 1,
) -> SpaceTimeChain:
    """The posterior of equation (3.7), whose local terms are as `layout` describes.

    The overall terms follow (3.6) if `dynamic_overall`, and otherwise (3.5).
    """
    sampler = _Sampler(panel, layout, dynamic_overall, rng, threads)
    every, kept_states = next(tier for cost, tier in _TIERS.items() if sampler.local.cost < cost)
    if sampler.vecchia:
        every, kept_states = every - 1, _VECCHIA_STATES
    with ThreadPoolExecutor(threads) as pool:
        # The other kinds share each evaluation among the threads, or are too quick to gain.
        serial = isinstance(sampler.local, IndependentIntercept | Constant)
        each: Mapper = pool.map if serial and every > 1 else map
        proposal = sampler.fit_proposal(each)
        if every > 1 and not isinstance(sampler.local, Completed):  # whose data keep changing
            sampler.fit_surrogates(proposal, length.draws * length.thin / every, each)

    covariances, overalls, states = [], [], []
    terms: list[np.ndarray] = []
    keep_at = set(np.linspace(0, length.draws - 1, kept_states).astype(int).tolist())
    for step in length.steps:
        # The chain starts at the mode, so costly moves need little of the burn-in.
        if step % every == 0 and step >= -length.burn // every:
            sampler.refill()
            for walk in (False, True)[: 1 + (every == 1)]:
                sampler.move_covariance(proposal, walk)
        elif sampler.surrogates:
            sampler.move_covariance(proposal, False, free=True)
        sampler.move_overall()
        if length.keeps(step):
            if len(terms) in keep_at:
                states.append(sampler.state(PREDICTIVE_DRAWS // len(keep_at)))
            covariances.append(sampler.covariance)
            overalls.append(sampler.overall)
            terms.append(sampler.now.draw_terms(1, rng)[0])
    return SpaceTimeChain(covariances, overalls, np.array(terms), states)
