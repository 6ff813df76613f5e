"""One distribution over targets of several kinds, each kind on its own scale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from downscaler.stats.distributions.predictive import NormalMixture, mixture_of
from downscaler.stats.distributions.transforms import Transform


@dataclass(frozen=True)
class Interleaved:
    """A `Predictive` whose target i is of the kind `kinds[i]`. `parts` has a mixture for each
    kind, over the targets of that kind in order."""

    kinds: np.ndarray
    parts: Sequence[NormalMixture]

    @classmethod
    def of(
        cls,
        components: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
        kinds: np.ndarray,
        size: int,
        transforms: Sequence[Transform],
    ) -> "Interleaved":
        """From `components` of `size` draws, as `mixture_of` takes them, and a transform for
        each kind."""

        def mixture(rows: np.ndarray, transform: Transform) -> NormalMixture:
            return mixture_of(lambda block: components(rows[block]), len(rows), size, transform)

        parts = [mixture(np.flatnonzero(kinds == k), t) for k, t in enumerate(transforms)]
        return cls(kinds, parts)

    def joined(self, by_kind: Sequence[np.ndarray]) -> np.ndarray:
        """One array over all the targets, from an array for each kind."""
        return interleave(by_kind, self.kinds)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the sd, each (targets,)."""
        means, sds = zip(*(z.moments() for z in self.parts), strict=True)
        return self.joined(means), self.joined(sds)

    def cdf(self, limits: np.ndarray) -> np.ndarray:
        """P(Y ≤ limit), for one limit a target."""
        return self.joined([z.cdf(limits[self.kinds == k]) for k, z in enumerate(self.parts)])

    def quantiles(self, levels: Sequence[float]) -> np.ndarray:
        """Shape (targets, levels)."""
        return self.joined([z.quantiles(levels) for z in self.parts])

    def draws(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Shape (rows, draws)."""
        kinds, by_kind = self.kinds[rows], []
        for k, z in enumerate(self.parts):
            by_kind.append(z.draws(np.cumsum(self.kinds == k)[rows[kinds == k]] - 1, rng))
        return interleave(by_kind, kinds)


def interleave(by_kind: Sequence[np.ndarray], kinds: np.ndarray) -> np.ndarray:
    """Merge an array for each kind, in ascending order of kind, so that row i is of `kinds[i]`."""
    return np.concatenate(by_kind)[np.argsort(np.argsort(kinds, kind="stable"))]
