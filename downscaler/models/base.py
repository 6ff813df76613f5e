"""The seam between the models and everything else.

A model fits observations and returns a posterior. A posterior predicts at sites and returns a
predictive distribution. Values cross the seam on their original scale.
"""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Protocol

import numpy as np
from pydantic import field_validator

from downscaler.covariates.sites import Sites
from downscaler.geometry.lattice import Lattice
from downscaler.settings import Section
from downscaler.stats.predictive import Predictive
from downscaler.stats.sampler import ChainLength
from downscaler.stats.transforms import TransformName


class FitError(Exception):
    """The data of a day can't be fitted, for the reason given."""


@dataclass(frozen=True)
class Day:
    """`field` is the numerical model's output: a value a cell, or a row of paired input."""

    date: datetime.date
    monitors: Sites
    values: np.ndarray
    field: np.ndarray | None

    @property
    def places(self) -> int:
        """How many distinct kilometre squares have a monitor."""
        return len(np.unique(np.round(self.monitors.xyz), axis=0))

    def take(self, rows: np.ndarray) -> "Day":
        return replace(self, monitors=self.monitors.take(rows), values=self.values[rows])


@dataclass(frozen=True)
class Domain:
    """What a model may know of the region. Without a grid, only its size."""

    diameter_km: float
    lattice: Lattice | None = None
    resolution_km: float | None = None


class Posterior(Protocol):
    @property
    def draws(self) -> dict[str, np.ndarray]:
        """The kept draws of each global parameter, under its name in the MCMC file."""

    @property
    def fixed(self) -> dict[str, float]:
        """What was chosen before sampling, such as `range_km`."""

    @property
    def borrowed(self) -> bool:
        """Whether the day's own monitors were too few to go on alone."""

    def predict(self, sites: Sites, threads: int = 1, moments_only: bool = False) -> Predictive:
        """`moments_only` promises that only the mean and sd will be read, which may be quicker."""


class Model(Protocol):
    def borrows(self, day: Day) -> bool:
        """Whether `fit` wants other days beside this one."""

    def fit(self, day: Day, others: Sequence[Day], rng: np.random.Generator) -> Posterior: ...


class Transforms(Section):
    stations: TransformName = "none"
    grid: TransformName = "none"


class ModelSettings(Section):
    """The `model` section of the config. Each model adds its own keys."""

    needs: ClassVar[Literal["grid", "cell", "nothing"]]
    """How much of the numerical model's output the model reads."""

    name: str
    transform: Transforms = Transforms()

    @field_validator("transform", mode="before")
    @classmethod
    def _same_for_both(cls, value: object) -> object:
        if value is None or isinstance(value, str):
            return {"stations": value or "none", "grid": value or "none"}
        return value

    def build(self, domain: Domain, length: ChainLength) -> Model:
        raise NotImplementedError
