"""`model.priors`: a user's priors in place of the defaults, on the transformed scale."""

from dataclasses import replace

import numpy as np
from pydantic import PositiveFloat

from downscaler.settings import Section
from downscaler.stats.regression.priors import InverseGamma, Prior


class NormalSettings(Section):
    """A normal prior on a coefficient."""

    mean: float
    sd: PositiveFloat


class InverseGammaSettings(Section):
    """A prior on a variance v, with density ∝ v^(−shape − 1) exp(−scale / v)."""

    shape: PositiveFloat
    scale: PositiveFloat


class PriorSettings(Section):
    """The priors that the user gives. The rest keep their defaults."""

    beta0: NormalSettings | None = None
    beta1: NormalSettings | None = None
    sigma2_beta0: InverseGammaSettings | None = None
    tau2: InverseGammaSettings | None = None

    def over(self, default: Prior, coefficients: list[str]) -> Prior:
        """`default` with the user's priors put in. `coefficients` names its β, in order."""
        prior = default
        for name, normal in (("beta0", self.beta0), ("beta1", self.beta1)):
            if normal and name in coefficients:
                prior = _with_coefficient(prior, coefficients.index(name), normal)
        if given := self.sigma2_beta0:
            prior = replace(prior, spatial=InverseGamma(given.shape, given.scale))
        if given := self.tau2:
            prior = replace(prior, nugget=InverseGamma(given.shape, given.scale))
        return prior


def _with_coefficient(prior: Prior, index: int, normal: NormalSettings) -> Prior:
    """Make one coefficient independent of the others, which keep their marginal prior."""
    mean, precision = prior.mean.copy(), prior.precision.copy()
    if precision[index, index]:
        precision -= np.outer(precision[index], precision[index]) / precision[index, index]
    mean[index], precision[index, index] = normal.mean, normal.sd**-2
    return replace(prior, mean=mean, precision=precision)
