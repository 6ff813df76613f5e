"""The field smoothed with a Gaussian kernel (Reich et al. 2014, section 3, design 4)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from downscaler.covariates.proxy import Proxy
from downscaler.covariates.raster import filtered, to_raster
from downscaler.covariates.sites import Sites
from downscaler.geometry.lattice import Lattice


@dataclass(frozen=True, eq=False)
class GaussianKernel(Proxy):
    """Σⱼ wᵢⱼ xⱼ / Σⱼ wᵢⱼ over the cells that exist, with wᵢⱼ = exp(-dᵢⱼ² / 2 bandwidth²).

    i is the cell that holds the site, and distances are counted along the lattice.
    """

    lattice: Lattice
    bandwidth_km: float

    @cached_property
    def _padding(self) -> list[tuple[int, int]]:
        """Zeros out to 7 bandwidths, where a weight is 2e-11, so that nothing wraps round."""
        reach = np.ceil(7 * self.bandwidth_km / np.array(self.lattice.steps_km))
        return [(0, int(cells)) for cells in np.minimum(reach, self.lattice.shape)]

    @cached_property
    def _gain(self) -> np.ndarray:
        spectra = []
        for size, (_, extra), step_km in zip(
            self.lattice.shape, self._padding, self.lattice.steps_km, strict=True
        ):
            lags = np.minimum(np.arange(size + extra), np.arange(size + extra, 0, -1))
            weights = np.exp(-0.5 * (lags * step_km / self.bandwidth_km) ** 2)
            spectra.append(np.fft.fft(weights).real)
        return np.outer(spectra[0], spectra[1][: len(spectra[1]) // 2 + 1])

    def _weighted_sums(self, field: np.ndarray) -> np.ndarray:
        (sums,) = filtered(np.pad(to_raster(field, self.lattice), self._padding), [self._gain])
        return sums[self.lattice.rows, self.lattice.columns]

    @cached_property
    def _total_weights(self) -> np.ndarray:
        return self._weighted_sums(np.ones(len(self.lattice.rows)))

    def at(self, field: np.ndarray, sites: Sites) -> np.ndarray:
        """The smoothed `field` (cells,), as (sites,)."""
        return (self._weighted_sums(field) / self._total_weights)[sites.cells]
