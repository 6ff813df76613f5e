import numpy as np
import pytest

from downscaler.evaluation.ranking import rank, standard_error


def test_models_with_no_crps_follow_by_rmse():
    def model(error, crps):
        same = np.ones(6)
        return {
            "observed": same,
            "predicted": same + error,
            "lower": same,
            "upper": same,
            "crps": crps * same,
        }

    held_out = {"a": model(3, np.nan), "b": model(1, 2), "c": model(0.5, np.nan), "d": model(2, 1)}
    rows = rank(held_out, np.arange(6), np.zeros(6))
    assert [(row["model"], row["metric"], row["difference"]) for row in rows] == [
        ("d", "crps", 0),
        ("b", "crps", 1),
        ("c", "rmse", -1.5),
        ("a", "rmse", 1),
    ]


def test_the_standard_error_allows_for_a_sites_lasting_bias():
    rng, sites, days = np.random.default_rng(0), np.arange(400) % 40, np.arange(400) // 40
    samples = [rng.normal(size=40)[sites] + rng.normal(size=400) for _ in range(300)]
    errors = [standard_error(terms, sites, days) for terms in samples]
    assert np.mean(errors) == pytest.approx(np.sqrt(1 / 40 + 1 / 400), rel=0.03)
