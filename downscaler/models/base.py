"""The seam between the models and everything else.

A model fits observations and returns a posterior. A posterior predicts at sites and returns a
predictive distribution. Values cross the seam on their original scale.
"""

import dataclasses
import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np

from downscaler.covariates.proxy import Columns
from downscaler.covariates.sites import Sites
from downscaler.errors import TaskError
from downscaler.geometry.lattice import Lattice
from downscaler.stats.distributions.predictive import Predictive
from downscaler.stats.distributions.transforms import Moments
from downscaler.stats.joint.errors import JointErrors


class FitError(TaskError):
    """The data of a day can't be fitted, for the reason given."""


@dataclass(frozen=True)
class Network:
    """A day's readings from a network other than the reference."""

    sites: Sites
    values: np.ndarray


@dataclass(frozen=True)
class Day:
    """One day's data, on the original scale. `values`, (monitors,), are the readings.

    `field` is the numerical model's output: a value a cell, or a row of paired input. `layers` has,
    for each cell, the covariates that sites don't bring themselves. `proxies` has the further grids
    that have this day, each on its own lattice, with NaN in its gaps.
    """

    date: datetime.date
    monitors: Sites
    values: np.ndarray
    field: np.ndarray | None
    layers: Columns = dataclasses.field(default_factory=dict)
    networks: dict[str, Network] = dataclasses.field(default_factory=dict)
    proxies: Columns = dataclasses.field(default_factory=dict)

    @property
    def order(self) -> np.ndarray:
        """One order for the monitors, so that the order of the file's rows doesn't matter."""
        species = () if self.monitors.species is None else (self.monitors.species,)
        return np.lexsort((self.values, *species, *self.monitors.xyz.T))

    @property
    def places(self) -> int:
        """How many distinct kilometre squares have a monitor."""
        return len(np.unique(np.round(self.monitors.xyz), axis=0))

    def covariate(self, name: str, sites: Sites) -> np.ndarray:
        """A covariate at the sites, (sites,): their own values, or else those of their cells."""
        at_sites = sites.covariates
        return at_sites[name] if name in at_sites else self.layers[name][sites.cells]

    def take(self, rows: np.ndarray) -> "Day":
        """The day with only these of its monitors. The grids and networks stay whole."""
        return replace(self, monitors=self.monitors.take(rows), values=self.values[rows])


@dataclass(frozen=True)
class Domain:
    """What a model may know of the region. Without a grid, only its size."""

    diameter_km: float
    lattice: Lattice | None = None
    resolution_km: float | None = None
    annual: bool = False  # each "day" stands for a year, and is dated 1 January
    paired: bool = False  # each reading brings its model value
    networks: tuple[str, ...] = ()
    # Each one's lattice; or its name among the sites' covariates, with NaN where it is missing.
    proxies: dict[str, Lattice | str] = dataclasses.field(default_factory=dict)
    # The levels of each covariate that is a category. Its values are positions in this tuple, and
    # -1 for a level that is not in it.
    categories: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)

    def step(self, date: datetime.date) -> int:
        """A number that rises by one from each day, or year, to the next."""
        return date.year if self.annual else date.toordinal()

    def label(self, date: datetime.date) -> datetime.date | int:
        """A date as the results give it."""
        return date.year if self.annual else date


@dataclass(frozen=True)
class Summary:
    """What a fit reports of itself."""

    draws: Columns = dataclasses.field(default_factory=dict)  # as in the MCMC file
    fixed: dict[str, float] = dataclasses.field(default_factory=dict)  # chosen before sampling
    borrowed: bool = False  # the day's own monitors were too few to go on alone
    tables: dict[str, Columns] = dataclasses.field(default_factory=dict)
    discrete: tuple[str, ...] = ()  # draws that may rightly never move
    unlisted: tuple[str, ...] = ()  # draws too many for days.csv


@dataclass(frozen=True)
class Residuals:
    """Leave-one-site-out residuals: `scores` has each error over its sd, (monitors,).

    `xyz` is (monitors, 3) in km. `model_share` is the share of each variance that the model itself
    holds to be persistent. A model with joint errors also gives `detrended`: each reading less its
    regression trend, on the transformed scale.
    """

    xyz: np.ndarray
    scores: np.ndarray
    species: np.ndarray | None = None
    model_share: np.ndarray | None = None
    detrended: np.ndarray | None = None

    @classmethod
    def none(cls) -> "Residuals":
        """Those of a day with no site to leave out."""
        return cls(np.empty((0, 3)), np.empty(0), detrended=np.empty(0))


@runtime_checkable
class HasResiduals(Protocol):
    """The posterior of a model with draws. Summaries learn from it how errors persist."""

    def residuals(self) -> Residuals:
        """Asked only of a day with monitors."""


@dataclass(frozen=True)
class Discount:
    """Something on one day that a model gave much less than its usual `weight`, which is 1.

    | `kind`     | Is                                                                        |
    | local      | a reference reading that is kept at its site, and counts little elsewhere |
    | reading    | another network's reading that those around it contradict                 |
    | instrument | a reading of an instrument that is contradicted over the whole run        |
    | day        | all the readings of a network, which the reference contradicts            |

    `network` is None for the reference. `row` is the reading's position among that network's
    readings of the `Day`, and is None for a whole day. `value` and `expected` are in the
    network's own units, and for a whole day they are medians.
    """

    kind: Literal["local", "reading", "instrument", "day"]
    network: str | None
    row: int | None
    value: float
    expected: float
    weight: float


@runtime_checkable
class HasDiscounts(Protocol):
    """The posterior of a model whose settings say `discounts`."""

    def discounts(self) -> list[Discount]:
        """What the user must be told of, in `suspects.csv`."""


class Posterior(Protocol):
    """A model given one day's readings."""

    @property
    def summary(self) -> Summary:
        """The draws and tables that the day reports."""

    def predict(self, sites: Sites, threads: int = 1, moments_only: bool = False) -> Predictive:
        """The distribution of a new reading at each site, noise included, on the original scale.

        `moments_only` promises that only the mean and sd will be read, which may be quicker.
        """


@runtime_checkable
class HasJoint(Protocol):
    """The posterior of a model whose settings say `has_joint`."""

    def joint(self, sites: Sites, threads: int = 1) -> JointErrors:
        """`predict`, with how the errors at the sites hang together."""


@runtime_checkable
class HasBias(Protocol):
    """The posterior of a model whose settings say `has_bias`."""

    def bias(self, sites: Sites, threads: int = 1) -> Columns:
        """The grid's additive and multiplicative bias at the sites, as `bias_columns`."""


def bias_columns(additive: Moments, multiplicative: Moments) -> Columns:
    """Each bias's mean and sd, (sites,), from its mean and variance on the transformed scale."""
    columns: Columns = {}
    for name, (mean, variance) in (("Additive", additive), ("Multiplicative", multiplicative)):
        columns |= {f"{name}_Bias": mean, f"{name}_Bias_SD": np.sqrt(np.maximum(variance, 0.0))}
    return columns


class Model(Protocol):
    """A model that can be fitted to one day."""

    def borrows(self, day: Day) -> bool:
        """Whether `fit` wants other days beside this one."""

    def fit(self, day: Day, lenders: Sequence[Day], rng: np.random.Generator) -> Posterior:
        """The posterior given the day. `lenders` are the days that lend a prior, if it
        `borrows`."""


class NeverBorrows:
    """A model that needs no other day's readings to fit a day."""

    def borrows(self, day: Day) -> bool:
        return False


class Digest(Protocol):
    """The little that a pooled model keeps of a day."""

    def take(self, rows: np.ndarray) -> "Digest":
        """The digest of only these of the day's monitors, as for a fold."""


class SampledModel(Model, Protocol):
    """A model whose parameters have been drawn. Its `fit` samples none: it conditions on the day's
    readings and takes the day's field, so that it can predict."""

    @property
    def summary(self) -> Summary:
        """The draws of the parameters, and the model's tables."""


@runtime_checkable
class DailySampler(Protocol):
    """A model whose parameters are drawn anew for each day."""

    def sample(self, day: Day, lenders: Sequence[Day], rng: np.random.Generator) -> SampledModel:
        """`lenders` are the days that lend it a prior, if it `borrows`."""


@runtime_checkable
class PooledModel(Protocol):
    """A model whose days share parameters."""

    def borrows(self, day: Day) -> bool:
        """Whether a day's `fit` wants other days beside it."""

    def observe(self, day: Day) -> Digest:
        """Reduce a day to what `pool` needs, so that its grids can be let go."""

    def check_pool(self, days: Sequence[Any], rng: np.random.Generator) -> None:
        """Raise the `FitError` that `pool` would, given the same, but sample nothing."""

    def pool(self, days: Sequence[Any], rng: np.random.Generator, threads: int = 1) -> SampledModel:
        """Draw the parameters that the days share. `days` are the model's own digests."""


class DayBatch(Protocol):
    """Some of a pooled fit's days, which can be sampled apart from the rest."""

    def sample(self, rng: np.random.Generator, threads: int) -> Any:
        """The batch's draws, in a form that only `Divisible.join` reads."""


@runtime_checkable
class Divisible(Protocol):
    """A pooled model whose fit falls into batches, which can be sampled at the same time."""

    def divide(self, days: Sequence[Any]) -> Sequence[DayBatch]:
        """The batches of the digests `days`."""

    def join(self, batches: Sequence[Any], samples: Sequence[Any]) -> SampledModel:
        """The pooled fit, from the batches and each one's sample."""


def layer_name(species: str) -> str:
    """What a species' grid is called among a day's layers."""
    return f"species {species}"
