"""Each kind of local term against the dense Gaussian answer, with gaps and a shared site."""

from dataclasses import replace

import numpy as np
import pytest
from panels import local_covariance, truth
from scenes import Scene, correlation
from scipy.linalg import block_diag, solve_discrete_lyapunov

from downscaler.stats.kriging.tiles import Points
from downscaler.stats.space_time.completed import Completed
from downscaler.stats.space_time.day_fields import day_fields
from downscaler.stats.space_time.dynamic import Dynamic
from downscaler.stats.space_time.lines import krige_lines
from downscaler.stats.space_time.overall import Overall
from downscaler.stats.space_time.panel import Observations, Panel
from downscaler.stats.space_time.parameters import ParameterLayout
from downscaler.stats.space_time.sampler import State, local_terms
from downscaler.stats.space_time.vecchia import VecchiaDynamic

KINDS = [
    (local, slope) for local in ("constant", "independent", "dynamic") for slope in (False, True)
]
each_kind = pytest.mark.parametrize(("local", "slope"), [*KINDS, ("persistent", False)])
PLACES = [[0, 1, 2, 3, 4, 5, 5], [1, 2, 4], [], [0, 3, 4, 5]]
XYZ = Scene.of(12, 12).sites(8, np.random.default_rng(0)).xyz  # the last two have no monitor


def dense(local, slope, days, lead=0):
    """The panel; the covariance of b; the design U of b; the covariance V; and Z.

    b starts `lead` days before the panel.
    """
    rng, covariance, k = np.random.default_rng(1), truth(local, slope), 1 + slope
    observed = [
        Observations(np.array(at, dtype=int), *rng.normal(size=(2, len(at)))) for at in PLACES
    ]
    panel, design, columns = Panel(XYZ[:6], observed), [], []
    for t, day in enumerate(observed):
        for place, row in zip(day.places, day.columns, strict=True):
            design.append(np.zeros((days, k, 8)))
            design[-1][lead + t, :, place] = row[:k]
            columns.append(np.zeros(panel.width))
            columns[-1][panel.positions(t)] = row
    design = np.reshape(design, (panel.size, -1))
    prior = local_covariance(local, covariance, XYZ, days).reshape(days * k * 8, -1)
    total = design @ prior @ design.T + covariance.nugget * np.eye(panel.size)
    return panel, prior, design, total, np.array(columns)


@each_kind
def test_the_information_equals_the_dense_answer(local, slope):
    panel, _, _, total, columns = dense(local, slope, 4)
    computed = local_terms(panel, ParameterLayout(local, slope, 1.0)).information(
        truth(local, slope)
    )
    assert computed.log_determinant == pytest.approx(np.linalg.slogdet(total)[1], abs=1e-4)
    assert np.allclose(computed.forms, columns.T @ np.linalg.solve(total, columns), atol=1e-3)


def posterior(local, slope, days, betas, lead=0):
    panel, prior, design, total, columns = dense(local, slope, days, lead)
    gain = np.linalg.solve(total, design @ prior).T
    return panel, gain @ columns @ np.append(-betas, 1), prior - gain @ design @ prior


@pytest.mark.parametrize("slope", [False, True])
def test_forward_filtering_backward_sampling_equals_the_dense_gaussian(slope):
    class Basis:
        """In place of noise, each unit vector in turn. The draws then give the exact moments."""

        used = 0

        def standard_normal(self, shape):
            count = shape[0] * shape[1]
            self.used += count
            return np.eye(shape[2])[self.used - count : self.used].reshape(shape)

    betas, k = np.linspace(-1, 1, 8), 1 + slope
    panel, mean, covariance = posterior("dynamic", slope, 4, betas)
    terms = local_terms(panel, ParameterLayout("dynamic", slope, 1.0))
    draws = terms.draw(truth("dynamic", slope), np.tile(betas, (100, 1)), Basis()).reshape(100, -1)
    monitored = np.arange(4 * k * 8) % 8 < 6
    assert np.allclose(draws[-1], mean[monitored], atol=1e-5)
    root = draws - draws[-1]
    assert np.allclose(root.T @ root, covariance[np.ix_(monitored, monitored)], atol=1e-5)


@each_kind
@pytest.mark.parametrize("day", [-2, 0, 2, 3, 5], ids=["past", "first", "gap", "last", "forecast"])
def test_the_line_at_new_places_and_days_has_the_dense_moments(local, slope, day):
    rng, count, k = np.random.default_rng(2), 20_000, 1 + slope
    panel, mean, covariance = posterior(local, slope, 8, np.zeros(8), lead=2)
    parameters, betas = truth(local, slope), np.zeros((count, 8))
    drawn = local_terms(panel, ParameterLayout(local, slope, 1.0)).draw(parameters, betas, rng)
    state = State(
        parameters, Overall(False, 1e-12 * np.eye(2), np.zeros(2)), np.zeros((count, 5, 2)), drawn
    )
    lines = krige_lines(panel, [day_fields(panel, local, state, day, rng)], Points(XYZ), 1)
    m, v = lines.combination(np.arange(8), np.tile([1.0, 1.7], (8, 1)))
    picks = np.zeros((8, 8, k, 8))
    picks[np.arange(8), day + 2, :, np.arange(8)] = [1.0, 1.7][:k]
    picks = picks.reshape(8, -1)
    sd = np.sqrt(np.diag(picks @ covariance @ picks.T))
    assert np.all(abs(m.mean(axis=1) - picks @ mean) < 4 * sd / np.sqrt(count))
    assert np.allclose(np.sqrt(m.var(axis=1) + v.mean(axis=1)), sd, rtol=0.02)


def test_the_overall_precision_is_that_of_the_autoregression():
    overall = Overall(True, np.array([[0.3, 0.1], [0.1, 0.2]]), np.array([0.8, -0.4]))
    # (β₁, β₂, β₃, μ) from independent (β₁ - μ, η₂, η₃, μ).
    step = np.diag(overall.rho)
    rows = [
        [np.linalg.matrix_power(step, max(t - u, 0)) * (u <= t) for u in range(3)] for t in range(3)
    ]
    mixing = np.block([[*row, np.eye(2)] for row in [*rows, [np.zeros((2, 2))] * 3]])
    stationary = solve_discrete_lyapunov(step, overall.innovation)
    independent = block_diag(stationary, overall.innovation, overall.innovation, 100 * np.eye(2))
    assert np.allclose(np.linalg.inv(overall.precision(3)), mixing @ independent @ mixing.T)


@pytest.mark.slow
def test_the_updates_of_v_and_rho_leave_their_prior_unchanged():
    """Geweke's (2004) test: alternate them with draws of the terms from the model."""
    rng, overall, drawn = np.random.default_rng(0), Overall.start(True), []
    for _ in range(12_000):
        terms = np.linalg.solve(np.linalg.cholesky(overall.precision(4)).T, rng.standard_normal(10))
        overall = overall.update(terms.reshape(-1, 2), rng)
        drawn.append([*overall.rho, *np.linalg.inv(overall.innovation).diagonal()])
    rho, precision = np.hsplit(np.array(drawn), 2)
    assert np.allclose(np.quantile(rho, [0.1, 0.5, 0.9]), [-0.8, 0, 0.8], atol=0.04)
    assert np.allclose(precision.mean(axis=0), [4 / 0.03, 4 / 0.01], rtol=0.05)


@pytest.mark.parametrize("slope", [False, True])
def test_neighbours_that_include_everything_give_the_filter_s_information(slope):
    rng = np.random.default_rng(0)
    panel = Panel(XYZ, [Observations(np.arange(8), *rng.normal(size=(2, 8))) for _ in range(3)])
    computed, exact = (
        terms.information(truth("dynamic", slope))
        for terms in (VecchiaDynamic(panel), Dynamic(panel, 1 + slope))
    )
    assert computed.log_determinant == pytest.approx(exact.log_determinant, abs=1e-4)
    assert np.allclose(computed.forms, exact.forms, atol=1e-3)


@pytest.mark.parametrize("rho", [(0.9, 0.9), (0.9, 0.8999), (0.9, -0.5), (0.0, 0.9)])
@pytest.mark.parametrize("day", [-1, 0, 1])
def test_with_no_readings_each_process_has_its_stationary_covariance(rho, day):
    """Away from the places, that is what tells the two ranges apart."""
    rng, count = np.random.default_rng(0), 20_000
    parameters = replace(
        truth("dynamic", True, (30.0, 600.0)),
        loadings=np.array([[0.5, 0], [0.4, 0.2]]),
        rho=np.array(rho),
    )
    panel = Panel(XYZ[:3], [Observations(np.empty(0, dtype=int), np.empty(0), np.empty(0))] * 2)
    drawn = Dynamic(panel, 2).draw(parameters, np.zeros((count, 4)), rng)
    overall = Overall(False, np.eye(2), np.zeros(2))
    state = State(parameters, overall, np.zeros((count, 3, 2)), drawn)
    fields = day_fields(panel, "dynamic", state, day, rng)
    for process in fields.processes:
        expected = np.kron(process.covariance, correlation(XYZ[:3], XYZ[:3], process.range_km))
        computed = np.cov(process.values.reshape(count, -1).T)
        assert np.allclose(computed, expected, atol=0.04 * expected.max() + 1e-9)
    total = fields.forecast + sum(process.covariance for process in fields.processes)
    shocks = parameters.loadings @ parameters.loadings.T
    assert np.allclose(total, solve_discrete_lyapunov(np.diag(rho), shocks))


@pytest.mark.parametrize("days", [1, 5])
def test_a_complete_network_has_the_filter_s_information(days):
    rng, places = np.random.default_rng(0), np.array([0, 1, 2, 3, 4, 5, 5])
    panel = Panel(XYZ[:6], [Observations(places, *rng.normal(size=(2, 7))) for _ in range(days)])
    computed, exact = (
        terms.information(truth("dynamic", False))
        for terms in (Completed.of(panel), Dynamic(panel, 1))
    )
    assert computed.log_determinant == pytest.approx(exact.log_determinant, abs=1e-4)
    assert np.allclose(computed.forms, exact.forms, atol=1e-3)


@pytest.mark.slow
def test_filling_the_gaps_leads_to_the_dense_posterior():
    rng, betas, parameters = (
        np.random.default_rng(0),
        np.linspace(-1, 1, 8),
        truth("dynamic", False),
    )
    panel, mean, covariance = posterior("dynamic", False, 4, betas)
    terms, draws, monitored = Completed.of(panel), [], np.arange(32) % 8 < 6
    for _ in range(6000):
        terms = terms.refill(parameters, betas, rng)
        draws.append(terms.draw(parameters, betas[None], rng).ravel())
    sd = np.sqrt(covariance.diagonal())[monitored]
    assert np.all(abs(np.mean(draws, axis=0) - mean[monitored]) < 0.15 * sd)
    assert np.allclose(np.std(draws, axis=0), sd, rtol=0.08)


@pytest.mark.slow_except("True")
@pytest.mark.parametrize("slope", [False, True])
def test_conditioning_on_neighbours_moves_the_estimates_by_under_half_an_sd(slope):
    rng, k, count, days = np.random.default_rng(0), 1 + slope, 130, 10
    xyz, parameters = Scene.of(60, 60).sites(count, rng).xyz, truth("dynamic", slope, (400, 600))
    matrix = local_covariance("dynamic", parameters, xyz, days).reshape(days * k * count, -1)
    observed = []
    for b in (np.linalg.cholesky(matrix) @ rng.normal(size=len(matrix))).reshape(days, k, count):
        at, x = np.flatnonzero(rng.random(count) < 0.8), rng.normal(size=count)
        y = b[0] + slope * b[-1] * x + rng.normal(0, parameters.nugget**0.5, count)
        observed.append(Observations(at, x[at], y[at]))
    panel, layout = Panel(xyz, observed), ParameterLayout("dynamic", slope, 1.0)
    a = parameters.loadings
    point = np.log([*parameters.ranges_km, *a.diagonal()]).tolist() + a[1:, 0].tolist()
    point = np.array([*point, np.log(parameters.nugget), *np.arctanh(parameters.rho)])

    def slopes(terms):
        def height(at):
            computed = terms.information(layout.covariance(at))
            return -(computed.log_determinant + computed.forms[-1, -1]) / 2

        up, down = np.array([[height(point + s), height(point - s)] for s in steps]).T
        return (up - down) / 2, 2 * height(point) - up - down

    steps = 0.02 * np.eye(len(point))
    (exact, curvature), (approximate, _) = slopes(Dynamic(panel, k)), slopes(VecchiaDynamic(panel))
    assert np.all(abs(approximate - exact) / np.sqrt(curvature) < 0.5)
