"""Sums over places and days, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from downscaler.geometry.sphere import to_xyz
from downscaler.stats.covariances.correlation import Exponential, Matern
from downscaler.stats.covariances.two_scale import featureless
from downscaler.stats.distributions.predictive import mixture_of
from downscaler.stats.distributions.temporal import TemporalCorrelation
from downscaler.stats.distributions.transforms import TRANSFORMS
from downscaler.stats.joint.areas import mean_moments, slopes
from downscaler.stats.joint.covariance import stationary
from downscaler.stats.joint.errors import JointErrors, KrigedField, LowRankError
from downscaler.stats.joint.groups import Groups
from downscaler.stats.joint.simulation import ConditionalSimulation, CorrelatedNormals
from downscaler.stats.joint.stored_errors import stored_errors
from downscaler.stats.joint.windows import Moves, StaySums

ERRORS = TemporalCorrelation(np.array([1, 0.9, 0.4]), np.array([[0.2, 0.15, 0.3]]), 50, trust=0.8)


def covariance_of_values(transform, mean, covariance):
    if transform == "sqrt":
        return 4 * np.outer(mean, mean) * covariance + 2 * covariance**2
    level = np.exp(mean + covariance.diagonal() / 2)
    return np.outer(level, level) * np.expm1(covariance) if transform == "log" else covariance


def field(transform="none", correlation=None, monitors=400, nugget=0.15, targets=2500):
    """Universal kriging's joint errors, their dense covariance, and the targets' degrees."""
    rng, correlation = np.random.default_rng(0), correlation or Exponential(300)
    degrees = np.vstack(
        [rng.uniform(0, 6, (targets // 2, 2)), rng.normal(3, 0.15, (targets // 2, 2))]
    )
    xyz, read = to_xyz(*degrees.T), to_xyz(*rng.uniform(0, 5, (monitors, 2)).T)
    k = correlation(cdist(xyz, read))
    inverse = np.linalg.inv(correlation(cdist(read, read)) + nugget * np.eye(monitors))
    left = correlation(cdist(xyz, xyz)) - k @ inverse @ k.T
    loadings = (1 - k @ inverse.sum(axis=1))[:, None] / np.sqrt(inverse.sum())
    dense = left + loadings @ loadings.T + nugget * np.eye(targets)
    mean, ones = 1.5 + 0.3 * np.sin(degrees[:, 0]), np.ones(targets)
    z = mixture_of(
        lambda rows: (mean[rows, None], dense.diagonal()[rows, None]),
        targets,
        1,
        TRANSFORMS[transform],
    )
    noise = np.full(monitors, nugget)
    layer = KrigedField(
        stationary(correlation, 1.0),
        featureless(read),
        noise,
        featureless(xyz),
        left.diagonal(),
        ones,
    )
    joint = JointErrors(z, [layer], [LowRankError.of(loadings, False)], nugget * ones, 0 * ones)
    return joint, covariance_of_values(transform, mean, dense), degrees


def areas_of(degrees):
    """From pairs of neighbours to the whole region, and some that are scattered."""
    rng, rows = np.random.default_rng(1), []
    for centre in degrees[:: len(degrees) // 6]:
        order = np.argsort(np.hypot(*(degrees - centre).T))
        rows += [order[:size] for size in (1, 2, 5, 13, 60, 400, 1500, len(order))]
    rows += [rng.choice(len(degrees), size, replace=False) for size in (2, 8, 30, 300)]
    weights = np.zeros((len(rows), len(degrees)))
    for row, members in zip(weights, rows, strict=True):
        row[members] = rng.gamma(2, size=len(members))
    return weights / weights.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"transform": "sqrt"},
        {"transform": "log"},
        {"transform": "log", "monitors": 12},
        {"nugget": 3.0},
        {"nugget": 0.005},
        {"correlation": Matern(300, 1.0)},
        {"correlation": Matern(300, 2.0)},
    ],
    ids=str,
)
def test_an_areas_sd_is_the_dense_one(keys):
    joint, dense, degrees = field(**keys)
    weights = areas_of(degrees)
    groups = Groups(to_xyz(*degrees.T), sparse.csr_array(weights))
    (_, sd), _ = mean_moments(joint, groups, joint.predictive.moments())
    assert sd == pytest.approx(np.sqrt(((weights @ dense) * weights).sum(axis=1)), rel=0.03)


def simulation_of(xyz, count):
    return ConditionalSimulation(xyz, ERRORS, np.arange(count), np.random.default_rng, 1)


def test_joint_draws_have_the_dense_covariance_across_places_and_days():
    joint, dense, degrees = field(targets=1600)
    xyz, weights = to_xyz(*degrees.T), areas_of(degrees)
    simulation, stored = simulation_of(xyz, 3000), stored_errors(joint, xyz)
    days = [
        weights @ (joint.sd[:, None] * simulation.on(t, np.arange(1600), stored)) for t in (0, 3)
    ]
    variance = ((weights @ dense) * weights).sum(axis=1)
    assert np.std(days, axis=(0, 2)) == pytest.approx(np.sqrt(variance), rel=0.06)
    lagged = (days[0] * days[1]).mean(axis=1) / variance
    assert lagged == pytest.approx(ERRORS.correlation(3)[0], abs=0.07)


@pytest.mark.parametrize("persistent", [False, True])
def test_shocks_carry_over_uneven_steps(persistent):
    steps, shares = np.array([0, 1, 2, 5, 6, 30]), np.full((300, 300), 0.65, np.float32)
    shocks = CorrelatedNormals(ERRORS, shares, persistent, np.random.default_rng(0))
    covariance = np.cov([shocks.at(step).ravel() for step in steps])
    lags, of_u = abs(steps[:, None] - steps), 0.8 * persistent
    wanted = of_u + (1 - of_u) * (ERRORS.rhos ** lags[..., None] @ ERRORS.weights[0])
    assert covariance == pytest.approx(np.where(lags, wanted, 1), abs=0.015)


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("same", [True, False])
def test_an_exposures_sd_is_the_dense_one(transform, same):
    rng, steps = np.random.default_rng(0), np.array([*range(12), 15, 16, *range(20, 45)])
    mean, variance = rng.uniform(1, 2, len(steps)), rng.uniform(0.2, 0.5, len(steps))
    z = mixture_of(
        lambda r: (mean[r, None], variance[r, None]), len(steps), 1, TRANSFORMS[transform]
    )
    share, stay, rho = 0.3, (steps > 15).astype(int), 1.0 if same else 0.4
    moments, stays = z.moments(), StaySums(ERRORS, np.zeros((2, 3)))
    values = np.vstack(
        [*moments, slopes(z, moments), 0 * mean + share, z.quantiles([0.025, 0.975]).T]
    )
    for t, step in enumerate(steps):
        stays.add(step, stay[t : t + 1], values[:, t : t + 1])
    moves = Moves(*(np.array([value]) for value in (0, 1, same, rho, rho * share)))
    days, (level, sd, lower, upper) = stays.by_person(np.zeros(2, int), moves, (0.025, 0.975))

    lags, of_u = abs(steps[:, None] - steps), ERRORS.trust * share
    correlation = of_u + (1 - of_u) * (ERRORS.rhos ** lags[..., None] @ ERRORS.weights[0])
    correlation = np.where(lags, correlation * np.where(stay[:, None] == stay, 1, rho), 1)
    dense = correlation * np.sqrt(np.outer(variance, variance))
    assert days == len(steps)
    assert level == pytest.approx(moments[0].mean())
    assert sd == pytest.approx(
        np.sqrt(covariance_of_values(transform, mean, dense).mean()), rel=0.01
    )
    drawn = (
        TRANSFORMS[transform].inverse(rng.multivariate_normal(mean, dense, 100_000)).mean(axis=1)
    )
    assert [np.mean(drawn < lower), np.mean(drawn > upper)] == pytest.approx([0.025] * 2, abs=0.008)
