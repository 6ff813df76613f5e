from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import digamma, polygamma

from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.samplers.hamiltonian import hamiltonian_draws

SHAPES = np.array([1.0, 2.0, 5.0, 30.0])


def log_gammas(point):
    density = SHAPES @ point - np.exp(point).sum()
    return SimpleNamespace(point=point, log_density=density, gradient=SHAPES - np.exp(point))


@pytest.mark.slow_except("1-False", "1-True")
@pytest.mark.parametrize(("most_steps", "surrogate"), [(1, False), (8, False), (1, True)])
def test_it_draws_from_a_skewed_target(most_steps, surrogate):
    calls = []

    def density_only(point):
        calls.append(point)
        return SimpleNamespace(point=point, log_density=log_gammas(point).log_density)

    rng, length = np.random.default_rng(0), ChainLength(20_000 if surrogate else 40_000, 500, 1)
    states = hamiltonian_draws(
        log_gammas, 0 * SHAPES, length, most_steps, rng, surrogate and density_only
    )
    draws = [state.point for state in states]
    assert len(calls) == surrogate * length.draws
    sd = np.sqrt(polygamma(1, SHAPES))
    assert (np.mean(draws, axis=0) - digamma(SHAPES)) / sd == pytest.approx(0, abs=0.06)
    assert np.std(draws, axis=0) == pytest.approx(sd, rel=0.06)
