"""A dynamic local intercept, equation (3.9), on a network whose few gaps the sampler imputes.

With every monitor read on every day, the eigenvectors of the spatial correlation turn the data
into independent autoregressions plus noise, each with a tridiagonal precision. Each eigenvector
is called a mode.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from downscaler.compiled import compiled
from downscaler.stats.covariances.tridiagonal import Spectrum
from downscaler.stats.kriging.latent_field import spectrum_of
from downscaler.stats.space_time.panel import Information, Panel
from downscaler.stats.space_time.parameters import SpaceTimeCovariance

Rotation = Callable[[float], tuple[Spectrum, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Completed:
    """The `LocalTerms` of variant 4a, given imputed values of y in the `gaps`.

    `y` and the mask `gaps` are (days, instruments), and `places` is (instruments,). `rotation`
    takes a range in km to its spectrum, and to (1, x) in its eigenbasis, (2, days, modes).
    """

    panel: Panel
    places: np.ndarray
    gaps: np.ndarray
    y: np.ndarray
    rotation: Rotation

    @classmethod
    def of(cls, panel: Panel) -> "Completed":
        """Gaps start at the day's mean. Their x is 0: any value serves, as y is drawn to suit."""
        rows = pd.concat(
            pd.DataFrame({"day": t, "place": day.places, "x": day.x, "y": day.y})
            for t, day in enumerate(panel.days)
        )
        rows["instrument"] = rows.groupby(["day", "place"]).cumcount().to_numpy()
        wide = rows.pivot(index="day", columns=["place", "instrument"])
        wide = wide.reindex(range(len(panel.days)))
        places = wide["y"].columns.get_level_values("place").to_numpy()
        x, y = wide["x"].fillna(0).to_numpy(), wide["y"].to_numpy()
        distances_km = panel.distances_km[np.ix_(places, places)]

        @lru_cache(maxsize=12)
        def rotation(range_km: float) -> tuple[Spectrum, np.ndarray]:
            spectrum = spectrum_of(distances_km, range_km)
            return spectrum, np.array([np.ones_like(x), x]) @ spectrum.vectors

        means = wide["y"].mean(axis=1).fillna(0).to_numpy()
        return cls(panel, places, np.isnan(y), np.where(np.isnan(y), means[:, None], y), rotation)

    @property
    def cost(self) -> float:
        """About how many operations `information` takes."""
        days, count = self.y.shape
        return 8 * count * days * (count + 2 * days)

    @cached_property
    def _rotated(self) -> Callable[[float], np.ndarray]:
        y, rotation = self.y, self.rotation
        return lru_cache(maxsize=12)(lambda range_km: y @ rotation(range_km)[0].vectors)

    def _factor(self, covariance: SpaceTimeCovariance) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """τ² times b's posterior precision is L D Lᵀ in each mode.

        Returns the pivots D and the links, which are the negated subdiagonal of L, each (days,
        modes). Last is τ² over the variance of b's innovation, (modes,).
        """
        rho, spectrum = covariance.rho[0], self.rotation(covariance.ranges_km[0])[0]
        ratio = covariance.nugget / (covariance.loadings[0, 0] ** 2 * spectrum.values)
        pivots = np.tile(1 + ratio * (1 + rho**2), (len(self.y), 1))
        pivots[-1] = 1 + ratio
        pivots[0] -= ratio * rho**2  # the stationary start
        for t in range(1, len(pivots)):
            pivots[t] -= (ratio * rho) ** 2 / pivots[t - 1]
        return pivots, ratio * rho / pivots, ratio

    def information(self, covariance: SpaceTimeCovariance) -> Information:
        """log |Σ| and ZᵀΣ⁻¹Z of the completed data. In each mode, τ²Σ⁻¹ = I − (L D Lᵀ)⁻¹."""
        range_km, (pivots, links, ratio) = covariance.ranges_km[0], self._factor(covariance)
        design, y = self.rotation(range_km)[1], self._rotated(range_km)
        weighted = y - _backward(_forward(y, links) / pivots, links)
        forms = np.empty((self.panel.width,) * 2)
        forms[:-1, :-1] = _design_forms(design, pivots, links)
        with_design = np.einsum("atn,tn->ta", design, weighted)
        forms[-1] = forms[:, -1] = np.append(with_design, np.vdot(y, weighted))
        log_determinant = np.log(pivots * (covariance.nugget / ratio)).sum()
        log_determinant -= len(ratio) * np.log1p(-(covariance.rho[0] ** 2))
        return Information(log_determinant, forms / covariance.nugget)

    def _field(
        self, covariance: SpaceTimeCovariance, betas: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """One draw of b, by filtering forward and sampling backward in each mode."""
        range_km, (pivots, links, _) = covariance.ranges_km[0], self._factor(covariance)
        spectrum, design = self.rotation(range_km)
        residuals = self._rotated(range_km) - np.einsum("atn,ta->tn", design, betas.reshape(-1, 2))
        noise = np.sqrt(covariance.nugget / pivots) * rng.standard_normal(pivots.shape)
        return _backward(_forward(residuals, links) / pivots + noise, links) @ spectrum.vectors.T

    def refill(
        self, covariance: SpaceTimeCovariance, betas: np.ndarray, rng: np.random.Generator
    ) -> "Completed":
        """A copy with the gaps drawn anew, given one draw of the overall terms, (days, 2)."""
        y = self.y.copy()
        means = self._field(covariance, betas, rng) + betas.reshape(-1, 2)[:, :1]
        y[self.gaps] = rng.normal(means[self.gaps], np.sqrt(covariance.nugget))
        return replace(self, y=y)

    def draw(
        self, covariance: SpaceTimeCovariance, betas: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws of b₀ given the overall terms, as (draws, days, 1, places)."""
        firsts = np.unique(self.places, return_index=True)[1]
        fields = [self._field(covariance, beta, rng)[:, None, firsts] for beta in betas]
        return np.array(fields, np.float32)


def _forward(values: np.ndarray, links: np.ndarray) -> np.ndarray:
    """L⁻¹ times `values`, (days, modes)."""
    values = values.copy()
    for t in range(1, len(values)):
        values[t] += links[t - 1] * values[t - 1]
    return values


def _backward(values: np.ndarray, links: np.ndarray) -> np.ndarray:
    """L⁻ᵀ times `values`, (days, modes), in place."""
    for t in reversed(range(len(values) - 1)):
        values[t] += links[t] * values[t + 1]
    return values


@compiled
def _design_forms(design: np.ndarray, pivots: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Xᵀ(I - (L D Lᵀ)⁻¹)X, summed over the modes. Each column of the inverse is a recursion."""
    days, modes = pivots.shape
    forms, diagonal = np.empty((2 * days, 2 * days)), np.zeros(modes)
    for s in range(days - 1, -1, -1):
        diagonal = 1 / pivots[s] + links[s] ** 2 * diagonal
        entry = 1 - diagonal
        for t in range(s, -1, -1):
            if t == s - 1:
                entry = -diagonal
            if t < s:
                for i in range(modes):  # rounded down before it is too small to be quick
                    entry[i] = entry[i] * links[t, i] if abs(entry[i]) > 1e-100 else 0.0
            for a in range(2):
                for b in range(2):
                    total = 0.0
                    for i in range(modes):
                        total += design[a, t, i] * design[b, s, i] * entry[i]
                    forms[2 * t + a, 2 * s + b] = forms[2 * s + b, 2 * t + a] = total
    return forms
