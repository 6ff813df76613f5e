"""Each site's mean departure over many layers, with the layers' own fields taken out.

The sums P = Σ K⁻¹ and b = Σ K⁻¹ r are sufficient. Both are sparse, and don't grow with the layers.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from downscaler.stats.vecchia.covariance import Covariance
from downscaler.stats.vecchia.likelihood import Coefficients, Stack

_RIDGE = 1e-4


class SiteMeans:
    """The running sums P and b, for `count` sites."""

    def __init__(self, count: int) -> None:
        self._precision, self._shift = sparse.csr_array((count, count)), np.zeros(count)

    def add(
        self, stack: Stack, sites: np.ndarray, covariance: Covariance, prior: Coefficients
    ) -> np.ndarray:
        """Add a stack's layers to the sums, and return their `Stack.grams`. `sites`, (readings,),
        has the index of each reading's site.
        """
        conditional, sd = stack.conditionals(covariance)
        white = stack.whiten(conditional, sd)
        weights = stack.weigh(white, prior)
        means = prior.given(grams := stack.grams(white, weights))[0]
        errors = white[:, -1] - np.einsum("na,na->n", white[:, :-1], means[stack.layer])
        size = len(sites)
        which = sparse.csr_array(
            (np.ones(size), sites, np.arange(size + 1)), (size, len(self._shift))
        )
        root = sparse.diags_array(np.sqrt(weights) / sd) @ (which - conditional @ which)
        self._precision += root.T @ root
        self._shift += root.T @ (np.sqrt(weights) * errors)
        return grams

    def solve(self) -> tuple[np.ndarray, np.ndarray]:
        """The means P⁻¹b, with a slight ridge, and each one's variance given the rest, 1 / Pᵢᵢ.
        Both are (sites,).
        """
        diagonal = self._precision.diagonal() + 1e-12
        system = self._precision + sparse.diags_array(_RIDGE * diagonal)
        means = cg(system, self._shift, rtol=1e-7, M=sparse.diags_array(1 / diagonal))[0]
        return means, 1 / diagonal
