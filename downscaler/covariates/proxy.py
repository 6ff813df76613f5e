"""A proxy turns a day's model output into a regressor at any site."""

import numpy as np

from downscaler.covariates.sites import Sites
from downscaler.stats.kriging import Wobbles
from downscaler.stats.latent_weights import LatentWeights


class Proxy:
    """The value of the cell that holds the site. Subclasses blend in other cells."""

    def at(self, field: np.ndarray, sites: Sites) -> np.ndarray:
        return field[sites.cells]

    def latent_weights(self, field: np.ndarray, sites: Sites) -> LatentWeights | None:
        """For a proxy with unknowns of its own: how they move it at the monitors."""
        return None

    def wobbles(self, field: np.ndarray, sites: Sites, knots: np.ndarray) -> Wobbles | None:
        """How the drawn unknowns, a row a draw, move it at the targets."""
        return None
