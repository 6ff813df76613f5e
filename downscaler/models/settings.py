"""The `model` section, through which a model declares what it needs of a run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, ConfigDict, PositiveFloat, field_validator, model_validator

from downscaler.corrections import Correction
from downscaler.models.base import Domain, Model, PooledModel
from downscaler.settings import ConfigPath, Section, as_list
from downscaler.stats.distributions.transforms import (
    TRANSFORMS,
    OffsetLog,
    Transform,
    TransformName,
)
from downscaler.stats.samplers.chain_length import ChainLength

Needs = Literal["grid", "cell", "any", "nothing"]

MOST_UNSHRUNK = 30  # covariates with flat priors, which a day's monitors must outnumber
MOST_SHRUNK = 200  # more than a land-use regression screens, with its buffers of every radius


@dataclass(frozen=True)
class Use:
    """What a config asks of its model. `roles` are those of the station file's columns."""

    grid: bool
    roles: frozenset[str]
    annual: bool
    holds_out_whole_days: bool


class OwnGrid(Section):
    """A species' own keys of the grid section, which checks them."""

    model_config = ConfigDict(extra="allow")
    path: Annotated[tuple[ConfigPath, ...] | None, BeforeValidator(as_list)] = None


class Transforms(Section):
    """Under `log`, the `offset` is added first. There may be one for each species."""

    stations: TransformName = "none"
    grid: TransformName = "none"
    offset: PositiveFloat | dict[str, PositiveFloat] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.offset and self.stations != "log":
            raise ValueError("offset is added before a logarithm, so needs stations: log")
        return self

    def offset_of(self, species: str = "") -> float | None:
        """What is added before the logarithm, in the readings' units, if anything is."""
        return self.offset.get(species) if isinstance(self.offset, dict) else self.offset

    def of_stations(self, species: str = "") -> Transform:
        """The transform of the readings."""
        offset = self.offset_of(species)
        return OffsetLog(offset) if offset else TRANSFORMS[self.stations]

    def of_grid(self, species: str = "") -> Transform:
        """The transform of the model values. It has the readings' offset if both are logged."""
        return self.of_stations(species) if self.grid == self.stations else TRANSFORMS[self.grid]


class ModelSettings(Section):
    """The `model` section of the config. Each model adds its own keys."""

    needs: ClassVar[Needs]
    """How much of the numerical model's output the model reads. `any` is whatever there is."""

    tables: ClassVar[tuple[str, ...]] = ()
    """The names of the tables in each fit's summary."""

    has_bias: ClassVar[bool] = False
    has_draws: ClassVar[bool] = True

    has_joint: ClassVar[bool] = False
    """Whether it says how the errors at different places hang together, as areas need."""

    fuses: ClassVar[bool] = False
    """Whether it reads the `networks` and `proxies` sections."""

    discounts: ClassVar[bool] = False
    """Whether it gives less weight to readings that it doubts, and says which."""

    takes_categories: ClassVar[bool] = False
    """Whether a covariate may be a category, whose levels are then in `Domain.categories`."""

    most_covariates: ClassVar[int] = MOST_UNSHRUNK
    """How many names its key `covariates` takes, if it has that key."""

    can_hold: ClassVar[bool] = False
    """Whether its pooled fit can serve days that it has not seen, for `run.hold_pooled`."""

    most_monitors: ClassVar[int] = 10_000
    """On a day. For most models, memory grows with its square, and time with its cube."""

    ranks_years: ClassVar[bool] = False
    """Whether it fits each year's k-th highest, with k in a key `rank`. Its runs are annual."""

    name: str
    transform: Transforms = Transforms()

    @field_validator("transform", mode="before")
    @classmethod
    def _same_for_both(cls, value: object) -> object:
        if value is None or isinstance(value, str):
            return {"stations": value or "none", "grid": value or "none"}
        return value

    @property
    def sampled(self) -> Literal["daily", "pooled"] | None:
        """What a file of draws covers, if the model has any."""
        return None

    @property
    def shares_days(self) -> bool:
        """Whether every day's fit learns from the other days' readings."""
        return self.sampled == "pooled"

    @property
    def parameter_count(self) -> int:
        """About how many columns a file of draws has."""
        return 0

    @property
    def stored_draw_bytes(self) -> int:
        """About how much of a stored posterior each draw takes."""
        return 16 * self.parameter_count

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The columns that the monitors and the targets must supply."""
        return ()

    @property
    def category_names(self) -> tuple[str, ...]:
        """Those of `covariate_names` that are categories even if their levels are numbers."""
        return ()

    @property
    def species_names(self) -> tuple[str, ...]:
        """Empty for a model of one pollutant."""
        return ()

    @property
    def species_sources(self) -> Mapping[str, str | OwnGrid]:
        """The column, variable or grid that holds each species' model values."""
        return {}

    @property
    def by_quarter(self) -> bool:
        """Whether each calendar quarter is fitted alone."""
        return False

    @property
    def corrections(self) -> tuple[Correction, ...]:
        """Those that changed what these settings give."""
        return ()

    def check(self, use: Use) -> None:
        """Raise `ValueError`, with the mend, for a use that the model can't serve."""

    def build(self, domain: Domain, length: ChainLength) -> Model | PooledModel:
        """The model for this region, with chains of this length."""
        raise NotImplementedError
