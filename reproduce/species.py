"""Table 1 of Guan, Reich, Mulholland and Chang, their Figure 4, and their section 4.1."""

import datetime
import itertools
from pathlib import Path
from typing import Any

import click
import pandas as pd
from common import output_option, publish, quick_option, real_data

import downscaler
from downscaler.simulation import species as synthetic
from downscaler.simulation.folder import simulate
from downscaler.simulation.scene import Design

SPECIES = ("PM25", "EC", "NO3", "NH4", "OC", "SO4")
FORECAST_DAYS = 7  # the last third-day and sixth-day samples of the month


def real_inputs(path: Path, spectral: bool) -> tuple[dict[str, Any], dict[str, Any]]:
    columns = {"site": "site", "species": "species", "fold": "fold"}
    species = {
        name: [f"band{b}_{name}" for b in range(1, 6)] if spectral else f"cmaq_{name}"
        for name in SPECIES
    }
    return {"stations": {"path": path, "columns": columns}}, species


def synthetic_inputs(folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    stations = {"path": folder / "stations.csv", "columns": {"species": "Species"}}
    sections = {"stations": stations, "grid": {"path": folder / "grid.csv"}}
    return sections, {name: name for name in synthetic.SPECIES}


def explore(
    inputs: tuple[dict[str, Any], dict[str, Any]], mcmc: dict[str, int], folder: Path
) -> dict[str, pd.DataFrame]:
    """The tables of one fit to all the data. Its folder keeps the report, with their figures."""
    sections, species = inputs
    model = {"name": "multivariate", "transform": "log", "species": species, "cross_species": True}
    model |= {"proxy": "spectral" if "grid" in sections else "cell", "spline_knots": "quantiles"}
    prediction = {"locations": "grid" if "grid" in sections else "stations"}
    output = {"directory": folder, "report": True}
    sections = sections | {"model": model, "mcmc": mcmc, "prediction": prediction, "output": output}
    downscaler.fit(downscaler.load_config(sections), overwrite=True)
    paths = folder.glob("TABLES/species_*.csv")
    return {path.stem.removeprefix("species_"): pd.read_csv(path) for path in paths}


def shown(table: pd.DataFrame) -> pd.DataFrame:
    return (
        table.astype(object)
        .where(table.notna(), "")
        .rename(columns=lambda name: name.replace("_", " ").capitalize())
    )


def explorations(
    path: Path | None, label: str, mcmc: dict[str, int], output: Path
) -> dict[str, pd.DataFrame]:
    """Bands need whole grids, which the real pairs lack, so they are always of synthetic data."""
    gridded = explore(synthetic_inputs(output / "inputs"), mcmc, output / "synthetic")
    tables = explore(real_inputs(path, False), mcmc, output / "real") if path else gridded
    means = tables["means"][
        ["region", "season", "species", "prediction", "model_output", "monitors"]
    ]
    ranges = tables["variograms"][["species", "nugget", "partial_sill", "range_km"]]
    bands = gridded["bands"].pivot_table(
        "standardised", ["observed", "modelled"], "band", sort=False
    )
    return {
        f"Figure 4, on {label}: means by region and season": shown(means),
        "Equation 11, on synthetic data: the effect of one sd of each band": shown(
            bands.add_prefix("band ").reset_index()
        ),
        f"Residual variograms, on {label}": shown(ranges.drop_duplicates()),
    }


@click.command(help=__doc__)
@output_option
@quick_option
def main(output: Path, quick: bool) -> None:
    path = real_data("species_2011/pairs.csv", quick)
    design = Design(13 if quick else 31, 24, 30, 36.0, 60, 0.05, datetime.date(2011, 7, 1), 0)
    simulate(design, output / "inputs", kind="species", overwrite=True)
    label, tables = "real pairs" if path else "synthetic data", {}
    mcmc = {"draws": 10, "burn": 5} if quick else {"draws": 100, "burn": 60}
    schemes = {
        "Interpolation": {"folds": "column" if path else 2 if quick else 5},
        "Forecast": {"forecast_days": FORECAST_DAYS},
    }
    for title, validation in schemes.items():
        rows = []
        for spectral, cross in itertools.product((False, True), repeat=2):
            sections, species = (
                real_inputs(path, spectral) if path else synthetic_inputs(output / "inputs")
            )
            model = {"name": "multivariate", "transform": "log", "species": species}
            model |= {"proxy": "spectral" if spectral else "cell", "cross_species": cross}
            model |= {"spatial": title == "Interpolation", "spline_knots": "quantiles"}
            sections |= {"model": model, "mcmc": mcmc, "validation": validation}
            config = downscaler.load_config(sections | {"output": {"directory": output / "run"}})
            scores = downscaler.fit(config, overwrite=True).scores
            name = "Spatial " * model["spatial"] + "LS"[spectral] + "D" + " + Cross" * cross
            cells = {row.species: f"{row.rmse:.2f} ({row.r:.2f})" for row in scores.itertuples()}
            rows.append({"Model": name} | cells)
        tables[f"{title}, on {label}: RMSE (correlation)"] = pd.DataFrame(rows)
    publish(output, tables | explorations(path, label, mcmc, output))


if __name__ == "__main__":
    main()
