"""The order of a run's products changes no file."""

import shutil

import numpy as np
import pytest
from people import MEAN, at_points, cohort, points

from downscaler.pipeline import catalogue
from downscaler.products.collection import Products

ORDERS = [
    lambda members: members[::-1],
    lambda members: [members[k] for k in np.random.default_rng(3).permutation(len(members))],
]
PUBLISHED = {"formats": ["faqsd", "benmap"], "pollutant": "ozone"}
STAYS = [("mover", 1, 1, 2), ("mover", 6, 3, 5), ("settled", 3, 1, 5)]
CASES = {
    "areas": lambda project: (
        at_points(project, points(project, 12))
        | {"summaries": MEAN, "output": {"draws": 4, "bias": True} | PUBLISHED}
    ),
    "cohort": lambda project: cohort(project, STAYS) | {"output": {"draws": 4, "thresholds": 50}},
    "one_file": lambda project: {
        "output": {"layout": "one_file", "bias": True, "formats": ["parquet"]}
    },
    "validation": lambda project: {"validation": {"folds": 2}, "summaries": MEAN},
}


@pytest.mark.slow_except("cohort", "validation")
@pytest.mark.parametrize("case", CASES)
def test_products_in_any_order_write_the_same_files(project, monkeypatch, case):
    sections = CASES[case](project) | {"mcmc": {"draws": 20, "burn": 10}}

    def files():
        project.fit(**sections)
        days = (project.out / ".downscaler/days").glob("*.np[yz]")
        contents = project.results() | {path.name: path.read_bytes() for path in days}
        shutil.rmtree(project.out)
        return contents

    expected, counts = files(), []
    for order in ORDERS:

        def reordered(members, basic, order=order):
            counts.append(len(members))
            return Products(order(members), basic)

        monkeypatch.setattr(catalogue, "Products", reordered)
        assert files() == expected
    assert len(counts) == len(ORDERS)
    assert min(counts) > 5
