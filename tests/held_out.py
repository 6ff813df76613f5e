"""How a validation's summaries fare, by distance to the nearest fitted monitor."""

import numpy as np
import pandas as pd
from pyarrow import feather
from scipy.spatial.distance import cdist

from downscaler.geometry.sphere import to_xyz

PLACE = ["Latitude", "Longitude"]


def summary_rows(folder, stem):
    """With `covered`, and the `third` of the sites that each is in, from 0 for the nearest."""
    days = sorted(folder.glob(".downscaler/days/????-??-??.arrow"))
    sites = pd.concat(feather.read_feather(day, [*PLACE, "fold"]) for day in days)
    sites = sites.drop_duplicates(PLACE, ignore_index=True)
    xyz, folds = to_xyz(*sites[PLACE].to_numpy().T), sites["fold"].to_numpy()
    km = np.where(folds[:, None] == folds, np.inf, cdist(xyz, xyz)).min(axis=1)
    sites["third"] = pd.qcut(pd.Series(km).rank(method="first"), 3, labels=False)
    rows = pd.read_csv(folder / f"VALIDATION/{stem}.csv", float_precision="round_trip")
    rows["covered"] = rows["Observed"].between(rows["Lower"], rows["Upper"])
    return rows.dropna(subset="Prediction").merge(sites, on=PLACE)
