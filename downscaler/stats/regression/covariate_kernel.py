"""A Gaussian process on many covariates, with automatic relevance determination (Neal 1996).

    k(x, y) = linear Σⱼ wⱼ xⱼ yⱼ + curved exp(−√(rate Σⱼ wⱼ (xⱼ − yⱼ)²))

The first term is a ridge regression. The second lets effects bend and interact. A covariate that
tells nothing gets a relevance wⱼ near zero. The kernel's leading eigenfunctions then stand in for
it, as regressors whose coefficients are standard normal.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

MOST_SITES = 800  # whose dense likelihood is maximised
MOST_REGRESSORS = 128  # on 385 real sites, the whole kernel is under 1% better
_LEAST_EIGENVALUE = 0.02  # of the readings' variance: a smaller one can't be told from noise
# Lognormal priors, as a median and a log sd. Variances are shares of the readings' variance.
PRIORS = {
    "linear": (2.0, 0.5),  # over the root of the number of covariates: many must be shrunk more
    "curved": (0.6, 0.7),
    "rate": (0.25, 1.0),
    "spatial": (0.1, 1.5),
    "length": (1.0, 0.7),  # of the spatial term, as a share of the one that is given
    "nugget": (0.1, 1.5),
}
RELEVANCE_LOG_SD = 1.5
_BLOCK = 1024  # points whose kernel is held at once
_MOST_STEPS, _TOLERANCE = 40, 1e-5


@dataclass(frozen=True)
class CovariateKernel:
    """k above. `relevance` is w, (covariates,). Its arguments are (points, covariates)."""

    linear: float
    curved: float
    rate: float
    relevance: np.ndarray

    def parts(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The two terms, and the distance in the second's exponent. Each is (len(x), len(y))."""
        products = (x * self.relevance) @ y.T
        squares = (x**2 @ self.relevance)[:, None] + y**2 @ self.relevance - 2 * products
        distance = np.sqrt(self.rate * np.maximum(squares, 0.0))
        return self.linear * products, self.curved * np.exp(-distance), distance

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.add(*self.parts(x, y)[:2])

    def variance(self, x: np.ndarray) -> np.ndarray:
        """k(x, x), (points,)."""
        return self.linear * (x**2 @ self.relevance) + self.curved


@dataclass(frozen=True)
class CovariateBasis:
    """The regressors k(x, `anchors`) @ `projection` (Nyström's method).

    `anchors` is (sites, covariates), and `projection` is (sites, regressors). `omitted` is the mean
    variance that the regressors leave out at the fitted sites, which their nugget takes up.
    """

    kernel: CovariateKernel
    anchors: np.ndarray
    projection: np.ndarray
    omitted: float

    def at(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The regressors, (points, regressors); and the variance that they leave out beyond the
        usual, (points,), which is large where the covariates are unlike any site's."""
        blocks = np.array_split(x, len(x) // _BLOCK + 1)
        regressors = np.vstack([self.kernel(b, self.anchors) @ self.projection for b in blocks])
        omitted = self.kernel.variance(x) - np.einsum("na,na->n", regressors, regressors)
        return regressors, np.maximum(omitted - self.omitted, 0.0)


def learn_basis(
    x: np.ndarray,
    values: np.ndarray,
    variances: np.ndarray,
    xyz: np.ndarray,
    length_km: float,
    expected: float = 1.0,
) -> CovariateBasis:
    """The basis at the kernel's posterior mode, from the first `MOST_SITES` sites.

    `x` is (sites, covariates), standardised. `values` have errors with these `variances`, each
    (sites,). The fit has a spatial term of about `length_km`, so that no covariate is credited with
    what nearness explains. `expected` multiplies the prior variance of the covariates' effect.
    """
    x, values, variances, xyz = (array[:MOST_SITES] for array in (x, values, variances, xyz))
    size = max(float(values.var()), 1e-6)
    standard = (values - values.mean()) / np.sqrt(size)
    unit = _mode(x, standard, variances / size, cdist(xyz, xyz) / length_km, expected)
    kernel = CovariateKernel(size * unit.linear, size * unit.curved, unit.rate, unit.relevance)
    eigenvalues, vectors = np.linalg.eigh(kernel(x, x))
    kept = np.flatnonzero(eigenvalues > _LEAST_EIGENVALUE * size)[-MOST_REGRESSORS:]
    omitted = (eigenvalues.sum() - eigenvalues[kept].sum()) / len(x)
    return CovariateBasis(kernel, x, vectors[:, kept] / np.sqrt(eigenvalues[kept]), float(omitted))


def _mode(
    x: np.ndarray, y: np.ndarray, variances: np.ndarray, lags: np.ndarray, expected: float
) -> CovariateKernel:
    """For `y` of variance 1. `lags` are the sites' distances in spatial lengths, (sites, sites)."""
    from scipy.optimize import minimize

    count = x.shape[1]
    relevance_prior = np.exp(-(RELEVANCE_LOG_SD**2) / 4) / count, RELEVANCE_LOG_SD
    medians, sds = np.array([*PRIORS.values(), *[relevance_prior] * count]).T
    medians[:2] *= expected / np.sqrt(count), expected

    def unpacked(scores: np.ndarray) -> tuple[CovariateKernel, np.ndarray]:
        point = medians * np.exp(sds * scores)
        return CovariateKernel(point[0], point[1], point[2], point[6:]), point[3:6]

    def loss(scores: np.ndarray) -> tuple[float, np.ndarray]:
        kernel, (spatial, length, nugget) = unpacked(scores)
        linear, curved, distance = kernel.parts(x, x)
        nearby = spatial * np.exp(-lags / length)
        factor = cho_factor(1 + linear + curved + nearby + np.diag(nugget + variances))
        inverse = cho_solve(factor, np.eye(len(y)))
        solved = inverse @ y
        # The loss's gradient in the covariance matrix, and then in each squared distance.
        slope = (inverse - np.outer(solved, solved)) / 2
        on_squares = -slope * curved / np.where(distance > 1e-6, 2 * distance, np.inf)
        through_curved = 2 * (on_squares.sum(axis=1) @ x**2 - (on_squares @ x * x).sum(axis=0))
        through_curved *= kernel.rate * kernel.relevance
        through_linear = (slope @ x * x).sum(axis=0) * kernel.linear * kernel.relevance
        gradient = [np.vdot(slope, linear), np.vdot(slope, curved), through_curved.sum()]
        gradient += [np.vdot(slope, nearby), np.vdot(slope, nearby * lags) / length]
        gradient += [np.trace(slope) * nugget, *through_curved + through_linear]
        misfit = y @ solved / 2 + np.log(factor[0].diagonal()).sum()
        return float(misfit + scores @ scores / 2), sds * gradient + scores

    options = {"maxiter": _MOST_STEPS, "ftol": _TOLERANCE}
    start = np.append(np.zeros(len(PRIORS)), np.log(_first_relevance(x, y)) / RELEVANCE_LOG_SD)
    return unpacked(minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x)[0]


def _first_relevance(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The variance of y that a parabola in each covariate explains, over that of the median one,
    squared: (covariates,). From equal relevances, one curved effect among hundreds is not found."""
    parabolas = np.stack([np.ones(x.shape), x, x**2], axis=-1).swapaxes(0, 1)
    fitted = parabolas @ (np.linalg.pinv(parabolas) @ y)[..., None]
    explained = fitted[..., 0].var(axis=1) + 2 / len(y)  # at least what chance would explain
    return (explained / np.median(explained)) ** 2
