"""A day's posterior under any of the Gaussian models."""

from dataclasses import dataclass

import numpy as np

from downscaler.covariates.sites import Sites
from downscaler.models.base import Day, Summary
from downscaler.models.regressors import Regressors
from downscaler.stats.kriging import Kriging
from downscaler.stats.predictive import NormalMixture, blend


@dataclass(frozen=True)
class GaussianPosterior:
    """`krigings` share out the draws, one for each correlation function."""

    regressors: Regressors
    day: Day
    field: np.ndarray
    krigings: list[Kriging]
    summary: Summary

    def predict(self, sites: Sites, threads: int = 1, moments_only: bool = False) -> NormalMixture:
        proxy, transform = self.regressors.proxy, self.regressors.response_transform
        design, parts = self.regressors.design(self.day, self.field, sites), []
        for kriging in self.krigings:
            wobbles = proxy.wobbles(self.field, sites, kriging.chain.knots) if proxy else None
            parts.append(kriging.predict(sites, design, wobbles, transform, threads, moments_only))
        return blend(parts)
