"""Config sections for the real data sets."""

import numpy as np
import pandas as pd

SPECIES = ("PM25", "EC", "NO3", "NH4", "OC", "SO4")


def east(real_data, folder):
    """The folds are the row numbers modulo 5."""
    stations = pd.read_csv(real_data / "ozone_east_2005/Ozone.csv")
    stations.assign(fold=stations.index % 5).to_csv(folder / "east.csv", index=False)
    return {
        "stations": {"path": str(folder / "east.csv"), "columns": {"fold": "fold"}},
        "grid": {"path": str(real_data / "ozone_east_2005/CMAQ.csv")},
    }


def atlanta(real_data):
    folder = real_data / "pm25_atlanta_2004"
    return {
        "stations": {"path": str(folder / "stations.csv"), "columns": {"fold": "fold"}},
        "grid": {"path": str(folder / "cmaq.csv")},
    }


def pairs(real_data, folder, last="2002-06-07"):
    rows = pd.read_csv(real_data / "ozone_pairs_2002/pairs.csv")
    rows[rows["date"] <= last].to_csv(folder / "pairs.csv", index=False)
    columns = {"site": "site", "value": "ozone", "model": "cmaq", "fold": "fold"}
    return {"stations": {"path": str(folder / "pairs.csv"), "columns": columns}}


def species(real_data):
    columns = {"site": "site", "species": "species", "fold": "fold"}
    return {"stations": {"path": str(real_data / "species_2011/pairs.csv"), "columns": columns}}


def annual(real_data):
    columns = {"site": "site", "year": "year", "value": "max4_ppb", "fold": "fold"}
    path = real_data / "ozone_fourth_highest/east_complete.csv"
    return {"stations": {"path": str(path), "columns": columns}}


def atlanta_years(real_data):
    path = real_data / "pm25_atlanta_2004/pairs_2003_2005.csv"
    columns = {"site": "site", "value": "pm25", "model": "cmaq"}
    return {"stations": {"path": str(path), "columns": columns}}


def _by_fold(path, covariates=(), transform="sqrt", **roles):
    columns = {"site": "site", "value": "value", "fold": "fold"} | roles
    return {
        "stations": {"path": str(path), "columns": columns},
        "model": {"name": "fusion", "transform": transform, "covariates": list(covariates)},
        "validation": {"folds": "column"},
    }


def land_use_and_smoke(real_data):
    """Validations of `fusion`, split as their authors split them where they did."""
    german, smoke = real_data / "no2_annual_lur/monitors.csv", real_data / "california_smoke_2020"
    land_use = ["caline", "log10_m_to_a1", "km_to_coast", "s2000_pop_div_10000"]
    beijing, weather = real_data / "beijing_2015/winter.csv", ["temperature", "wind_x", "wind_y"]
    sensors = {"path": str(smoke / "sensors.csv.gz"), "columns": {"value": "value"}}
    return {
        "German and Dutch NO2": _by_fold(german, pd.read_csv(german).columns[5:63]),
        "Los Angeles NOx": _by_fold(real_data / "mesa_nox_la/monitors.csv", land_use, "log"),
        "Beijing's winter": _by_fold(beijing, weather, model="model_smoothed", fold="city_fold"),
        "California's smoke": _by_fold(smoke / "monitors.csv"),
        "California's smoke, with sensors": _by_fold(smoke / "monitors.csv")
        | {"networks": {"sensors": sensors}},
        "England's NO2": _by_fold(
            real_data / "england_2011/no2.csv.gz", ["site_type"], model="model"
        ),
    }


PERIODS = ("Paired ozone", "Atlanta PM2.5", "Fourth-highest ozone")


def period_run(name, real_data, folder):
    """A validation of the statistics of a long period."""
    linear, by_column = {"name": "linear", "transform": "sqrt"}, {"validation": {"folds": "column"}}
    if name == "Paired ozone":
        kinds = {"mean": "mean", "fourth_highest": "highest"}
        summaries = {key: {"statistic": kind, "period": "run"} for key, kind in kinds.items()}
        inputs = pairs(real_data, folder, "2002-12-31")
        return inputs | by_column | {"model": linear, "summaries": summaries}
    if name == "Atlanta PM2.5":
        return atlanta_years(real_data) | {
            "model": linear | {"pooling": "pooled"},
            "mcmc": {"draws": 400, "burn": 200},
            "validation": {"folds": 5},
            "summaries": {"three_year_mean": {"statistic": "mean", "years": 3}},
        }
    inputs = annual(real_data)
    inputs["stations"]["units"] = "ppb"
    return inputs | by_column | {"model": linear | {"name": "kriging"}}


def every_set(real_data, folder):
    """Each real set of readings, with a model that can read it."""
    linear, alone = {"model": "linear"}, {"model": "kriging"}
    by_species = {"model": {"name": "multivariate", "species": {n: f"cmaq_{n}" for n in SPECIES}}}
    europe = {
        "path": str(real_data / "pm10_europe_2010/pairs.csv"),
        "columns": {"value": "pm10", "model": "model"},
    }
    sets = {
        "Eastern ozone": east(real_data, folder),
        "Paired ozone": pairs(real_data, folder, "2002-12-31") | linear,
        "Fourth-highest ozone": annual(real_data) | alone,
        "Atlanta, June": atlanta(real_data),
        "Atlanta, three years": atlanta_years(real_data) | linear,
        "Species": species(real_data) | by_species,
        "European PM10": {"stations": europe} | linear,
        "PurpleAir in smoke": sensors_in_smoke(real_data) | alone,
    }
    downloads = sorted(real_data.glob("airdata/*.csv"))
    return sets | {path.name: {"stations": {"path": str(path)}} | alone for path in downloads}


def with_faults(name, real_data, folder):
    """Clean and spoilt inputs, each with a sound fifth held out; and the lines that were spoilt."""
    keys = east(real_data, folder) if name == "east" else pairs(real_data, folder, "2002-06-21")
    rows, rng = pd.read_csv(keys["stations"]["path"]), np.random.default_rng(0)
    column = next(header for header in rows if header.lower().startswith("ozone"))
    held = rows["fold"] == rows["fold"].min()
    rows[held].to_csv(folder / "held.csv", index=False)
    rows = rows[~held & (rows[column] >= 0)].reset_index(drop=True)
    rows.to_csv(folder / "clean.csv", index=False)
    chosen = rng.choice(len(rows), len(rows) // 100, replace=False)
    values = rows[column].to_numpy(float)[chosen]
    faults = [0 * values, 0 * values + 999, values / 1000, values / 10, 3 * values, values + 80]
    rows[column] = rows[column].astype(float)
    rows.loc[chosen, column] = np.choose(np.arange(len(chosen)) % len(faults), faults)
    rows.to_csv(folder / "spoilt.csv", index=False)
    keys |= {"validation": {"path": str(folder / "held.csv")}}
    clean, spoilt = (
        keys
        | {"stations": keys["stations"] | {"path": str(folder / f"{stem}.csv")}, "model": "linear"}
        for stem in ("clean", "spoilt")
    )
    return clean, spoilt, set(chosen + 2)


def sensors_in_smoke(real_data):
    return {"stations": {"path": str(real_data / "purpleair_2020/sensors.csv.gz")}}


def atlanta_with_aod(real_data, name):
    """The inputs of June, or of the three years, and their AOD."""
    folder = real_data / "pm25_atlanta_2004"
    if name == "June":
        aod = {"path": str(folder / "aod.csv.gz"), "columns": {"value": "aod"}}
        return atlanta(real_data) | {"validation": {"folds": "column"}, "proxies": {"aod": aod}}
    keys = atlanta_years(real_data) | {"validation": {"folds": 5}}
    keys["stations"]["path"] = str(folder / "aod_pairs_2003_2005.csv.gz")
    return keys | {"proxies": {"aod": {"column": "aod"}}}


def people_coverage(real_data, folder, run):
    """A third of the paired ozone sites are held out. They are grouped into squares of 200 km, and
    each has ten windows of 7 to 90 days. `run` fits some sections, and returns its RESULTS."""
    rows, rng = pd.read_csv(real_data / "ozone_pairs_2002/pairs.csv"), np.random.default_rng(0)
    rows = rows[(rows["ozone"] >= 0) & (rows["cmaq"] >= 0)].drop_duplicates(["site", "date"])
    sites = rows["site"].unique()
    out = rows["site"].isin(rng.choice(sites, len(sites) // 3, replace=False))
    rows[~out].to_csv(folder / "fitted.csv", index=False)
    held = rows[out].assign(
        Area=lambda table: (
            (table["latitude"] // 1.8).astype(str) + (table["longitude"] // 2.3).astype(str)
        )
    )
    stations = {"path": str(folder / "fitted.csv"), "columns": {"value": "ozone", "model": "cmaq"}}

    def results(table, columns, **sections):
        table.to_csv(folder / "held.csv", index=False)
        at = {
            "locations": "file",
            "path": str(folder / "held.csv"),
            "columns": {"model": "cmaq"} | columns,
        }
        return run({"stations": stations, "prediction": at} | sections)

    def covered(name, keys, observed, ends=("Lower", "Upper")):
        table = (
            pd.read_csv(name, dtype=dict.fromkeys(keys, str)).set_index(keys).loc[observed.index]
        )
        return len(observed), observed.between(*(table[end] for end in ends)).mean()

    keys = {"areas": {"by": "Area"}, "summaries": {"mean": {"statistic": "mean", "period": "run"}}}
    out = results(held, {}, output={"quantiles": [0.025, 0.975], "points": False}, **keys)
    days = held.groupby(["Area", "date"])["ozone"].mean()
    ends = "Quantile_0.025", "Quantile_0.975"
    coverages = {"days": covered(out / "Areas.csv", ["Area", "Date"], days, ends)}
    coverages["seasons"] = covered(
        out / "Summary_mean_Areas.csv", ["Area"], days.groupby("Area").mean()
    )

    stays, dates = pd.DataFrame({"site": held["site"].unique().repeat(10)}), np.unique(rows["date"])
    lengths = rng.integers(7, 91, len(stays))
    first = rng.integers(0, len(dates) - lengths + 1)
    stays = stays.assign(
        id=stays.index.astype(str), first=dates[first], last=dates[first + lengths - 1]
    )
    stays = stays.merge(held).query("first <= date <= last")
    out = results(stays, {"site": "id", "start": "first", "end": "last"})
    return coverages | {
        "windows": covered(out / "Exposures.csv", ["Site"], stays.groupby("id")["ozone"].mean())
    }
