"""What `fit`, `predict`, `compare` and `open` return."""

import datetime
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from downscaler.fitting.day_summary import FAILED, labelled_date
from downscaler.products.collection import DAYS
from downscaler.products.summaries.product import SUMMARY_SCORES
from downscaler.products.validation import SCORES
from downscaler.results.overview import as_html, as_text, facts_of
from downscaler.results.tables import FinishedRun
from downscaler.wording import worded_errors

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, repr=False)
class Result:
    """The tables are the CSVs of the same names, and None where the run has no such file.

    The methods read the folder as it is when they are called, and never change it. Each raises
    `InputError` if the run has no such thing.
    """

    directory: Path
    days: pd.DataFrame
    scores: pd.DataFrame | None
    failed: tuple[datetime.date, ...]
    summary_scores: pd.DataFrame | None = None

    @worded_errors()
    def predictions(self, dates: Any = None) -> pd.DataFrame:
        """A row for each day and location, with `Date` first; in an annual run it is the year.

        `dates` is a day, several days, or a `slice` of days that includes both of its ends.
        """
        return FinishedRun.open(self.directory).predictions_on(dates)

    @worded_errors()
    def to_xarray(self) -> "xarray.Dataset":
        """A grid run's columns by `time`, `y` and `x`, and by `species` if there are several.

        It is lazy: a day's file is read when its values are needed.
        """
        from downscaler.results.array import lazy_dataset  # which loads xarray

        return lazy_dataset(FinishedRun.open(self.directory))

    @worded_errors()
    def table(self, name: str) -> pd.DataFrame:
        """Any table of the run, by its file's name, such as `Areas`. Codes and labels are text."""
        run = FinishedRun.open(self.directory)
        return _days(run) if name == "days" else run.named_table(name)

    @worded_errors()
    def predict(self, points: pd.DataFrame) -> pd.DataFrame:
        """Predictions at new places, with a row for each day and point, without fitting again.

        `points` has latitude and longitude, and any covariates of the model. After a fit to paired
        input, each row also has its date and model value. Its other columns are kept.
        """
        from downscaler.pipeline.predict import predict_points  # which itself makes a Result

        return predict_points(FinishedRun.open(self.directory), points)

    def __repr__(self) -> str:
        return as_text(facts_of(self.directory, self.days), self.scores)

    def _repr_html_(self) -> str:
        return as_html(facts_of(self.directory, self.days), self.scores)


@worded_errors()
def open(folder: str | os.PathLike[str]) -> Result:
    """The result of the finished run in an output folder, which is only read."""
    run = FinishedRun.open(Path(folder).expanduser().resolve())
    days = _days(run)
    scores, summary_scores = (
        run.frame(name) if name in run.record["files"] else None
        for name in (SCORES, SUMMARY_SCORES)
    )
    labels = sorted(set(days["date"][days["status"] == FAILED]))
    failed = tuple(labelled_date(label) for label in labels)
    return Result(run.root, days, scores, failed, summary_scores)


def _days(run: FinishedRun) -> pd.DataFrame:
    if not run.compared:
        return run.frame(DAYS)
    return pd.concat(_days(model_run).assign(model=name) for name, model_run in run.runs.items())
