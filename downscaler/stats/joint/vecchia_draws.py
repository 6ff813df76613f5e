"""Sequential simulation of a Gaussian field (Vecchia 1988)."""

import numpy as np

from downscaler.compiled import compiled


@compiled
def in_turn(rows: np.ndarray, weights: np.ndarray, values: np.ndarray) -> None:
    """Add to each row of `values` (places, draws) its conditional mean Σ weight · earlier row.

    `rows` and `weights` are (places, neighbours). The values come in as conditional errors.
    """
    total = np.empty(values.shape[1], np.float32)
    for i in range(len(values)):
        total[:] = 0
        for k in range(rows.shape[1]):
            weight, earlier = weights[i, k], values[rows[i, k]]
            for d in range(len(total)):
                total[d] += weight * earlier[d]
        for d in range(len(total)):
            values[i, d] += total[d]
