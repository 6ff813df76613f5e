"""How close predictions came to held-out observations, on the original scale."""

from collections.abc import Mapping, Sequence

import numpy as np

from downscaler.stats.predictive import Predictive

INTERVAL = (0.025, 0.975)
_BLOCK_ROWS = 256


def assess(
    predictive: Predictive, observed: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """For each observation: the predicted mean and sd, the central 95% interval, and the CRPS."""
    mean, sd = predictive.moments()
    lower, upper = predictive.quantiles(INTERVAL).T
    blocks = np.array_split(np.arange(len(observed)), len(observed) // _BLOCK_ROWS + 1)
    scores = [crps(predictive.draws(rows, rng), observed[rows]) for rows in blocks]
    return {"mean": mean, "sd": sd, "lower": lower, "upper": upper, "crps": np.concatenate(scores)}


def crps(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """E|Y - y| - E|Y - Y'| / 2, for the distribution of each row of draws."""
    size = draws.shape[1]
    weights = (2 * np.arange(1, size + 1) - size - 1) / size**2
    return abs(draws - observed[:, None]).mean(axis=1) - np.sort(draws, axis=1) @ weights


def covered(held_out: Mapping[str, np.ndarray]) -> np.ndarray:
    """1 or 0, and NaN where there is no interval."""
    lower, observed = held_out["lower"], held_out["observed"]
    return np.where(np.isnan(lower), np.nan, (lower <= observed) & (observed <= held_out["upper"]))


def summarise(held_out: Mapping[str, np.ndarray]) -> dict[str, float]:
    """The columns of scores.csv, from `assess`'s columns and `observed`."""
    observed, predicted = held_out["observed"], held_out["mean"]
    error = predicted - observed
    total = observed.sum() or np.nan
    varies = np.ptp(observed) > 0 and np.ptp(predicted) > 0
    return {
        "n": len(observed),
        "bias": error.mean(),
        "mae": abs(error).mean(),
        "rmse": np.sqrt((error**2).mean()),
        "r": np.corrcoef(observed, predicted)[0, 1] if varies else np.nan,
        "nmb": 100 * error.sum() / total,
        "nme": 100 * abs(error).sum() / total,
        "coverage": covered(held_out).mean(),
        "width": (held_out["upper"] - held_out["lower"]).mean(),
        "crps": held_out["crps"].mean(),
    }


def by_species(
    held_out: Mapping[str, np.ndarray], names: Sequence[str]
) -> dict[str, Mapping[str, np.ndarray]]:
    """The rows of each species that has any; with no species, all of them under an empty name."""
    masks = {name: held_out["Species"] == name for name in names}
    parts: dict[str, Mapping[str, np.ndarray]] = {
        name: {column: values[mask] for column, values in held_out.items()}
        for name, mask in masks.items()
        if mask.any()
    }
    return parts or {"": held_out}
