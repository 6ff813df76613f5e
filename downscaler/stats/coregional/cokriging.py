"""Every species at any targets, given one day's readings and the covariance parameters.

With c the target's covariances with the readings, and β normal with mean b and covariance V,

    m = xᵀb + cᵀΣ⁻¹(y - Xb),    v = Cₖₖ + τ² - cᵀΣ⁻¹c + uᵀVu,    u = x - XᵀΣ⁻¹c.

A target is a new sample, whose nugget is independent of the readings', even at a monitor.
"""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from downscaler.stats.coregional.likelihood import Block, Position
from downscaler.stats.coregional.parameters import CrossCovariance
from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.kriging import tiled_forms
from downscaler.stats.kriging.tiles import Points

_FEW_TARGETS = 3000


def cokrige(
    block: Block,
    covariance: CrossCovariance,
    state: Position,
    targets: Points,
    designs: np.ndarray,
    threads: int,
) -> tuple[np.ndarray, np.ndarray]:
    """m and v, as targets by species. `designs` is species by targets by regressors."""
    count, _, size = designs.shape
    roots = state.root.reshape(count, size, -1)
    mean = (designs @ state.mean.reshape(count, size, 1))[..., 0].T
    variance = np.einsum("knp,knp->nk", designs @ (roots @ roots.mT), designs)
    variance += covariance.cross.diagonal() + covariance.nuggets
    if not (len(block.values) and covariance.cross.any()):
        return mean, variance

    solved, species = block.solve(covariance), np.repeat(np.arange(count), np.diff(block.starts))
    dual, white = solved.dual(state.mean), solved.weighted.T @ state.root
    projected, linear, quadratic = solved.inverse - white @ white.T, [], []
    for k in range(count):
        # From correlations with the places to covariances with the readings.
        gather = sparse.csr_array((covariance.cross[k, species], (block.places, range(len(dual)))))
        linear.append(gather @ np.column_stack([dual, white @ roots[k].T]))
        quadratic.append(gather @ (gather @ projected).T)

    def store(rows: np.ndarray, lines: np.ndarray, explained: np.ndarray) -> None:
        lines = lines.reshape(len(rows), count, size + 1)
        mean[rows] += lines[..., 0]
        variance[rows] -= explained + 2 * np.einsum("nkp,knp->nk", lines[..., 1:], designs[:, rows])

    correlation = Exponential(covariance.range_km)
    forms = tiled_forms.Forms(correlation, block.xyz, np.hstack(linear), np.array(quadratic))
    if len(targets) > _FEW_TARGETS:
        tiled_forms.evaluate(forms, targets.xyz, targets.tiles, store, threads)
    else:
        r = correlation(cdist(targets.xyz, block.xyz))
        explained = np.einsum("knm,nm->nk", r @ forms.quadratic, r)
        store(np.arange(len(r)), r @ forms.linear, explained)
    return mean, np.maximum(variance, covariance.nuggets)
