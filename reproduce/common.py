"""What the reproductions share: the real data's folder, parallel cases, and Markdown tables."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import click
import pandas as pd
from threadpoolctl import threadpool_limits
from tqdm import tqdm

output_option = click.option("--output", type=click.Path(path_type=Path), required=True)
quick_option = click.option("--quick", is_flag=True, help="A small trial, on synthetic data.")


def real_data(name: str, quick: bool = False) -> Path | None:
    folder = os.environ.get("DOWNSCALER_REAL_DATA")
    return Path(folder, name).resolve() if folder and not quick else None


def _on_one_thread(function: Callable[[Any], Any], case: Any) -> Any:
    with threadpool_limits(1):
        return function(case)


def in_parallel(function: Callable[[Any], Any], cases: Sequence[Any]) -> list[Any]:
    with ProcessPoolExecutor() as pool:
        results = pool.map(partial(_on_one_thread, function), cases)
        return list(tqdm(results, total=len(cases), disable=None))


def markdown(title: str, table: pd.DataFrame) -> str:
    def line(cells: Any) -> str:
        return (
            "| "
            + " | ".join(f"{c:#.3g}".rstrip(".") if isinstance(c, float) else c for c in cells)
            + " |\n"
        )

    rule = "|---|" + "--:|" * (table.shape[1] - 1) + "\n"
    return f"## {title}\n\n" + line(table) + rule + "".join(map(line, table.to_numpy(object)))


def publish(output: Path, tables: dict[str, pd.DataFrame]) -> None:
    """As tables.md, which is written last, so that Make can go by its age."""
    text = "\n".join(markdown(title, table) for title, table in tables.items())
    output.mkdir(parents=True, exist_ok=True)
    (output / "tables.md").write_text(text, encoding="utf-8")
