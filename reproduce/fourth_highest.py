"""Tables 2 and 3 and Figure 4 of Berrocal, Gelfand and Holland (2014)."""

import datetime
import itertools
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from common import in_parallel, output_option, publish, quick_option, real_data
from matplotlib.figure import Figure

import downscaler
from downscaler.simulation.scene import Design, lambert_network, site_correlation, smooth_field

SHAPES, LEVEL = (-1.0, -0.5, -0.1, 0.0, 0.1, 0.5), 75
LETTERS = {"svw": "Smoothed", "cell": "Cell", "none": "No proxy"}
SCORES = {"PMSE": "ppb²", "PMAE": "ppb", "Coverage": "%", "Width": "ppb", "CRPS": "ppb"}
D1_SUMMARIES = {
    "year": {"statistic": "highest"},
    "design": {"statistic": "highest", "years": 3, "levels": LEVEL},
}

Keys = dict[str, Any]


def simulate_days(folder: Path, years: int, days: int, design: Design) -> Keys:
    """Daily ozone with a persistent local bias, beside a grid whose single cells are noisy."""
    rng, shape = np.random.default_rng(0), (design.rows, design.columns)
    network, count = lambert_network(design, rng), design.monitors
    root = np.linalg.cholesky(site_correlation(network, 0.4 * design.diagonal_km))
    climate, bias = smooth_field(shape, 4, rng).ravel(), 0.2 * root @ rng.standard_normal(count)
    bias += rng.normal(0, 0.15, count)
    cell_errors, grids, stations = rng.normal(0, 0.2, len(climate)), [], []
    dates = [
        datetime.date(2001 + year, 5, 1) + datetime.timedelta(day)
        for year, day in np.ndindex(years, days)
    ]
    for date in dates:
        x = rng.normal(7.0, 0.4) + 0.35 * climate + 0.6 * smooth_field(shape, 4, rng).ravel()
        y = 1.5 + 0.8 * x[network.site_cells] + bias + 0.35 * root @ rng.standard_normal(count)
        y += rng.normal(0, 0.25, count)
        places = {"date": date, "latitude": network.latitude, "longitude": network.longitude}
        grids.append(pd.DataFrame(places | {"value": ((x + cell_errors) ** 2).round(1)}))
        places |= {"latitude": network.site_latitude, "longitude": network.site_longitude}
        stations.append(pd.DataFrame(places | {"value": (y**2).round(1)}))
    folder.mkdir(parents=True, exist_ok=True)
    rows = pd.concat(stations)
    tables = {"grid": pd.concat(grids), "held": rows[rows.index % 3 == 0]}
    for name, table in (tables | {"stations": rows[rows.index % 3 > 0]}).items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return {
        "stations": {"path": folder / "stations.csv"},
        "grid": {"path": folder / "grid.csv"},
        "validation": {"path": folder / "held.csv"},
        "annual": {"season": ["05-01", f"{dates[-1]:%m-%d}"], "truncate": False},
    }


def cases(label: str, inputs: Keys, shapes: tuple[float, ...]) -> list[tuple[Keys, Keys]]:
    """Each model's row so far, and its config."""
    gridded, listed = "grid" in inputs, []
    proxies = LETTERS if gridded else ["none"]
    if gridded:
        daily = {"model": {"name": "svw"}, "annual": None, "summaries": D1_SUMMARIES}
        listed.append(({"Model": "D1: smoothed downscaler, daily"}, daily))
    gaussian = "D2: smoothed downscaler, annual" if gridded else "Gaussian kriging, annual"
    listed.append(({"Model": gaussian}, {"model": {"name": "svw" if gridded else "kriging"}}))
    if gridded:
        space_time = {"model": {"name": "space_time", "variant": "5a"}}
        listed.append(({"Model": "Space-time 5a, annual"}, space_time))
    for proxy, scale, shape in itertools.product(proxies, ("yearly", "constant"), shapes):
        model = {"name": "fourth_highest", "proxy": proxy, "scale": scale, "shape": shape}
        row = {"Model": f"FHEV: {LETTERS[proxy].lower()}, {scale} scale", "shape": shape}
        listed.append((row, {"model": model}))
    return [(row | {"data": label}, inputs | keys) for row, keys in listed]


def score(case: tuple[Keys, Keys]) -> Keys:
    row, keys = case
    overrides = {"model.transform": "sqrt", "output.thresholds": LEVEL, "run.workers": 1}
    overrides["output.point"] = "median" if "shape" in row else "mean"
    result = downscaler.fit(downscaler.load_config(keys, overrides), overwrite=True)
    years = (result.summary_scores if keys.get("summaries") else result.scores).iloc[0]
    values = years.rmse**2, years.mae, 100 * years.coverage, years.width, years.crps
    design = result.summary_scores.iloc[-1]
    row |= {"Brier": design[f"brier_{LEVEL}"], "Coverage, design value": 100 * design.coverage}
    return row | dict(zip(SCORES, values, strict=True))


def draw(scores: pd.DataFrame, title: str, path: Path) -> None:
    figure = Figure(figsize=(11, 6), layout="constrained")
    axes, colours = figure.subplots(2, 3).ravel(), ("#0072B2", "#D55E00", "#009E73")
    for number, (model, rows) in enumerate(scores.dropna().groupby("Model", sort=False)):
        style = {"color": colours[number // 2], "linestyle": "--" if number % 2 else "-"}
        for panel, (name, unit) in zip(axes, SCORES.items(), strict=False):
            panel.plot(rows["shape"], rows[name], marker="o", label=model, **style)
            panel.set(xlabel="Shape ξ", ylabel=f"{name} ({unit})")
    axes[-1].legend(*axes[0].get_legend_handles_labels(), loc="center")
    axes[-1].axis("off")
    figure.suptitle(title)
    figure.savefig(path, dpi=90)


@click.command(help=__doc__)
@output_option
@quick_option
def main(output: Path, quick: bool) -> None:
    shapes, start = SHAPES[1:2] if quick else SHAPES, datetime.date(2001, 5, 1)
    size = (3, 5, Design(1, 8, 8, 36.0, 30, 0, start, 0))
    if not quick:
        size = (8, 153, Design(1, 30, 40, 36.0, 300, 0, start, 0))
    listed = cases("synthetic daily data", simulate_days(output / "inputs", *size), shapes)
    if path := real_data("ozone_fourth_highest/east_complete.csv", quick):
        columns = {"site": "site", "year": "year", "value": "max4_ppb", "fold": "fold"}
        real = {"stations": {"path": path, "columns": columns}, "validation": {"folds": "column"}}
        listed += cases("real monitors", real | {"annual": {"truncate": False}}, shapes)
    mcmc = {"draws": 10, "burn": 10} if quick else {"draws": 300, "burn": 150}
    for number, (_, keys) in enumerate(listed):
        keys |= {"mcmc": mcmc, "output": {"directory": output / "runs" / str(number)}}

    tables = {}
    for label, scores in pd.DataFrame(in_parallel(score, listed)).groupby("data"):
        draw(scores, f"Figure 4, on {label}", output / f"figure4_{label.split()[0]}.png")
        rows = scores[scores["shape"].isna() | (scores["shape"] == -0.5)]
        tables[f"Tables 2 and 3, on {label}"] = rows[
            ["Model", *SCORES, "Brier", "Coverage, design value"]
        ]
        by_shape = scores.dropna().pivot(index="Model", columns="shape", values="CRPS")
        tables[f"CRPS by shape, on {label}"] = by_shape.rename(columns=str).reset_index()
    publish(output, tables)


if __name__ == "__main__":
    main()
