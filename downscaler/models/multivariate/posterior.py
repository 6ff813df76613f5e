"""The fitted seasons, and one day's predictions of every species."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from downscaler.covariates.sites import Sites
from downscaler.models.base import Day, NeverBorrows, Residuals, Summary
from downscaler.models.multivariate.regressors import SpeciesRegressors
from downscaler.stats.coregional.cokriging import cokrige
from downscaler.stats.coregional.likelihood import Block, Position, SpeciesReadings
from downscaler.stats.coregional.parameters import CoregionalPrior
from downscaler.stats.distributions.interleaved import Interleaved
from downscaler.stats.distributions.predictive import NormalMixture, mixture_of
from downscaler.stats.kriging.left_out import left_out


@dataclass(frozen=True)
class Featured:
    """A day's monitors with their `features`, (readings, features), and without its grids."""

    day: Day
    features: np.ndarray

    def take(self, rows: np.ndarray) -> "Featured":
        return Featured(self.day.take(rows), self.features[rows])


def quarter_of(date: datetime.date) -> int:
    """The number of the date's calendar quarter, counted from the year 0."""
    return 4 * date.year + (date.month - 1) // 3


@dataclass(frozen=True)
class Season:
    """What the batches of one fit share. `floors` stand for the modelled species' zeros."""

    quarter: int
    regressors: SpeciesRegressors
    floors: np.ndarray

    def readings(self, featured: Featured) -> SpeciesReadings:
        """The day's transformed readings, each with the row of regressors of its own species."""
        featured = featured.take(featured.day.order)
        sites, values = featured.day.monitors, featured.day.values
        assert sites.species is not None
        design = self.regressors.designs(featured.features, self.floors)
        scaled = np.empty(len(values))
        for k, scale in enumerate(self.regressors.scales):
            scaled[sites.species == k] = scale.forward(values[sites.species == k])
        species_design = design[sites.species, np.arange(len(values))]
        return SpeciesReadings(sites.xyz, sites.species, species_design, scaled)


@dataclass(frozen=True)
class SeasonFit:
    """The `states` of one season's chain that predictions use."""

    season: Season
    prior: CoregionalPrior
    states: list[Position]


@dataclass(frozen=True)
class SpeciesPool(NeverBorrows):
    """The fits of all the seasons."""

    fits: list[SeasonFit]
    summary: Summary

    def fit(self, day: Day, lenders: Sequence[Day], rng: np.random.Generator) -> "SpeciesDay":
        """A day of a season that has no monitors takes the nearest season's fit."""
        fit = min(self.fits, key=lambda fit: abs(fit.season.quarter - quarter_of(day.date)))
        features = fit.season.regressors.features(day, day.monitors)
        block = Block.of([fit.season.readings(Featured(day, features))], len(fit.prior.units))
        return SpeciesDay(fit, day, block, Summary(borrowed=not len(day.values)))


@dataclass(frozen=True)
class SpeciesDay:
    """One day's posterior. `block` has its readings of all the species."""

    fit: SeasonFit
    day: Day
    block: Block
    summary: Summary

    def predict(
        self, sites: Sites, threads: int = 1, moments_only: bool = False
    ) -> NormalMixture | Interleaved:
        """(10) by cokriging, as a mixture of normals over the states.

        There is a row for each site's own species if it has one; or else for every species, site
        after site.
        """
        season, states = self.fit.season, self.fit.states
        features = season.regressors.features(self.day, sites)
        designs = season.regressors.designs(features, season.floors)
        size = len(sites) * (len(designs) if sites.species is None else 1)
        moments = np.empty((2, len(states), size), np.float32)
        for number, state in enumerate(states):
            covariance = self.fit.prior.covariance(state.point)
            both = np.array(cokrige(self.block, covariance, state, sites, designs, threads))
            if sites.species is not None:
                both = both[:, np.arange(size), sites.species]
            moments[:, number] = both.reshape(2, size)

        def components(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            m, v = moments[:, :, rows].astype(float)
            return m.T, v.T

        scales = season.regressors.scales
        if len(set(scales)) == 1:
            return mixture_of(components, size, len(states), scales[0])
        kinds = np.arange(size) % len(scales) if sites.species is None else sites.species
        return Interleaved.of(components, kinds, len(states), scales)

    def residuals(self) -> Residuals:
        """Leave-one-site-out residuals, at the states' mean parameters and mean β."""
        block, states = self.block, self.fit.states
        solved = block.solve(self.fit.prior.covariance(np.mean([s.point for s in states], axis=0)))
        dual, xyz = solved.dual(np.mean([s.mean for s in states], axis=0)), block.xyz[block.places]
        errors, variances = left_out(np.linalg.cholesky(solved.inverse), dual, xyz)
        species = np.repeat(np.arange(len(block.slices)), np.diff(block.starts))
        return Residuals(xyz, errors / np.sqrt(variances), species)
