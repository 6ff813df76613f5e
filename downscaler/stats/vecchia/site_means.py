"""Each site's mean departure over many layers, with the layers' own fields taken out.

If a site's effect on layer t is f(t) times its unknown, the sums P = Σ f² K⁻¹ and b = Σ f K⁻¹ r are
sufficient. Both are sparse, and don't grow with the layers.
"""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from downscaler.stats.vecchia.coefficients import Coefficients
from downscaler.stats.vecchia.covariance import Covariance
from downscaler.stats.vecchia.likelihood import Stack

_RIDGE = 1e-4  # of P's diagonal, which keeps it invertible


def site_means(
    chunks: Iterable[tuple[Stack, np.ndarray, np.ndarray]],
    shape: tuple[int, int],
    covariance: Covariance,
    prior: Coefficients,
) -> tuple[np.ndarray, np.ndarray]:
    """The estimates P⁻¹b, and each one's variance given the rest, 1 / Pᵢᵢ, for several f at once.
    Both have the `shape` (functions, sites).

    A chunk is a stack, each reading's site, (readings,), and f at its layers, (layers, functions).
    """
    functions, count = shape
    precisions = [sparse.csr_array((count, count)) for _ in range(functions)]
    information = np.zeros(shape)
    for stack, sites, multipliers in chunks:
        conditional, sd = stack.conditionals(covariance)
        white = stack.whiten(conditional, sd)
        weights = stack.student_weights(white, prior)
        means = prior.given(stack.grams(white, weights))[0]
        errors = white[:, -1] - np.einsum("na,na->n", white[:, :-1], means[stack.layer])
        size = len(sites)
        which = sparse.csr_array((np.ones(size), sites, np.arange(size + 1)), (size, count))
        innovations = which - conditional @ which
        for number, f in enumerate(multipliers[stack.layer].T):
            root = sparse.diags_array(f * np.sqrt(weights) / sd) @ innovations
            precisions[number] += root.T @ root
            information[number] += root.T @ (np.sqrt(weights) * errors)
    estimates, variances = np.empty((2, *shape))
    for number, precision in enumerate(precisions):
        diagonal = precision.diagonal() + 1e-12
        system, variances[number] = precision + sparse.diags_array(_RIDGE * diagonal), 1 / diagonal
        jacobi = sparse.diags_array(variances[number])
        estimates[number] = cg(system, information[number], rtol=1e-7, M=jacobi)[0]
    return estimates, variances
