"""The sections of the config that no lower layer owns."""

import datetime
import os
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from downscaler.settings import Section
from downscaler.stats.samplers.chain_length import ChainLength

MAX_ITERATIONS = 10_000_000


class Mcmc(Section):
    draws: int = Field(2500, ge=10, le=1_000_000)
    burn: int = Field(500, ge=0, le=1_000_000)
    thin: int = Field(1, ge=1, le=10_000)
    seed: int = Field(0, ge=0, lt=2**64)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.draws * self.thin > MAX_ITERATIONS:
            raise ValueError(f"draws times thin is over the limit of {MAX_ITERATIONS:,}. Lower one")
        return self

    @property
    def length(self) -> ChainLength:
        return ChainLength(self.draws, self.burn, self.thin)


class Run(Section):
    workers: int | None = Field(None, ge=1, le=1024)
    dates: tuple[datetime.date, datetime.date] | None = None
    scheduler: str | None = None
    hold_pooled: bool = False

    @field_validator("dates", mode="before")
    @classmethod
    def _check_dates(cls, dates: Any) -> Any:
        if dates is None:
            return None
        try:
            first, last = (
                datetime.date.fromisoformat(
                    f"{date}-{end}" if type(date) is int else str(date).removesuffix(" 00:00:00")
                )
                for date, end in zip(dates, ("01-01", "12-31"), strict=True)
            )
        except (TypeError, ValueError):
            raise ValueError(
                f"give a real first and last day, as in [2016-06-01, 2016-06-30]; not {dates}"
            ) from None
        if first > last:
            raise ValueError(f"the first day, {first}, is after the last, {last}")
        return first, last

    @property
    def cores(self) -> int:
        if self.workers:
            return self.workers
        usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
        return len(usable) or os.cpu_count() or 1
