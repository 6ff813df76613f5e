"""Days drawn from `fusion`'s own equations by dense algebra, for tests that need no files."""

import datetime
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist

from downscaler.covariates.sites import Sites
from downscaler.geometry.sphere import to_xyz
from downscaler.models.base import Day, Domain
from downscaler.models.fusion.model import FusionSettings
from downscaler.stats.samplers.chain_length import ChainLength


def sites(xyz, **covariates):
    return Sites(xyz, np.zeros(len(xyz), int), covariates=covariates)


def two_scales(km, broad, fine, own):
    return broad * (1 + km / 120) * np.exp(-km / 120) + fine * np.exp(-km / 40) + own * (km == 0)


@dataclass
class Simulated:
    """`roots` is (days, places), on the square-root scale. The first `monitors` places are fitted,
    and the rest are held out. A covariate is (places,) or (days, places)."""

    days: int = 12
    monitors: int = 60
    held_out: int = 100
    seed: int = 0
    step: int = 1
    covariates: dict = field(default_factory=dict)

    def __post_init__(self):
        self.rng = rng = np.random.default_rng(self.seed)
        self.count = count = self.monitors + self.held_out
        self.xyz = to_xyz(rng.uniform(36, 40, count), rng.uniform(-83, -77, count))
        first, km = datetime.date(2021, 1, 1), cdist(self.xyz, self.xyz)
        self.dates = [first + datetime.timedelta(self.step * day) for day in range(self.days)]
        daily, persistent = two_scales(km, 0.1, 0.04, 0.02), two_scales(km, 0.02, 0.02, 0.02)
        self.roots = rng.normal(3.2, 0.4, (self.days, 1)) + self.drawn(persistent, 1)
        self.roots += self.drawn(daily, self.days)

    def drawn(self, covariance, count):
        return self.rng.normal(size=(count, self.count)) @ np.linalg.cholesky(covariance).T

    def day(self, number, held_out=False):
        rows = slice(self.monitors, None) if held_out else slice(self.monitors)
        covariates = {
            name: np.broadcast_to(values, self.roots.shape)[number, rows]
            for name, values in self.covariates.items()
        }
        at = sites(self.xyz[rows], **covariates)
        return Day(self.dates[number], at, self.roots[number, rows] ** 2, None)

    def pool(self, transform="sqrt", categories=None, use_covariates=True):
        names = list(self.covariates) * use_covariates
        settings = FusionSettings(name="fusion", transform=transform, covariates=names)
        model = settings.build(Domain(700.0, categories=categories or {}), ChainLength(4, 0, 1))
        return model.pool([model.observe(self.day(n)) for n in range(self.days)], self.rng)

    def held_out_scores(self, pool):
        """The RMSE, and where each held-out reading falls in its distribution."""
        errors, levels = [], []
        for number in range(self.days):
            held = self.day(number, held_out=True)
            z = pool.fit(self.day(number), (), self.rng).predict(held.monitors)
            errors.append(z.moments()[0] - held.values)
            levels.append(z.cdf(held.values))
        return np.sqrt(np.mean(np.square(errors))), np.array(levels)
