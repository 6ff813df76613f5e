"""Each real species' held-out RMSE fitted with the others, over that when fitted alone."""

from pathlib import Path

import click
import pandas as pd
from measuring import real_data

import downscaler

BUILD = Path(__file__).resolve().parents[1] / "build" / "bench" / "species_accuracy"
SPECIES = ("PM25", "EC", "NO3", "NH4", "OC", "SO4")


def errors(names: tuple[str, ...], transform: str, nuggets: str = "independent") -> pd.DataFrame:
    """The RMSE of each species, a row a fold."""
    model = {"name": "multivariate", "transform": transform, "nuggets": nuggets}
    rows, by_fold = pd.read_csv(real_data("species_2011/pairs.csv")), []
    BUILD.mkdir(parents=True, exist_ok=True)
    for fold, held_out in rows.groupby("fold"):
        rows[rows["fold"] != fold].to_csv(BUILD / "fitted.csv", index=False)
        held_out.to_csv(BUILD / "held_out.csv", index=False)
        columns = {"site": "site", "species": "species"}
        sections = {
            "stations": {"path": BUILD / "fitted.csv", "columns": columns},
            "model": model | {"species": {name: f"cmaq_{name}" for name in names}},
            "mcmc": {"draws": 100, "burn": 50},
            "validation": {"path": BUILD / "held_out.csv"},
            "output": {"directory": BUILD / "out"},
        }
        scores = downscaler.fit(downscaler.load_config(sections), overwrite=True).scores
        by_fold.append(scores.set_index("species")["rmse"].rename(fold))
    return pd.DataFrame(by_fold)


@click.command(help=__doc__)
def main() -> None:
    click.echo(f"| Transform | Nuggets | {' | '.join(SPECIES)} |\n|---|---|" + "--:|" * 6)
    for transform, kinds in (("sqrt", ["correlated"]), ("log", ["correlated", "independent"])):
        alone = pd.concat([errors((name,), transform) for name in SPECIES], axis=1)
        for nuggets in kinds:
            worst = (errors(SPECIES, transform, nuggets) / alone).max()
            cells = " | ".join(f"{worst[name]:.2f}" for name in SPECIES)
            click.echo(f"| `{transform}` | `{nuggets}` | {cells} |")


if __name__ == "__main__":
    main()
