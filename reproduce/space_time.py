"""Table 3 of Berrocal, Gelfand and Holland (2010), their simulation, and maps of mean bias."""

import datetime
from functools import partial
from pathlib import Path

import click
import numpy as np
import pandas as pd
from common import in_parallel, output_option, publish, quick_option, real_data
from scipy.spatial.distance import cdist

import downscaler
from downscaler.covariates.sites import Sites
from downscaler.geometry.recovery import recover_lattice
from downscaler.geometry.sphere import to_xyz
from downscaler.models.base import Day, Domain
from downscaler.models.registry import MODELS
from downscaler.simulation.scene import Design, lambert_network
from downscaler.stats.distributions.predictive import NormalMixture
from downscaler.stats.samplers.chain_length import ChainLength

VARIANTS = ("4", "3", "5a", "4a", "3a", "2", "2a", "1", "1a")  # the slowest first
TRAINING_SHARE, START = 436 / 865, datetime.date(2001, 6, 1)
LENGTH = ChainLength(draws=1000, burn=200, thin=1)


def errors(predictive: NormalMixture, observed: np.ndarray) -> pd.DataFrame:
    (mean, sd), (lower, upper) = predictive.moments(), predictive.quantiles([0.05, 0.95]).T
    return pd.DataFrame(
        {
            "MSE": (mean - observed) ** 2,
            "MAE": abs(mean - observed),
            "Coverage of 90%": (lower <= observed) & (observed <= upper),
            "Width": upper - lower,
            "Variance": sd**2,
        }
    )


def season_is_covered(rows: pd.DataFrame) -> bool:
    """Whether the 90% interval for a site's mean square root holds the observed one."""
    persistent_sd = (rows["sd"] * rows["share"] ** 0.5).to_numpy()
    lags = abs(np.subtract.outer(rows["day"].to_numpy(), rows["day"].to_numpy()))
    variance = persistent_sd @ rows["rho"].mean() ** lags @ persistent_sd
    variance += np.sum(rows["sd"] ** 2 * (1 - rows["share"]))
    return abs(rows["miss"].sum()) < 1.645 * variance**0.5


def score_variant(pairs: pd.DataFrame, variant: str) -> dict[str, object]:
    rng, sites = np.random.default_rng(0), pairs["site"].unique()
    training = rng.choice(sites, round(TRAINING_SHARE * len(sites)), replace=False)
    keys = {"name": "space_time", "variant": variant}
    if variant == "kriging":
        keys = {"name": "kriging", "pooling": "pooled"}
    model = MODELS[keys["name"]](transform="sqrt", **keys).build(Domain(3000.0), LENGTH)
    days = []
    for date, rows in pairs.groupby("date"):
        monitors = Sites(to_xyz(rows["latitude"], rows["longitude"]), np.arange(len(rows)))
        day = Day(date.date(), monitors, rows["ozone"].to_numpy(), rows["cmaq"].to_numpy())
        used = rows["site"].isin(training).to_numpy()
        days.append((*(day.take(np.flatnonzero(mask)) for mask in (used, ~used)), rows[~used]))
    pool, scored, misses = model.pool([model.observe(day) for day, _, _ in days], rng), [], []
    for day, test, rows in days:
        predictive = pool.fit(day, (), rng).predict(test.monitors)
        z, persistence = predictive.cumulants, predictive.persistence
        scored.append(errors(predictive, test.values))
        miss = {"miss": z.mean - test.values**0.5, "sd": z.variance**0.5, "share": 0.0, "rho": 0.0}
        miss |= vars(persistence) if persistence else {}
        misses.append(rows[["site"]].assign(day=day.date.toordinal(), **miss))
    seasons = np.mean([season_is_covered(rows) for _, rows in pd.concat(misses).groupby("site")])
    return {"Model": variant, **pd.concat(scored).mean(), "Coverage, season's mean": seasons}


def synthetic_pairs(sites: int, days: int) -> pd.DataFrame:
    """A persistent site bias, an autoregressive field and noise, on the square-root scale."""
    rng = np.random.default_rng(0)
    latitude, longitude = rng.uniform([32, -90], [42, -78], (sites, 2)).T
    xyz = to_xyz(latitude, longitude)
    root = np.linalg.cholesky(np.exp(-3 * cdist(xyz, xyz) / 600))
    site_bias, local, tables = rng.normal(0, 0.2, sites), np.zeros(sites), []
    for date in pd.date_range(START, periods=days):
        x = 7.3 + root @ rng.normal(0, 0.8, sites)
        local = 0.5 * local + root @ rng.normal(0, 0.5, sites)
        y = rng.normal(2.5, 0.2) + 0.65 * x + site_bias + local + rng.normal(0, 0.25, sites)
        columns = {"site": range(sites), "latitude": latitude, "longitude": longitude}
        tables.append(pd.DataFrame(columns | {"date": date, "ozone": y**2, "cmaq": x**2}))
    return pd.concat(tables)


def score_melding(seed: int, rows: int = 21, columns: int = 31) -> list[dict[str, object]]:
    """One data set drawn from the melding model. The truth has mean 7 and variance 0.5."""
    rng = np.random.default_rng(seed)
    network = lambert_network(Design(1, rows, columns, 12.0, 200, 0.0, START, seed), rng)
    sites = Sites(to_xyz(network.site_latitude, network.site_longitude), network.site_cells)
    centres = to_xyz(network.latitude, network.longitude).reshape(rows, columns, 3)
    north, east = np.gradient(centres, axis=(0, 1))
    quarters = [centres + (a * north + b * east) / 4 for a in (-1, 1) for b in (-1, 1)]
    points = np.vstack([sites.xyz, np.reshape(quarters, (-1, 3))])
    root = np.linalg.cholesky(0.5 * np.exp(-0.01 * cdist(points, points)))
    truth = 7 + root @ rng.standard_normal(len(points))
    v, u = np.indices((rows, columns)).reshape(2, -1) / [[rows], [columns]] - 0.5
    additive = np.dot([1.2, 0.9, -0.6, 0.03, -0.5, 0.07], [u**0, u, v, u**2, v**2, u * v])
    field = additive + 0.9 * truth[200:].reshape(4, -1).mean(axis=0) + rng.normal(0, 0.1, len(u))
    day = Day(START, sites, (truth[:200] + rng.normal(0, 0.02**0.5, 200)) ** 2, field**2)
    training, test = day.take(np.arange(150)), day.take(np.arange(150, 200))

    domain = Domain(450.0, recover_lattice(network.latitude, network.longitude), 12.0)
    melding, static = (
        MODELS[name](name=name, transform="sqrt").build(domain, LENGTH)
        for name in ("melding", "space_time")
    )
    models = {"Melding": melding, "Downscaler": static.pool([static.observe(training)], rng)}
    return [
        {
            "Model": name,
            **errors(model.fit(training, (), rng).predict(test.monitors), test.values).mean(),
        }
        for name, model in models.items()
    ]


def mean_bias(pairs: pd.DataFrame, folder: Path, quick: bool) -> pd.DataFrame:
    """Section 4.2's bias over the period, at the monitors. The folder's report has the maps.

    Model 3 is the paper's choice, 3a, with a slope that varies in space as well.
    """
    folder.mkdir(parents=True, exist_ok=True)
    pairs.to_csv(folder / "pairs.csv", index=False)
    columns = {"site": "site", "value": "ozone", "model": "cmaq"}
    sections = {
        "stations": {"path": folder / "pairs.csv", "columns": columns},
        "model": {"name": "space_time", "variant": "3", "transform": "sqrt"},
        "mcmc": {"draws": 30, "burn": 10}
        if quick
        else {"draws": LENGTH.draws, "burn": LENGTH.burn},
        "prediction": {"locations": "stations"},
        "output": {"directory": folder / "run", "bias": True, "report": True},
    }
    result = downscaler.fit(downscaler.load_config(sections), overwrite=True)
    rows = pd.read_csv(result.directory / "TABLES/mean_bias.csv").query("Period == 'all'")
    spread = rows.filter(like="_Bias").quantile([0.05, 0.5, 0.95]).T
    return spread.set_axis(["5% of sites", "Median", "95%"], axis=1).reset_index(names="Bias")


@click.command(help=__doc__)
@output_option
@quick_option
def main(output: Path, quick: bool) -> None:
    if path := real_data("ozone_pairs_2002/pairs.csv", quick):
        pairs, label = pd.read_csv(path, parse_dates=["date"]).query("ozone >= 0"), "real"
    else:
        pairs, label = synthetic_pairs(*((24, 3) if quick else (200, 30))), "synthetic"
    table = pd.DataFrame(in_parallel(partial(score_variant, pairs), [*VARIANTS, "kriging"]))
    one_set = partial(score_melding, rows=8, columns=8) if quick else score_melding
    sets = pd.DataFrame(
        row for rows in in_parallel(one_set, range(1 if quick else 10)) for row in rows
    )
    tables = {
        f"Table 3, on {label} pairs": table.sort_values("Model"),
        "Section 4.1.1, on synthetic data": sets.groupby("Model", as_index=False).mean(),
        f"Mean bias over the period, on {label} pairs": mean_bias(pairs, output / "bias", quick),
    }
    publish(output, tables)


if __name__ == "__main__":
    main()
