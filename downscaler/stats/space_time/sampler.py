"""MCMC for every variant of the space-time regression.

Given the covariance parameters and (V, ρ), all else is jointly normal. An iteration draws

1. the covariance parameters, with the overall and local terms integrated out;
2. the overall terms βₜ and their mean μ, with the local terms integrated out;
3. V and ρ given those;
4. the gaps in the data, if the local terms need them filled.

The local terms are drawn afterwards, for the few iterations that predictions use. Where step 1 is
dear, it takes log |V| and ZᵀV⁻¹Z from a `PolynomialSurrogate` for each likely set of ranges.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import lapack

from downscaler.stats.regression.range_search import candidate_ranges
from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.samplers.grid_proposal import GridProposal
from downscaler.stats.samplers.laplace import Each
from downscaler.stats.samplers.polynomial_surrogate import PolynomialSurrogate
from downscaler.stats.space_time.completed import Completed
from downscaler.stats.space_time.constant import Constant
from downscaler.stats.space_time.dynamic import Dynamic
from downscaler.stats.space_time.independent import IndependentIntercept, IndependentLine
from downscaler.stats.space_time.neighbours import VecchiaDynamic
from downscaler.stats.space_time.overall import Overall
from downscaler.stats.space_time.panel import Information, LocalTerms, Panel
from downscaler.stats.space_time.parameters import ParameterLayout, SpaceTimeCovariance

PREDICTIVE_DRAWS = 400
# By the operations that step 1 takes: how many iterations share one, and how many states are kept.
_TIERS = ((2e7, 1, 40), (5e8, 2, 20), (5e9, 4, 10), (np.inf, 5, 8))
_DEAREST_FILTER = 5e9  # operations, beyond which the Kalman filter can't run at every iteration
_MOST_GAPS = 0.15
_NEARBY_STATES = 2  # each takes two exact filters; at that size the parameters hardly vary
_SWEEPS, _SHORT_DAYS = 3, 200  # steps 2 and 3 mix slowly, and are cheap to repeat on a season


@dataclass(frozen=True)
class State:
    """One iteration's parameters, and several draws of the terms given them."""

    covariance: SpaceTimeCovariance
    overall: Overall
    terms: np.ndarray  # draws by days (and then μ) by 2
    local: np.ndarray  # as its kind of local term gives them


@dataclass(frozen=True)
class SpaceTimeChain:
    covariances: list[SpaceTimeCovariance]
    overalls: list[Overall]
    terms: np.ndarray
    states: list[State]


def local_terms(panel: Panel, layout: ParameterLayout, threads: int = 1) -> LocalTerms:
    if layout.local == "constant":
        return Constant(panel, layout.processes)
    if layout.local == "dynamic":
        exact = Dynamic(panel, layout.processes)
        if layout.slope or exact.cost < _TIERS[0][0]:
            return exact
        completed = Completed.of(panel)
        return completed if completed.gaps.mean() <= _MOST_GAPS else exact
    if layout.slope:
        return IndependentLine(panel, threads)
    return IndependentIntercept(panel, layout.local == "lasting")


@dataclass(frozen=True)
class _Position:
    point: np.ndarray
    information: Information
    density: float
    root: np.ndarray  # of the precision of the overall terms, in its lower triangle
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
        misfit = information.log_determinant + forms[-1, -1] - white @ white
        density = log_prior - np.log(root.diagonal()).sum() - misfit / 2
        return cls(point, information, float(density), root, white)

    def draw_terms(self, count: int, rng: np.random.Generator) -> np.ndarray:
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
        too_dear = isinstance(self.local, Dynamic) and self.local.cost > _DEAREST_FILTER
        self.nearby = VecchiaDynamic(panel, threads) if too_dear else None
        self.sweeps = _SWEEPS * (1 + dynamic) if self.days <= _SHORT_DAYS else 1
        self.precision = self.overall.precision(self.days)
        self.grid = np.log(candidate_ranges(max(panel.distances_km.max(), 1.0)))
        self.surfaces: dict[tuple[float, ...], PolynomialSurrogate] = {}
        self.now = self._at(np.append([self.grid.mean()] * layout.ranges, layout.start()))

    def _at(self, point: np.ndarray, information: Information | None = None) -> _Position:
        terms = self.nearby or self.local
        if not information and (surface := self._surface(point)):
            information = Information.unpacked(surface(point[self.layout.ranges :]))
        information = information or terms.information(self.layout.covariance(point))
        return _Position.at(point, information, self.layout.log_density(point), self.precision)

    def _surface(self, point: np.ndarray) -> PolynomialSurrogate | None:
        surface = self.surfaces.get(tuple(point[: self.layout.ranges]))
        return surface if surface and surface.covers(point[self.layout.ranges :]) else None

    def _try(self, point: np.ndarray) -> _Position | None:
        try:
            return self._at(point) if self.layout.log_density(point) > -np.inf else None
        except np.linalg.LinAlgError:
            return None

    def fit_proposal(self, each: Each) -> GridProposal:
        """With V, ρ and the gaps near their posterior, which a few Gibbs steps find."""
        start = self.layout.start()
        for _ in range(1 + 2 * isinstance(self.local, Completed)):
            for _ in range(20):
                self.move_overall()
                self.refill()
            proposal = GridProposal.fit(
                lambda point: moved.density if (moved := self._try(point)) else -np.inf,
                [self.grid] * self.layout.ranges,
                start,
                each,
            )
            self.now, start = self._at(proposal.mode), proposal.mode[self.layout.ranges :]
        return proposal

    def fit_surfaces(self, proposal: GridProposal, moves: float, each: Each) -> None:
        """For the cells where one would cost much less than their share of the chain's `moves`."""

        def terms(cell: tuple[float, ...], rest: np.ndarray) -> np.ndarray | None:
            moved = self._try(np.append(cell, rest))
            return moved.information.packed if moved else None

        def density(cell: tuple[float, ...], rest: np.ndarray, terms: np.ndarray) -> float:
            try:
                return self._at(np.append(cell, rest), Information.unpacked(terms)).density
            except np.linalg.LinAlgError:
                return -np.inf

        for cell, (weight, own) in proposal.cells.items():
            functions = partial(terms, cell), partial(density, cell)
            if surface := PolynomialSurrogate.fit(*functions, own, 0.7 * weight * moves, each):
                self.surfaces[cell] = surface

    def move_covariance(self, proposal: GridProposal, walk: bool, free: bool = False) -> None:
        """A `free` move is made only if surfaces cover both its ends, which keeps it reversible."""
        point, odds = proposal.propose(self.now.point, walk, self.rng)
        if free and not (self._surface(point) and self._surface(self.now.point)):
            return
        moved, threshold = self._try(point), np.log(self.rng.random())
        if moved and threshold < moved.density - self.now.density + odds:
            self.now = moved

    def move_overall(self) -> None:
        for _ in range(self.sweeps):
            self.overall = self.overall.update(self.now.draw_terms(1, self.rng)[0], self.rng)
            self.precision = self.overall.precision(self.days)
            self.now = self._at(self.now.point, self.now.information)

    def refill(self) -> None:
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
        if self.nearby or self.surfaces:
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
    sampler = _Sampler(panel, layout, dynamic_overall, rng, threads)
    every, kept_states = next(tier[1:] for tier in _TIERS if sampler.local.cost < tier[0])
    if sampler.nearby:
        every, kept_states = every - 1, _NEARBY_STATES
    with ThreadPoolExecutor(threads) as pool:
        # The other kinds share each evaluation among the threads, or are too quick to gain.
        alone = isinstance(sampler.local, IndependentIntercept | Constant)
        each: Each = pool.map if alone and every > 1 else map
        proposal = sampler.fit_proposal(each)
        if every > 1 and not isinstance(sampler.local, Completed):  # whose data keep changing
            sampler.fit_surfaces(proposal, length.draws * length.thin / every, each)

    covariances, overalls, states = [], [], []
    terms: list[np.ndarray] = []
    keep_at = set(np.linspace(0, length.draws - 1, kept_states).astype(int).tolist())
    for step in range(-length.burn, length.draws * length.thin):
        # The chain starts at the mode, so dear moves need little of the burn-in.
        if step % every == 0 and step >= -length.burn // every:
            sampler.refill()
            for walk in (False, True)[: 1 + (every == 1)]:
                sampler.move_covariance(proposal, walk)
        elif sampler.surfaces:
            sampler.move_covariance(proposal, False, free=True)
        sampler.move_overall()
        if step >= 0 and (step + 1) % length.thin == 0:
            if len(terms) in keep_at:
                states.append(sampler.state(PREDICTIVE_DRAWS // len(keep_at)))
            covariances.append(sampler.covariance)
            overalls.append(sampler.overall)
            terms.append(sampler.now.draw_terms(1, rng)[0])
    return SpaceTimeChain(covariances, overalls, np.array(terms), states)
