"""Files of points and of people, for the synthetic project."""

import numpy as np
import pandas as pd

MEAN = {"mean": {"statistic": "mean", "period": "run"}}
COHORT = {"site": "id", "start": "first", "end": "last"}


def points(project, count=60):
    """In four towns, with two counties in each state; and a lone point."""
    rng, stations = np.random.default_rng(0), pd.read_csv(project.folder / "stations.csv")
    middle, town = stations[["Latitude", "Longitude"]].median().to_numpy(), np.arange(count) % 4
    degrees = (
        middle + 0.35 * np.column_stack([town // 2, town % 2]) + rng.normal(0, 0.12, (count, 2))
    )
    rows = pd.DataFrame(degrees.round(5), columns=["latitude", "longitude"]).assign(
        town=np.array(list("ABCD"))[town],
        GEOID=[f"0{1 + 3 * (k // 2)}00{k % 2 + 1}{n:06}" for n, k in enumerate(town)],
        population=rng.integers(50, 3000, count),
    )
    rows.loc[0, "town"] = "lone"
    return rows


def at_points(project, rows, by="town", **areas):
    rows.to_csv(project.folder / "points.csv", index=False)
    return {"prediction": {"locations": "file", "path": "points.csv"}, "areas": {"by": by} | areas}


def cohort(project, stays):
    """From rows of id, number of a point, and first and last day of July 2020."""
    where = points(project)[["latitude", "longitude"]].to_numpy()
    rows = [
        (
            who,
            *where[point],
            *(str(np.datetime64("2020-06-30") + np.timedelta64(day, "D")) for day in days),
        )
        for who, point, *days in stays
    ]
    table = pd.DataFrame(rows, columns=["id", "latitude", "longitude", "first", "last"])
    table.to_csv(project.folder / "cohort.csv", index=False)
    return {"prediction": {"locations": "file", "path": "cohort.csv", "columns": COHORT}}


def result(project, name):
    labels = dict.fromkeys(["Area", "Site", "FIPS"], str)
    return pd.read_csv(project.out / f"RESULTS/{name}.csv", dtype=labels)


def draws(project, name):
    table = pd.read_parquet(project.out / f"RESULTS/{name}_draws.parquet")
    return table.filter(regex="^(?!Draw_)"), table.filter(regex="^Draw_").to_numpy()
