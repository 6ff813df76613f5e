"""EPA's Voronoi neighbour averages, and the raw grid as a baseline.

These are not from the downscaler papers, so have no equation numbers. O is observed and M is
modelled, on the original scale. i runs over the monitors whose Voronoi cells would touch that of
s, were s added to them.

    wᵢ ∝ ‖s - sᵢ‖^(-power),    Σᵢ wᵢ = 1
    vna  = Σᵢ wᵢ Oᵢ
    evna = M(s) Σᵢ wᵢ Oᵢ / M(sᵢ)
    avna = M(s) + Σᵢ wᵢ (Oᵢ - M(sᵢ))
    cmaq = M(s)

    Neighbours and wᵢ          `geometry.voronoi.neighbour_mean`
    M                          `models.voronoi._modelled`
    Instruments at one place   `models.voronoi.VoronoiSurface._average`
    The four predictions       `models.voronoi.VoronoiSurface.predict`

There is no prior, sampler or uncertainty. A day with no monitors gets M(s).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from downscaler.covariates.sites import Sites
from downscaler.geometry.voronoi import neighbour_mean
from downscaler.models.base import Day, Domain, FitError, NeverBorrows, Summary
from downscaler.models.settings import ModelSettings
from downscaler.stats.distributions.point import PointPrediction
from downscaler.stats.samplers.chain_length import ChainLength


@dataclass(frozen=True)
class Voronoi(NeverBorrows):
    """One of the four methods, by `name`. The weights fall as distance to the `power`."""

    name: str
    power: float = 2.0

    def fit(self, day: Day, lenders: Sequence[Day], rng: np.random.Generator) -> "VoronoiSurface":
        """Keep the day's readings. Nothing is estimated."""
        day = day.take(day.order)
        if self.name == "evna" and not _modelled(day, day.monitors).all():
            raise FitError("the grid is zero at a monitor, so evna has no ratio there; use avna")
        return VoronoiSurface(self, day, Summary(borrowed=not len(day.values)))


@dataclass(frozen=True)
class VoronoiSurface:
    """A method with one day's readings."""

    method: Voronoi
    day: Day
    summary: Summary

    def predict(
        self, sites: Sites, threads: int = 1, moments_only: bool = False
    ) -> PointPrediction:
        """The method's value at each site, (sites,), in the readings' units."""
        day, name = self.day, self.method.name
        if name == "cmaq" or not len(day.values):
            return PointPrediction(_modelled(day, sites))
        if name == "vna":
            return PointPrediction(self._average(day.values, sites))
        at_sites, at_monitors = _modelled(day, sites), _modelled(day, day.monitors)
        if name == "evna":
            return PointPrediction(at_sites * self._average(day.values / at_monitors, sites))
        return PointPrediction(at_sites + self._average(day.values - at_monitors, sites))

    def _average(self, values: np.ndarray, sites: Sites) -> np.ndarray:
        """Instruments at one place count as one, with their mean."""
        places, place = np.unique(self.day.monitors.xyz, axis=0, return_inverse=True)
        means = np.bincount(place, values) / np.bincount(place)
        return neighbour_mean(places, means, sites.xyz, self.method.power)


def _modelled(day: Day, sites: Sites) -> np.ndarray:
    if sites.paired is not None:
        return sites.paired
    if day.field is None:
        raise FitError("the day has no monitors, and there is no grid to stand in for them")
    return day.field[sites.cells].astype(float)


class CmaqSettings(ModelSettings):
    """The keys of `cmaq`."""

    needs = "cell"
    has_draws = False

    def build(self, domain: Domain, length: ChainLength) -> Voronoi:
        return Voronoi(self.name)


class VnaSettings(ModelSettings):
    """The keys of `vna`."""

    needs: ClassVar[Literal["grid", "cell", "nothing"]] = "nothing"
    has_draws = False

    power: float = Field(2.0, ge=0, le=20)

    def build(self, domain: Domain, length: ChainLength) -> Voronoi:
        return Voronoi(self.name, self.power)


class FusedVnaSettings(VnaSettings):
    """The keys of `evna` and `avna`, which also read the grid."""

    needs = "cell"
