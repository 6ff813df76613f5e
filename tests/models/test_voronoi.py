from dataclasses import replace

import numpy as np
import pytest
from scenes import Scene

from downscaler.models.base import FitError

SCENE = Scene.of(10, 10)


def surface(name, day):
    return SCENE.model(name).fit(day, (), None).predict(SCENE.centroids).moments()


@pytest.mark.parametrize(
    ("name", "truth"),
    [("vna", lambda m: 0 * m + 7), ("evna", lambda m: 1.3 * m), ("avna", lambda m: m + 4)],
)
def test_each_method_is_exact_for_its_own_kind_of_bias(name, truth):
    day = SCENE.day(12, np.random.default_rng(0))
    mean, sd = surface(name, replace(day, values=truth(day.field)[day.monitors.cells]))
    assert np.allclose(mean, truth(day.field))
    assert np.isnan(sd).all()
    assert np.array_equal(surface(name, day.take(np.arange(0)))[0], day.field)


def test_evna_refuses_to_divide_by_zero():
    day = SCENE.day(12, np.random.default_rng(0))
    day.field[day.monitors.cells[0]] = 0
    with pytest.raises(FitError, match="use avna"):
        surface("evna", day)
