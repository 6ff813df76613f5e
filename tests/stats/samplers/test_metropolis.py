import numpy as np
import pytest

from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.samplers.metropolis import accepts, metropolis_chain


@pytest.mark.parametrize("corrected", [True, False])
def test_a_chain_finds_a_standard_normal_only_with_the_proposals_odds(corrected):
    rng = np.random.default_rng(1)

    def propose(point, visited):
        candidate = rng.normal(1.0, 2.0, 1)
        log_odds = ((candidate[0] - 1) ** 2 - (point[0] - 1) ** 2) / 8
        return candidate, log_odds * corrected

    draws = metropolis_chain(lambda x: -x @ x / 2, propose, np.zeros(1), 10_000, rng)
    assert (abs(draws.mean()) < 0.06 and abs(draws.var() - 1) < 0.08) == corrected


@pytest.mark.parametrize(
    ("log_ratio", "chance"), [(np.log(0.3), 0.3), (0.0, 1.0), (-np.inf, 0.0), (np.nan, 0.0)]
)
def test_a_move_is_accepted_as_often_as_its_ratio(log_ratio, chance):
    rng = np.random.default_rng(2)
    accepted = [accepts(log_ratio, rng) for _ in range(5000)]
    assert np.mean(accepted) == pytest.approx(chance, rel=0.07)


def test_the_last_of_each_thinned_stretch_is_kept_after_the_burn_in():
    length = ChainLength(draws=3, burn=4, thin=2)
    assert len(length.steps) == 10
    assert list(filter(length.keeps, length.steps)) == [1, 3, 5]
