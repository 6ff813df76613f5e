import numpy as np
import pytest
from scenes import CELL_KM, Scene
from scipy import stats
from scipy.spatial.distance import cdist

from downscaler.covariates.frequencies import Frequencies, basis_functions
from downscaler.covariates.gaussian_kernel import GaussianKernel
from downscaler.covariates.sites import Sites
from downscaler.covariates.spectral import Spectral
from downscaler.geometry.recovery import recover_lattice
from downscaler.geometry.sphere import to_xyz

SCENE = Scene.of(20, 25)
WHOLE = SCENE.lattice
KEPT = WHOLE.rows + WHOLE.columns < 33
CLIPPED = recover_lattice(WHOLE.latitude[KEPT], WHOLE.longitude[KEPT])


def centroids(lattice):
    return Sites(to_xyz(lattice.latitude, lattice.longitude), np.arange(len(lattice.rows)))


def spectral(lattice=WHOLE, frequency="folded", reflect=False, basis="bernstein", knots=0):
    return Spectral(Frequencies(lattice, frequency, reflect), CELL_KM, basis, 7, knots)


@pytest.mark.parametrize("lattice", [WHOLE, CLIPPED], ids=["whole", "clipped"])
@pytest.mark.parametrize("frequency", ["folded", "paper"])
@pytest.mark.parametrize("reflect", [False, True])
@pytest.mark.parametrize("basis", ["bernstein", "bspline"])
@pytest.mark.parametrize("knots", [0, 4])
def test_equal_coefficients_give_the_linear_downscaler(lattice, frequency, reflect, basis, knots):
    """That is, the covariates sum to the field."""
    field, sites = np.random.default_rng(0).lognormal(size=len(lattice.rows)), centroids(lattice)
    proxy = spectral(lattice, frequency, reflect, basis, knots)
    terms = proxy.terms(field, sites)
    assert terms.shape[1] == proxy.offsets + proxy.shrunk
    assert np.allclose(
        terms[:, proxy.offsets :] @ np.full(proxy.shrunk, 0.7), 0.7 * field, 0, 1e-12
    )
    assert np.allclose(proxy.survey(field, sites).sum(axis=1), field, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("frequency", "cycles", "delta"),
    [
        ("folded", (0, 5), np.hypot(0, 5 / 25)),
        ("folded", (3, 4), np.hypot(3 / 20, 4 / 25)),
        ("folded", (-1, 1), np.hypot(1 / 20, 1 / 25)),
        ("paper", (3, 4), np.hypot(3 / 20, 4 / 25)),
        ("paper", (-1, 1), np.hypot(19 / 20, 1 / 25)),  # the long wave that it takes for short
    ],
)
def test_a_pure_wave_lands_in_its_band(frequency, cycles, delta):
    wave = np.cos(2 * np.pi * (cycles[0] * WHOLE.rows / 20 + cycles[1] * WHOLE.columns / 25) + 1)
    proxy = spectral(frequency=frequency)
    share = 2 * np.pi * delta / proxy.frequencies.highest
    assert np.allclose(proxy.survey(wave, centroids(WHOLE))[:, int(25 * share)], wave)
    bernstein = stats.binom.pmf(np.arange(7), 6, share)  # equation 15
    assert np.allclose(proxy.terms(wave, centroids(WHOLE)), np.outer(wave, bernstein))


def test_b_splines_are_local():
    values = basis_functions("bspline", 10, np.array([0.0, 0.5, 1.0]))
    assert list(np.count_nonzero(values, axis=0)) == [1, 4, 1]


@pytest.mark.parametrize("shape", [(20, 25), (15, 16), (3, 4)])
@pytest.mark.parametrize("count", [3, 7, 50])
def test_knots_at_quantiles_divide_the_waves_evenly(shape, count):
    scene, degree = Scene.of(*shape), min(3, count - 1)
    keys = {"basis": "bspline", "bases": count, "spline_knots": "quantiles"}
    proxy = scene.model("spectral", **keys).regressors.proxy
    shares = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")) * np.sqrt(2)
    inner = np.quantile(shares, np.arange(1, count - degree) / (count - degree))
    knots = np.r_[[0.0] * (degree + 1), inner, [1.0] * (degree + 1)]
    field = np.random.default_rng(0).normal(size=shape)
    terms = proxy.terms(field[scene.lattice.rows, scene.lattice.columns], scene.centroids)
    assert np.allclose(terms.sum(axis=1), field[scene.lattice.rows, scene.lattice.columns])
    if len(np.unique(inner.round(9))) == len(inner):
        # With its coefficients at the means of their knots, a spline is the identity.
        alphas = np.convolve(knots[1:-1], np.ones(degree) / degree, "valid")
        expected = np.fft.ifft2(shares * np.fft.fft2(field)).real
        assert np.allclose(terms @ alphas, expected[scene.lattice.rows, scene.lattice.columns])
        curve = proxy.tables(np.zeros(1), alphas[None], np.zeros((0, 25)), np.zeros(0))["slope"]
        assert np.allclose(curve["slope"], curve["frequency"] / (np.sqrt(2) * np.pi))


def test_bernstein_polynomials_have_no_knots_to_place():
    with pytest.raises(ValueError, match="Set basis: bspline"):
        SCENE.model("spectral", spline_knots="quantiles")


def test_reflection_keeps_a_trend_out_of_the_short_waves():
    trend, sites = WHOLE.columns.astype(float), centroids(WHOLE)
    wrapped, mirrored = (spectral(reflect=r).survey(trend, sites)[:, 8:].sum(1) for r in (0, 1))
    assert abs(mirrored).max() < abs(wrapped).max() / 20


@pytest.mark.parametrize("lattice", [WHOLE, CLIPPED], ids=["whole", "clipped"])
@pytest.mark.parametrize("bandwidth_km", [3, 12, 60, 5000])
def test_the_kernel_by_fft_equals_the_double_sum(lattice, bandwidth_km):
    field = np.random.default_rng(0).lognormal(size=len(lattice.rows))
    plane = np.column_stack([lattice.rows, lattice.columns]) * lattice.steps_km
    weights = np.exp(-0.5 * (cdist(plane, plane) / bandwidth_km) ** 2)
    smoothed = GaussianKernel(lattice, bandwidth_km).at(field, centroids(lattice))
    assert np.allclose(smoothed, weights @ field / weights.sum(axis=1), rtol=1e-9)
