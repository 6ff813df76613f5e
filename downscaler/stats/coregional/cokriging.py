"""Every species at any targets, given one day's readings and the covariance parameters.

With c the target's covariances with the readings, and β normal with mean b and covariance V,

    m = xᵀb + cᵀΣ⁻¹(y - Xb),    v = Cₖₖ + τ² - cᵀΣ⁻¹c + uᵀVu,    u = x - XᵀΣ⁻¹c.

A target is a new sample, whose nugget is independent of the readings', even at a monitor.
"""

import numpy as np
from scipy import sparse

from downscaler.stats.coregional.likelihood import Block, Position
from downscaler.stats.coregional.parameters import CrossCovariance
from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.kriging.forms import KrigingForms
from downscaler.stats.kriging.tiles import Points


def cokrige(
    block: Block,
    covariance: CrossCovariance,
    state: Position,
    targets: Points,
    designs: np.ndarray,
    threads: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The predictive mean m and variance v of equation (10), each (targets, species).

    `block` has the day's readings, and `designs` is (species, targets, regressors). `state` gives b
    and V.
    """
    count, _, size = designs.shape
    roots = state.root.reshape(count, size, -1)
    mean = (designs @ state.mean.reshape(count, size, 1))[..., 0].T
    variance = np.einsum("knp,knp->nk", designs @ (roots @ roots.mT), designs)
    variance += covariance.cross.diagonal() + covariance.nuggets
    if not (len(block.values) and covariance.cross.any()):
        return mean, variance

    solved, species = block.solve(covariance), block.species
    dual, white = solved.dual(state.mean), solved.weighted.T @ state.root
    projected, linear, quadratic = solved.inverse - white @ white.T, [], []
    for k in range(count):
        # From correlations with the places to covariances with the readings.
        gather = sparse.csr_array((covariance.cross[k, species], (block.places, range(len(dual)))))
        linear.append(gather @ np.column_stack([dual, white @ roots[k].T]))
        quadratic.append(gather @ (gather @ projected).T)

    def store(rows: np.ndarray, sums: np.ndarray, explained: np.ndarray) -> None:
        sums = sums.reshape(len(rows), count, size + 1)
        mean[rows] += sums[..., 0]
        variance[rows] -= explained + 2 * np.einsum("nkp,knp->nk", sums[..., 1:], designs[:, rows])

    correlation = Exponential(covariance.range_km)
    forms = KrigingForms(correlation, block.xyz, np.hstack(linear), np.array(quadratic))
    forms.evaluate(targets, store, threads)
    return mean, np.maximum(variance, covariance.nuggets)
