"""Models ranked on the same held-out observations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from downscaler.evaluation.scores import summarise

HeldOut = Mapping[str, np.ndarray]
_FEWEST_CLUSTERS = 5


def rank(
    held_out: Mapping[str, HeldOut], sites: np.ndarray, days: np.ndarray
) -> list[dict[str, Any]]:
    """Best first: by CRPS, and then by RMSE those models that have no CRPS.

    Each row has the model's scores, and how much worse than the best it is on its own metric.
    """
    scores = {name: summarise(columns) for name, columns in held_out.items()}
    metrics = {name: "rmse" if np.isnan(scores[name]["crps"]) else "crps" for name in scores}
    order = sorted(scores, key=lambda name: (metrics[name], scores[name][metrics[name]]))
    rows, best = [], order[0]
    for place, name in enumerate(order, 1):
        metric = metrics[name]
        gaps = _contributions(held_out[name], metric) - _contributions(held_out[best], metric)
        rows.append(
            {"model": name, "species": ""}
            | scores[name]
            | {
                "rank": place,
                "metric": metric,
                "difference": scores[name][metric] - scores[best][metric],
                "difference_se": standard_error(gaps, sites, days),
            }
        )
    return rows


def _contributions(columns: HeldOut, metric: str) -> np.ndarray:
    """Terms whose mean varies as the metric does; for the RMSE, to first order."""
    if metric == "crps":
        return columns["crps"]
    squares = (columns["predicted"] - columns["observed"]) ** 2
    return squares / (2 * np.sqrt(squares.mean()) or 1.0)


def standard_error(terms: np.ndarray, *groupings: np.ndarray) -> float:
    """Of the mean. Terms of one site, or of one day, are not independent, so this is the
    largest of the cluster-robust errors, over the groupings that have enough groups."""
    errors = []
    for groups in (np.arange(len(terms)), *groupings):
        totals = np.bincount(np.unique(groups, return_inverse=True)[1], terms - terms.mean())
        if len(totals) >= _FEWEST_CLUSTERS:
            errors.append(np.sqrt(totals @ totals * len(totals) / (len(totals) - 1)) / len(terms))
    return float(max(errors, default=np.nan))
