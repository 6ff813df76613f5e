"""A field on its lattice's rectangle, and filtering it by FFT."""

from collections.abc import Iterable, Iterator

import numpy as np

from downscaler.geometry.lattice import Lattice


def to_raster(field: np.ndarray, lattice: Lattice) -> np.ndarray:
    """`field` (cells,) as (rows, columns), with zero where the grid is clipped."""
    return np.where(lattice.index >= 0, field[lattice.index], 0.0)


def filtered(raster: np.ndarray, gains: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """The raster with its waves scaled by each of `gains`, which are laid out as by `rfft2`."""
    from pyfftw import builders

    # An estimated plan is the same every time, so the results are too.
    options = {"planner_effort": "FFTW_ESTIMATE", "threads": 1}
    waves = builders.rfft2(raster, **options)()
    inverse = builders.irfft2(np.empty_like(waves), s=raster.shape, **options)
    for gain in gains:
        yield inverse(waves * gain).copy()
