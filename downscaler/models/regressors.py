"""From a day's raw values to the response and design matrix of a regression."""

from dataclasses import dataclass

import numpy as np

from downscaler.covariates.proxy import Proxy
from downscaler.covariates.sites import Sites
from downscaler.models.base import Day, FitError, Transforms
from downscaler.stats.transforms import TRANSFORMS, Transform


@dataclass(frozen=True)
class Regressors:
    transforms: Transforms
    proxy: Proxy | None

    @property
    def response_transform(self) -> Transform:
        return TRANSFORMS[self.transforms.stations]

    @property
    def field_transform(self) -> Transform:
        return TRANSFORMS[self.transforms.grid]

    def response(self, day: Day) -> np.ndarray:
        return _forward(self.response_transform, day.values, "monitors")

    def field(self, day: Day) -> np.ndarray:
        """Empty for a model with no proxy."""
        if self.proxy is None or day.field is None:
            return np.empty(0)
        return _forward(self.field_transform, day.field, "grid")

    def design(self, field: np.ndarray, sites: Sites) -> np.ndarray:
        ones = np.ones((len(sites), 1))
        if self.proxy and sites.paired is not None:
            # Where zero has no transform, it counts as the day's lowest value at a monitor.
            lowest = self.field_transform.inverse(field.min()) if len(field) else 0.0
            zero = (sites.paired == 0) & (self.transforms.grid == "log")
            values = np.where(zero, lowest, sites.paired)
            return np.column_stack([ones, _forward(self.field_transform, values, "locations")])
        return np.column_stack([ones, self.proxy.at(field, sites)]) if self.proxy else ones


def _forward(transform: Transform, values: np.ndarray, source: str) -> np.ndarray:
    try:
        return transform.forward(values.astype(float))
    except ValueError as error:
        raise FitError(f"{source}: {error}; use another model.transform") from error
