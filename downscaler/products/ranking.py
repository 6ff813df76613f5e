"""The ranking of a comparison, from the held-out observations in its models' folders."""

import datetime
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from downscaler.dataset.sites import settled_results
from downscaler.errors import InputError
from downscaler.evaluation.ranking import rank
from downscaler.evaluation.scores import by_species
from downscaler.evaluation.splits import site_numbers
from downscaler.geometry.sphere import to_xyz
from downscaler.products.base import Rows
from downscaler.products.days import HeldDays


def ranking(
    folders: Mapping[str, Path],
    dates: list[datetime.date],
    species: Sequence[str],
    monitors: pd.DataFrame,
    notes: Mapping[str, str],
) -> Rows:
    """On the days that every model fitted. `monitors` names the sites; `notes` are by model."""
    held_out = {}
    for name, folder in folders.items() if dates else ():
        days = [*map(HeldDays(folder, dates).table, dates)]
        held_out[name] = {
            column: np.concatenate([table[column].to_numpy() for table in days])
            for column in days[0].column_names
        }
        held_out[name]["day"] = np.repeat(np.arange(len(days)), list(map(len, days)))
    if not held_out:
        return []
    first, *rest = held_out.values()
    keys = ("observed", "fold")
    if not all(np.array_equal(columns[key], first[key]) for columns in rest for key in keys):
        raise InputError("the models' folders hold different observations. Use --overwrite.")
    split, rows = {name: by_species(columns, species) for name, columns in held_out.items()}, []
    for kind, shared in by_species(first, species).items():
        places = settled_results(pd.DataFrame(shared), monitors, "day")
        sites = site_numbers(to_xyz(places["Latitude"], places["Longitude"]))
        ranked = rank({name: split[name][kind] for name in split}, sites, shared["day"])
        rows += [row | {"species": kind, "note": notes[row["model"]]} for row in ranked]
    return rows
