"""Readings of zero under the log transform, and the offset that gives them a logarithm."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from downscaler.corrections import Correction
from downscaler.errors import InputError
from downscaler.models.settings import ModelSettings, Transforms
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

OFFSET = Correction(
    "log-offset",
    "under the log transform, readings with zeros among them now take an offset: a zero's own "
    "logarithm made predictions too high",
)


def with_offsets(settings: ModelSettings, monitors: pd.DataFrame) -> ModelSettings:
    """With an offset for each species whose `monitors` have zeros, unless the config states it."""
    given, species = settings.transform, settings.species_names
    if isinstance(given.offset, dict) and (unknown := sorted(given.offset.keys() - set(species))):
        raise InputError(f"model.transform.offset: {unknown[0]} is not in model.species.")
    if not takes_offsets(settings):
        return settings
    offsets = {}
    for name, rows in _by_species(monitors):
        values = rows["value"].to_numpy()
        zeros, stated = int((values <= 0).sum()), given.offset_of(name)
        if offset := stated or (0 < zeros < len(values) and choose_offset(values)):
            offsets[name] = offset
    if not offsets:
        return settings
    transform = given.model_copy(update={"offset": offsets if species else offsets[""]})
    return settings.model_copy(update={"transform": transform})


def takes_offsets(settings: ModelSettings) -> bool:
    return settings.transform.stations == "log" and settings.has_draws and not settings.ranks_years


def report_zeros(given: Transforms, used: Sequence[Transforms], monitors: pd.DataFrame) -> None:
    """`given` is the config's transform, and `used` has that of each fold."""
    for name, rows in _by_species(monitors):
        offsets = sorted({transform.offset_of(name) or 0.0 for transform in used})
        zeros, stated = rows[rows["value"] <= 0], given.offset_of(name)
        if len(zeros) and any(offsets):
            first, readings = zeros.iloc[0], f"{name} readings".strip()
            added = " or ".join(f"{offset:g}" for offset in offsets)
            log.log(
                logging.INFO if stated else logging.WARNING,
                f"{len(zeros):,} of {len(rows):,} {readings} are zero, the first at "
                f"{first['file']}, line {first['line']}, so the model works on log(value + {added})"
                + ", as each fold's own readings decide" * (len(offsets) > 1)
                + ". Set model.transform.offset to keep that as days are added" * (not stated),
            )


def choose_offset(values: np.ndarray) -> float:
    """The least that leaves the zeros no further below the rest than that share of a normal would
    be, up to the positive values' median. It has one figure, so that new days seldom change it."""
    share, median = np.mean(values <= 0), np.median(values[values > 0])
    depth = np.exp(-(ndtri(share) ** 2) / 2) / np.sqrt(2 * np.pi) / share
    distinct, counts = np.unique(values, return_counts=True)
    trials = median * np.geomspace(1e-3, 1, 100)
    for offset in dict.fromkeys(float(f"{trial:.0e}") for trial in trials):
        logs = np.log1p(distinct / offset)
        mean = np.average(logs, weights=counts)
        if mean <= depth * np.sqrt(np.average((logs - mean) ** 2, weights=counts)):
            break
    return offset


def _by_species(monitors: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    if "species" not in monitors:
        return [("", monitors)]
    return [(str(name), rows) for name, rows in monitors.groupby("species", observed=True)]
