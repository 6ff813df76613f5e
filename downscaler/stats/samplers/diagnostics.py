"""How well a chain has mixed.

The tests hold these to ArviZ's, which would add over half a second to the start of every run.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

MIN_ESS = 100
MAX_RHAT = 1.05


@dataclass(frozen=True)
class Convergence:
    """The lowest bulk effective sample size and highest R-hat (Vehtari et al. 2021)."""

    min_ess: float
    max_rhat: float

    @property
    def poor(self) -> bool:
        """Whether either figure misses its limit, or could not be computed."""
        return not (self.min_ess >= MIN_ESS and self.max_rhat <= MAX_RHAT)


def convergence(parameters: Iterable[np.ndarray]) -> Convergence:
    """The worst mixing among `parameters`, each of which is one chain, (draws,).

    A chain is cut into quarters, which R-hat compares as if they were four chains. Both figures are
    NaN if a chain has under four draws, or one that is not finite.
    """
    sizes, ratios = [], []
    with np.errstate(divide="ignore", invalid="ignore"):  # a stuck chain counts as poor
        for draws in parameters:
            halves = draws[len(draws) % 2 :].reshape(2, -1)
            length = halves.shape[1] // 2
            if length < 2 or not np.isfinite(halves).all():
                return Convergence(np.nan, np.nan)
            quarters = np.vstack([halves[:, :length], halves[:, -length:]])
            bulk, tails = map(_normal_scores, (quarters, abs(quarters - np.median(quarters))))
            sizes.append(_effective_size(bulk))
            ratios.append(max(_rhat(bulk), _rhat(tails)))
    return Convergence(float(np.min(sizes)), float(np.max(ratios)))


def _normal_scores(chains: np.ndarray) -> np.ndarray:
    """Φ⁻¹((rank − 3/8) / (n + 1/4)) of all n draws, where ties share their mean rank."""
    _, tie_groups, counts = np.unique(chains.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    return ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))[tie_groups].reshape(chains.shape)


def _rhat(chains: np.ndarray) -> float:
    """√(total variance / variance within chains), for `chains` of shape (chains, draws)."""
    between, within = chains.mean(axis=1).var(ddof=1), chains.var(axis=1, ddof=1).mean()
    return float(np.sqrt(between / within + 1 - 1 / chains.shape[1]))


def _effective_size(chains: np.ndarray) -> float:
    """Autocorrelations are summed in pairs, while those are positive and falling (Geyer 1992)."""
    if not np.ptp(chains):
        return float(chains.size)
    length, means = chains.shape[1], chains.mean(axis=1)
    padded = 1 << (2 * length).bit_length()
    power = abs(np.fft.rfft(chains - means[:, None], padded)) ** 2
    covariances = np.fft.irfft(power.mean(axis=0))[:length] / length
    within, total = covariances[0] * length / (length - 1), covariances[0] + means.var(ddof=1)
    correlations = np.append(1.0, 1 - (within - covariances[1:]) / total)
    pairs = correlations[: max((length - 1) // 2, 1) * 2].reshape(-1, 2).sum(axis=1)
    end = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    last = correlations[2 * end] if pairs[end] >= 0 else max(correlations[2 * end], 0.0)
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + last
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
