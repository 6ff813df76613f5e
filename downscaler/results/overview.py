"""What a `Result` shows of itself, at a prompt and in a notebook."""

import html
from contextlib import suppress
from pathlib import Path

import pandas as pd

from downscaler.errors import InputError
from downscaler.results.tables import FinishedRun
from downscaler.settings import listing

_MOST_ROWS = 20


def facts_of(directory: Path, days: pd.DataFrame) -> dict[str, str]:
    """Those that need the folder are left out if it has gone."""
    dates, statuses = days["date"].astype(str), days["status"].value_counts()
    facts = {
        "folder": str(directory),
        "dates": f"{dates.nunique():,}, from {dates.min()} to {dates.max()}",
        "status": ", ".join(f"{count:,} {status}" for status, count in statuses.items()),
    }
    with suppress(InputError):
        run = FinishedRun.open(directory)
        if run.compared:
            facts["models"] = listing(run.compared)
        else:
            prediction = run.config["prediction"]
            facts["model"] = run.config["model"]["name"]
            facts["locations"] = prediction["locations"] if prediction else "held-out monitors"
            facts["units"] = run.units
            facts["warnings"] = f"{len(run.record['warnings'])}, in run.log"
            if count := run.record.get("suspects", {}).get("count"):
                facts["suspects"] = f'{count:,}, in table("suspects")'
        stems = (Path(path).name for path in run.table_files if not path.startswith("models/"))
        names = ("Predictions" if stem.startswith("Predictions_") else stem for stem in stems)
        facts["tables"] = listing(dict.fromkeys(name for name in names if not name[0].isdigit()))
    return facts


def as_text(facts: dict[str, str], scores: pd.DataFrame | None) -> str:
    lines = ["<downscaler.Result>", *(f"{name + ':':<11}{fact}" for name, fact in facts.items())]
    if scores is not None:
        lines.append(scores.to_string(**_table_options()))
    return "\n".join(lines)


def as_html(facts: dict[str, str], scores: pd.DataFrame | None) -> str:
    cells = (
        f'<tr><th>{name}</th><td style="text-align: left">{html.escape(fact)}</td></tr>'
        for name, fact in facts.items()
    )
    table = "" if scores is None else scores.to_html(escape=True, **_table_options())
    # Both classes stop a notebook from reading a user's dollar signs as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore"><strong>downscaler.Result</strong>'
        f"<table>{''.join(cells)}</table>{table}</div>"
    )


def _table_options() -> dict[str, object]:
    return {"index": False, "float_format": "{:.4g}".format, "max_rows": _MOST_ROWS}
