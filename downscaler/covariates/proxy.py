"""A proxy turns a day's model output into a regressor at any site.

A `field` has a value for each cell of the grid, on the scale on which the model is fitted.
"""

import numpy as np

from downscaler.covariates.sites import Sites
from downscaler.stats.kriging.from_chain import Perturbations
from downscaler.stats.regression.latent_weights import LatentWeights

Columns = dict[str, np.ndarray]


class Proxy:
    """The value of the cell that holds the site. Subclasses blend in other cells."""

    def at(self, field: np.ndarray, sites: Sites) -> np.ndarray:
        """The main regressor, as (sites,)."""
        return field[sites.cells]

    def latent_weights(self, field: np.ndarray, sites: Sites) -> LatentWeights | None:
        """For a proxy with unknowns of its own: how they move it at the monitors."""
        return None

    def perturbations(
        self, field: np.ndarray, sites: Sites, knots: np.ndarray
    ) -> Perturbations | None:
        """How the drawn unknowns, `knots` (draws, knots), move it at the targets."""
        return None

    @property
    def offsets(self) -> int:
        """How many of `terms` are local intercepts."""
        return 0

    @property
    def shrunk(self) -> int:
        """How many of `terms`, after those, have coefficients that share a prior about zero."""
        return 0

    def terms(self, field: np.ndarray, sites: Sites) -> np.ndarray:
        """The regressors besides the main one, as (sites, terms)."""
        return np.empty((len(sites), 0))

    def parameters(self, intercept: np.ndarray, slope: np.ndarray, terms: np.ndarray) -> Columns:
        """The draws of the coefficients of `terms`, as a user would name them.

        `intercept` and `slope` are (draws,), and `terms` is (draws, terms).
        """
        return {}

    def survey(self, field: np.ndarray, sites: Sites) -> np.ndarray:
        """Regressors that only `tables` needs, as (sites, any)."""
        return np.empty((len(sites), 0))

    def tables(
        self, slope: np.ndarray, terms: np.ndarray, survey: np.ndarray, values: np.ndarray
    ) -> dict[str, Columns]:
        """What the fit says of the numerical model, as named tables.

        `slope` and `terms` are draws, as for `parameters`. `survey` and `values` have a row for
        each observation.
        """
        return {}
