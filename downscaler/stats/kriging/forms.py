"""The linear and quadratic forms of kriging, evaluated directly or by tiles.

With r a target's correlations with the monitors, a kriged mean is a linear form rᵀW, and the
variance that the monitors explain is a quadratic form rᵀMr.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from downscaler.stats.covariances.correlation import Correlation
from downscaler.stats.covariances.shifted import Projected
from downscaler.stats.covariances.tridiagonal import Spectrum
from downscaler.stats.kriging import tiled_forms
from downscaler.stats.kriging.tiles import Points

FEW_TARGETS = 3000  # tiles pay only with more targets than this


class MatrixFunctions(NamedTuple):
    """Matrices M = f(R). `values` (levels, matrices) has each f at the spectrum's levels."""

    spectrum: Spectrum | Projected
    values: np.ndarray


@dataclass(frozen=True)
class KrigingForms:
    """`monitors` is (monitors, 3), in km, and `linear` is W, (monitors, columns).

    `quadratic` has the matrices M: as (matrices, monitors, monitors), or as functions of R.
    """

    correlation: Correlation
    monitors: np.ndarray
    linear: np.ndarray
    quadratic: np.ndarray | MatrixFunctions

    def direct(self, xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """rᵀW as (targets, columns), and rᵀMr as (targets, matrices), at `xyz` (targets, 3)."""
        r, matrices = self.correlation(cdist(xyz, self.monitors)), self.quadratic
        if isinstance(matrices, MatrixFunctions):
            return r @ self.linear, matrices.spectrum.forms(r, matrices.values)
        return r @ self.linear, np.einsum("knm,nm->nk", r @ matrices, r)

    def evaluate(
        self,
        targets: Points,
        sink: tiled_forms.Sink,
        threads: int,
        *,
        allow_tiles: bool = True,
        kind: type[np.floating] = np.float64,
        block_rows: int = FEW_TARGETS,
    ) -> None:
        """Call `sink(rows, rᵀW, rᵀMr)`, shaped as by `direct`, until every target has had a call.

        Many targets are taken by tiles, in the precision `kind`. Otherwise they are taken
        directly, `block_rows` at a time.
        """
        if allow_tiles and len(targets) > FEW_TARGETS:
            matrices = self.quadratic
            if isinstance(matrices, MatrixFunctions):
                spectrum, functions = matrices
                matrices = np.array([spectrum.with_values(values, kind) for values in functions.T])
            linear, matrices = np.asarray(self.linear, kind), np.asarray(matrices, kind)
            forms = tiled_forms.Forms(self.correlation, self.monitors, linear, matrices)
            tiled_forms.evaluate(forms, targets.xyz, targets.tiles, sink, threads)
        else:
            for first in range(0, len(targets), block_rows):
                rows = np.arange(first, min(first + block_rows, len(targets)))
                sink(rows, *self.direct(targets.xyz[rows]))
