"""MCMC for all the years, which share τ² and, if the scale is constant, the noise's spread."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from downscaler.stats.extremes.distribution import KthHighest
from downscaler.stats.extremes.year import MonitorCorrelations, Year, YearState
from downscaler.stats.regression.latent_weights import LatentWeights
from downscaler.stats.regression.replicates import Replicate
from downscaler.stats.samplers.chain_length import ChainLength

PREDICTIVE_DRAWS = 512
_FEW_MONITORS = 200
_STEPS = np.array([-4, -2, -2, -1, -1, 1, 1, 2, 2, 4])  # of a range, among the candidates
LOG_SD = 1.0  # of the priors on τ and on the spread


@dataclass(frozen=True)
class ExtremesPrior:
    """Normal for each β, lognormal for τ and s about their medians, and even over `ranges_km`."""

    beta_mean: np.ndarray
    beta_sd: np.ndarray
    spatial_sd: float
    spread: float
    ranges_km: np.ndarray

    def log_density(self, state: YearState) -> float:
        """Of log τ and log s."""
        logs = np.log([state.spatial**0.5 / self.spatial_sd, state.spread / self.spread])
        return -float(logs @ logs) / (2 * LOG_SD**2)


@dataclass(frozen=True)
class YearChain:
    """A row a draw. `effects` and `knots` have only every `stride`-th."""

    xyz: np.ndarray
    coefficients: np.ndarray
    spatial: np.ndarray
    spread: np.ndarray
    range_km: np.ndarray
    effects: np.ndarray
    knots: np.ndarray
    stride: int


class _Walk:
    """A random walk on a logarithm, whose step the burn-in tunes."""

    def __init__(self, name: str, years: Sequence[Year], prior: ExtremesPrior) -> None:
        self._name, self._years, self._prior = name, years, prior
        self._step, self._tunings = 0.3, 0

    def move(self, tuning: bool, rng: np.random.Generator) -> None:
        # Two humps waste fewer proposals on tiny steps than a normal does.
        factor = np.exp(self._step * (np.sign(rng.random() - 0.5) + 0.3 * rng.standard_normal()))
        value = {self._name: factor * getattr(self._years[0].now, self._name)}
        moved = [replace(year.now, **value) for year in self._years]
        accepted = _decide(self._years, moved, self._prior, rng)
        if tuning:
            self._tunings += 1
            self._step *= np.exp((accepted - 0.35) / np.sqrt(self._tunings + 4))


def _decide(
    years: Sequence[Year],
    moved: Sequence[YearState],
    prior: ExtremesPrior,
    rng: np.random.Generator,
    log_jacobian: float = 0.0,
) -> bool:
    """The years share whichever of τ² and s has moved, so its prior counts once."""
    gain = log_jacobian + prior.log_density(moved[0]) - prior.log_density(years[0].now)
    gain += sum(new.density - year.now.density for year, new in zip(years, moved, strict=True))
    if accepted := bool(np.log(rng.random()) < gain):
        for year, new in zip(years, moved, strict=True):
            year.now = new
    return accepted


def _shift_ranges(
    years: Sequence[Year], step: int, rise: float, prior: ExtremesPrior, rng: np.random.Generator
) -> None:
    """With τ² multiplied by `rise`."""
    moved = [state for year in years if (state := year.at_range(step))]
    if len(moved) == len(years):
        _decide(years, [replace(one, spatial=rise * one.spatial) for one in moved], prior, rng)


def _trade_range(year: Year, step: int, prior: ExtremesPrior, rng: np.random.Generator) -> None:
    """A longer range makes neighbours more alike, and more noise makes up for it."""
    if moved := year.at_range(step):
        now, unshared = year.now, year.network.unshared
        gained = now.spatial * (unshared[now.range_index] - unshared[moved.range_index])
        if (ratio := 1 + gained / now.spread**2) > 0:
            moved = replace(moved, spread=now.spread * ratio**0.5)
            _decide([year], [moved], prior, rng, log_jacobian=-np.log(ratio))


def sample_extremes(
    data: Sequence[Replicate],
    weights: Sequence[LatentWeights | None],
    noise: KthHighest,
    yearly_scale: bool,
    prior: ExtremesPrior,
    length: ChainLength,
    rng: np.random.Generator,
) -> list[YearChain]:
    """With `weights`, column 1 of a year's design is their x̃ at Q = 0."""
    networks = {one.xyz.tobytes(): MonitorCorrelations(one.xyz, prior.ranges_km) for one in data}
    start = noise, len(prior.ranges_km) * 2 // 3, prior.spatial_sd**2, prior.spread
    years = [
        Year(networks[one.xyz.tobytes()], np.vstack([one.design.T, one.values]), own, start, rng)
        for one, own in zip(data, weights, strict=True)
    ]
    groups = [[year] for year in years] if yearly_scale else [years]
    for group in groups:
        widest = max(year.now.spread for year in group)
        for year in group:
            year.now = replace(year.now, spread=widest)
    walks = [_Walk("spatial", years, prior), *(_Walk("spread", one, prior) for one in groups)]
    ratio, stride = prior.ranges_km[1] / prior.ranges_km[0], -(-length.draws // PREDICTIVE_DRAWS)

    # With few monitors, range and noise are hard to tell apart, but their moves are cheap.
    rounds = 3 if max(len(one.values) for one in data) <= _FEW_MONITORS else 1

    states: list[list[tuple[np.ndarray, float, float, float]]] = []
    fields = []
    for step in range(-length.burn, length.draws * length.thin):
        for year in years:
            year.move_field(step < 0)
            if step % 3 == 0:
                year.move_locally(step < 0)
            year.move_coefficients(prior.beta_mean, prior.beta_sd**-2)
        for turn in range(rounds):
            for year, reach in zip(years, rng.choice(_STEPS, len(years)), strict=True):
                if yearly_scale and (step + turn) % 2:
                    _trade_range(year, reach, prior, rng)
                else:
                    _shift_ranges([year], reach, 1.0, prior, rng)
            for walk in walks[turn > 0 :]:
                walk.move(step < 0, rng)
        # The data fix τ² over the range far better than either, so they also move together.
        shift = rng.choice((-1, 1))
        _shift_ranges(years, shift, ratio**shift, prior, rng)
        if step >= 0 and (step + 1) % length.thin == 0:
            if len(states) % stride == 0:
                fields.append([(year.effect, year.knots.astype(np.float32)) for year in years])
            now = (year.now for year in years)
            states.append(
                [(s.beta, s.spatial, s.spread, prior.ranges_km[s.range_index]) for s in now]
            )

    chains = []
    for t, one in enumerate(data):
        beta, spatial, spread, range_km = map(
            np.array, zip(*(row[t] for row in states), strict=True)
        )
        effects, knots = map(np.array, zip(*(row[t] for row in fields), strict=True))
        chains.append(YearChain(one.xyz, beta, spatial, spread, range_km, effects, knots, stride))
    return chains
