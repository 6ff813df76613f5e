"""Quantities that vary from draw to draw, in terms of a few uncorrelated scores."""

import numpy as np

_STEP = 12  # scores added at a time


def draw_scores(exact: np.ndarray, rest: np.ndarray, tolerance: float) -> np.ndarray:
    """Scores, draws by k, each of mean 0 and variance 1, and uncorrelated.

    The leading scores span the columns of `exact`. Together, all the scores span the columns of
    `rest`, which is overwritten, but for a total variance of `tolerance`. Both are (draws, any),
    with columns of mean 0. This is the blocked randomised range finder of Martinsson and
    Voronin (2016).
    """
    draws, width = rest.shape
    rng = np.random.default_rng(0)  # the result hardly depends on it, and must be repeatable
    block = np.linalg.qr(np.column_stack([np.ones(draws), exact]))[0].astype(rest.dtype)
    basis, largest = block, min(draws, block.shape[1] + width)
    while True:
        rest -= block @ (block.T @ rest)
        room = min(_STEP, largest - basis.shape[1])
        if not room or np.vdot(rest, rest) <= tolerance * draws:
            return basis[:, 1:] * rest.dtype.type(np.sqrt(draws))
        block = rest @ rng.standard_normal((width, room), dtype=rest.dtype)
        for _ in range(2):  # once is not enough when little is left
            block = np.linalg.qr(block - basis @ (basis.T @ block))[0]
        basis = np.column_stack([basis, block])
