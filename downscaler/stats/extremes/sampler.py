"""MCMC for all the years, which share τ² and, if the scale is constant, the noise's spread."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from downscaler.stats.extremes.distribution import KthHighest
from downscaler.stats.extremes.year import MonitorCorrelations, Year, YearState
from downscaler.stats.regression.latent_weights import LatentWeights
from downscaler.stats.regression.replicates import Replicate
from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.samplers.metropolis import accepts

PREDICTIVE_DRAWS = 512
_FEW_MONITORS = 200  # with so few, range and noise are hard to tell apart, but cheap to move
_ACCEPTANCE = 0.35  # the rate that the burn-in aims a random walk at
_STEPS = np.array([-4, -2, -2, -1, -1, 1, 1, 2, 2, 4])  # of a range, among the candidates
LOG_SD = 1.0  # of the priors on τ and on the spread


@dataclass(frozen=True)
class ExtremesPrior:
    """Independent priors, in the units of the transformed readings.

    Each year's β is normal, with `beta_mean` and `beta_sd`, (regressors,). τ and the noise's spread
    s are lognormal, with the medians `spatial_sd` and `spread`. Each year's range is uniform over
    `ranges_km`, which rise by a constant ratio.
    """

    beta_mean: np.ndarray
    beta_sd: np.ndarray
    spatial_sd: float
    spread: float
    ranges_km: np.ndarray

    def log_density(self, state: YearState) -> float:
        """The log density of (log τ, log s), up to a constant."""
        logs = np.log([state.spatial**0.5 / self.spatial_sd, state.spread / self.spread])
        return -float(logs @ logs) / (2 * LOG_SD**2)


@dataclass(frozen=True)
class YearChain:
    """One year's draws, at the monitors `xyz`, (monitors, 3) in km.

    `coefficients` is β, (draws, regressors). `spatial_variance` is τ², `spread` is s, and they and
    `range_km` are (draws,). `effects` is w at the monitors and `knots` is Qₜ at its knots, with a
    row for every `stride`-th draw only.
    """

    xyz: np.ndarray
    coefficients: np.ndarray
    spatial_variance: np.ndarray
    spread: np.ndarray
    range_km: np.ndarray
    effects: np.ndarray
    knots: np.ndarray
    stride: int


class _Walk:
    """A random walk on the logarithm of the field `name` of the states, which the `years` share.

    The burn-in tunes its step.
    """

    def __init__(self, name: str, years: Sequence[Year], prior: ExtremesPrior) -> None:
        self._name, self._years, self._prior = name, years, prior
        self._step, self._tunings = 0.3, 0

    def move(self, tuning: bool, rng: np.random.Generator) -> None:
        # Two humps waste fewer proposals on tiny steps than a normal does.
        factor = np.exp(self._step * (np.sign(rng.random() - 0.5) + 0.3 * rng.standard_normal()))
        value = {self._name: factor * getattr(self._years[0].now, self._name)}
        moved = [replace(year.now, **value) for year in self._years]
        accepted = _metropolis_step(self._years, moved, self._prior, rng)
        if tuning:
            self._tunings += 1
            self._step *= np.exp((accepted - _ACCEPTANCE) / np.sqrt(self._tunings + 4))


def _metropolis_step(
    years: Sequence[Year],
    moved: Sequence[YearState],
    prior: ExtremesPrior,
    rng: np.random.Generator,
    log_jacobian: float = 0.0,
) -> bool:
    """Move all the `years` to their `moved` states, or none, and return which.

    The years share whichever of τ² and s has moved, so its prior counts once.
    """
    log_ratio = log_jacobian + prior.log_density(moved[0]) - prior.log_density(years[0].now)
    log_ratio += sum(new.density - year.now.density for year, new in zip(years, moved, strict=True))
    if accepted := accepts(log_ratio, rng):
        for year, new in zip(years, moved, strict=True):
            year.now = new
    return accepted


def _shift_ranges(
    years: Sequence[Year], step: int, factor: float, prior: ExtremesPrior, rng: np.random.Generator
) -> None:
    """Propose to move each year's range by `step` candidates, and to multiply τ² by `factor`."""
    moved = [state for year in years if (state := year.at_range(step))]
    if len(moved) == len(years):
        moved = [replace(state, spatial=factor * state.spatial) for state in moved]
        _metropolis_step(years, moved, prior, rng)


def _trade_range(year: Year, step: int, prior: ExtremesPrior, rng: np.random.Generator) -> None:
    """Propose a range and a spread that keep the semivariance between neighbours as it is.

    A longer range makes neighbours more alike, and more noise makes up for it.
    """
    if moved := year.at_range(step):
        now, unshared = year.now, year.network.unshared
        gained = now.spatial * (unshared[now.range_index] - unshared[moved.range_index])
        if (ratio := 1 + gained / now.spread**2) > 0:
            moved = replace(moved, spread=now.spread * ratio**0.5)
            _metropolis_step([year], [moved], prior, rng, log_jacobian=-np.log(ratio))


def sample_extremes(
    data: Sequence[Replicate],
    weights: Sequence[LatentWeights | None],
    noise: KthHighest,
    yearly_scale: bool,
    prior: ExtremesPrior,
    length: ChainLength,
    rng: np.random.Generator,
) -> list[YearChain]:
    """The posterior of the model of section 3.2, as a chain for each year of `data`.

    With `weights`, column 1 of a year's design is the x̃ₜ of equation (2) at Qₜ = 0. With
    `yearly_scale`, each year has a spread of its own.
    """
    start = noise, len(prior.ranges_km) * 2 // 3, prior.spatial_sd**2, prior.spread
    networks, years = dict[bytes, MonitorCorrelations](), list[Year]()
    for readings, year_weights in zip(data, weights, strict=True):
        xyz, columns = readings.xyz, np.vstack([readings.design.T, readings.values])
        network = networks.setdefault(xyz.tobytes(), MonitorCorrelations(xyz, prior.ranges_km))
        years.append(Year(network, columns, year_weights, start, rng))
    groups = [[year] for year in years] if yearly_scale else [years]
    for group in groups:
        widest = max(year.now.spread for year in group)
        for year in group:
            year.now = replace(year.now, spread=widest)
    walks = [_Walk("spatial", years, prior), *(_Walk("spread", group, prior) for group in groups)]
    ratio, stride = prior.ranges_km[1] / prior.ranges_km[0], -(-length.draws // PREDICTIVE_DRAWS)
    rounds = 3 if max(len(readings.values) for readings in data) <= _FEW_MONITORS else 1

    draws: list[dict[str, list]] = [defaultdict(list) for _ in years]
    for step in length.steps:
        for year in years:
            year.move_field(step < 0)
            if step % 3 == 0:
                year.move_locally(step < 0)
            year.move_coefficients(prior.beta_mean, prior.beta_sd**-2)
        for repeat in range(rounds):
            for year, jump in zip(years, rng.choice(_STEPS, len(years)), strict=True):
                if yearly_scale and (step + repeat) % 2:
                    _trade_range(year, jump, prior, rng)
                else:
                    _shift_ranges([year], jump, 1.0, prior, rng)
            for walk in walks[repeat > 0 :]:
                walk.move(step < 0, rng)
        # The data fix τ² over the range far better than either, so they also move together.
        shift = rng.choice((-1, 1))
        _shift_ranges(years, shift, ratio**shift, prior, rng)
        for year, kept in zip(years, draws, strict=True) if length.keeps(step) else ():
            kept["coefficients"].append(year.now.beta)
            kept["spatial_variance"].append(year.now.spatial)
            kept["spread"].append(year.now.spread)
            kept["range_km"].append(prior.ranges_km[year.now.range_index])
            if step // length.thin % stride == 0:
                kept["effects"].append(year.effect)
                kept["knots"].append(year.latent.knots.astype(np.float32))
    return [
        YearChain(readings.xyz, stride=stride, **{name: np.array(kept[name]) for name in kept})
        for readings, kept in zip(data, draws, strict=True)
    ]
