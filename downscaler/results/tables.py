"""A finished run's tables, read with the types that they were written from."""

import datetime
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv, feather

from downscaler.errors import InputError
from downscaler.outputs.csv_text import CsvWriter, as_given
from downscaler.outputs.tables import dated
from downscaler.reporting.run_folder import RunFolder
from downscaler.settings import listing, nearest
from downscaler.store.folder import STATE
from downscaler.store.ledger import FORMAT_VERSION, RUN_FILE

_TEXT = re.compile(
    "Site|Area|FIPS|County State|County Name|Species|Period|date|status|reason|file|action|note"
    "|model|summary|species|other|observed|modelled|season|region|network"
)
_COUNTS = re.compile(
    "Date|Start|End|(Missing_)?Days|Points|Coverage|Column|Row|monitors|n|line|fold|sites"
    "|readings|predictions|pairs|band|rank"
)
_DATES = ("Date", "Start", "End")
_ONE_FILE = "RESULTS/Predictions.csv"


@dataclass(frozen=True)
class FinishedRun(RunFolder):
    """Nothing here writes to its folder."""

    @classmethod
    def open(cls, root: Path) -> "FinishedRun":
        run = cls(root, STATE)
        if not ((root / STATE).is_dir() or (root / RUN_FILE).is_file()):
            raise InputError(f"{root} is not a folder of downscaler's results. Name one.")
        try:
            version = run.record["format_version"]
            is_whole = run.record["files"] and (run.compared or run.config)
        except (InputError, OSError, ValueError, KeyError, TypeError):
            version, is_whole = 1, False
        if version not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{root} has format version {version}, from a newer downscaler. Upgrade this one."
            )
        if not is_whole:
            raise InputError(
                f"{root / RUN_FILE} is missing or spoilt. If that run is still going, wait for "
                "it. If it stopped early, run it again."
            )
        return run

    @property
    def runs(self) -> dict[str, "FinishedRun"]:
        """Those of a comparison, by model."""
        return {name: FinishedRun.open(run.root) for name, run in self.compared.items()}

    @property
    def table_files(self) -> dict[str, str]:
        """By their path in the folder, less its ending. A CSV stands for its Parquet twin."""
        names = self.names("", ".parquet") + self.names("")
        return {name.rpartition(".")[0]: name for name in names}

    def check_predicts(self) -> None:
        if self.compared or not self.config["prediction"]:
            kind = "comparison" if self.compared else "validation"
            raise InputError(
                f"{self.root} holds a {kind}, whose fits each leave monitors out. It has scores, "
                "and no predictions. For those, fit a config with a prediction section."
            )

    def named_table(self, name: str) -> pd.DataFrame:
        """`name` is the end of a table's path, in any case."""
        files, stem = self.table_files, re.sub(r"\.(csv|parquet)$", "", str(name))
        alike = [path for path in files if f"/{path}".casefold().endswith(f"/{stem}".casefold())]
        alike = [stem] if stem in files else [p for p in alike if p.endswith(stem)] or alike
        if len(alike) == 1:
            return self.frame(files[alike[0]])
        if alike:
            raise InputError(f"several tables are named {stem}. Choose from {listing(alike)}.")
        if stem.casefold() == "predictions":
            return self.predictions_on(None)
        known = dict.fromkeys(path.rpartition("/")[2] for path in files)
        hint = nearest(stem, sorted(known, key=lambda known: known[-1].isdigit()))
        raise InputError(f"{self.root} has no table named {stem}. {hint}")

    def frame(self, name: str) -> pd.DataFrame:
        return _frame(self._read(name))

    def predictions_on(self, dates: Any) -> pd.DataFrame:
        labels = self.predicted_days()
        if dates is None and _ONE_FILE in self.record["files"]:
            return self.frame(_ONE_FILE)
        wanted = labels if dates is None else self._chosen(dates, labels)
        days = [dated(self.day(label), self._date(label)) for label in wanted or labels[:1]]
        return _frame(pa.concat_tables(days, promote_options="default")[: None if wanted else 0])

    def predicted_days(self) -> list[str]:
        """As the files spell them. Raises `InputError` if the run has no predictions at points."""
        self.check_predicts()
        if not self.dates:
            raise InputError(f"every day of {self.root} failed. The table days says why.")
        if not self.names("RESULTS/Predictions"):
            held = listing(Path(name).stem for name in self.names("RESULTS/"))
            raise InputError(
                f"{self.root} has no predictions at points, since it is for a cohort or has "
                f"output.points: false. Its results are the tables {held}."
            )
        return self.dates

    def day(self, label: str) -> pa.Table:
        """One day's predictions, without their date."""
        if _ONE_FILE not in self.record["files"]:
            return self._read(f"RESULTS/Predictions_{label}.csv")
        if (kept := self.root / self._stored_name(label)).is_file():
            # By way of its text, so that the numbers are those of the one file to the last bit.
            table = feather.read_table(kept, memory_map=False)
            return self._read(_ONE_FILE, b"".join(CsvWriter().chunks([table])))
        whole = self._read(_ONE_FILE)
        return whole.filter(pc.equal(whole["Date"], self._date(label))).drop_columns("Date")

    def _date(self, label: str) -> datetime.date | int:
        return int(label) if self.step == "year" else datetime.date.fromisoformat(label)

    def _label(self, date: Any) -> str:
        text = str(date)
        if self.step == "year" and re.match(r"\d{4}($|-)", text):
            return text[:4]
        if self.step == "day" and re.match(r"\d{4}-\d\d-\d\d($|[ T])", text):
            return text[:10]
        example = "2016" if self.step == "year" else "'2016-07-15'"
        raise InputError(f"dates: {text[:40]} is not a {self.step}. Write it as in {example}.")

    def _chosen(self, dates: Any, labels: list[str]) -> list[str]:
        """In the run's order, each once."""
        if isinstance(dates, slice):
            first = labels[0] if dates.start is None else self._label(dates.start)
            last = labels[-1] if dates.stop is None else self._label(dates.stop)
            return [label for label in labels if first <= label <= last][:: dates.step]
        if isinstance(dates, str) or not isinstance(dates, Iterable):
            dates = [dates]
        wanted = set(map(self._label, np.ravel(dates) if hasattr(dates, "ndim") else dates))
        if lacking := sorted(wanted - set(labels)):
            failed = lacking[0] in set(self.days["date"])
            span = f"is not among the run's {self.step}s, from {labels[0]} to {labels[-1]}"
            raise InputError(f"dates: {lacking[0]} {'failed' if failed else span}. Leave it out.")
        return sorted(wanted)

    def _read(self, name: str, content: bytes | None = None) -> pa.Table:
        path = self.root / name if content else self.needed(name)
        try:
            if path.suffix == ".parquet":
                from pyarrow import parquet

                return parquet.read_table(path)
            with io.BytesIO(content) if content else path.open("rb") as file:
                titles = pa.array(pd.read_csv(file, nrows=0).columns.tolist(), pa.string())
                header = as_given(titles).to_pylist()
                file.seek(0)
                return _typed(file, header, self._text_columns(header))
        except (ValueError, OSError) as error:
            raise InputError(f"{path} is spoilt ({error}). Run the fit again.") from None

    def _text_columns(self, header: list[str]) -> list[str]:
        """A user's labels stand before the coordinates, and may be named like any number."""
        labels = header[: header.index("Latitude")] if "Latitude" in header else []
        given = (self.record.get("config", {}).get("prediction") or {}).get("labels") or ()
        return [t for t in header if _TEXT.fullmatch(t) or (t in labels and t in given)]


def _typed(file: Any, header: list[str], text_columns: list[str]) -> pa.Table:
    """Numbers are floats, even where they happen to be whole, unless they are counts."""
    table = csv.read_csv(
        file,
        csv.ReadOptions(column_names=header, skip_rows_after_names=1),
        csv.ParseOptions(newlines_in_values=True),
        csv.ConvertOptions(column_types=dict.fromkeys(text_columns, pa.string())),
    )
    columns = []
    for title, column in zip(header, table.columns, strict=True):
        if column.type == pa.string():
            column = as_given(column)
        elif column.type == pa.null() or (
            column.type == pa.int64() and not _COUNTS.fullmatch(title)
        ):
            column = column.cast(pa.float64(), safe=False)
        columns.append(column)
    return pa.table(columns, header)


def _frame(table: pa.Table) -> pd.DataFrame:
    """Days become datetimes, and years stay numbers."""
    frame = table.to_pandas(date_as_object=False)
    for title in frame.columns.intersection(_DATES):
        if frame[title].dtype.kind not in "if":
            frame[title] = pd.to_datetime(frame[title]).astype("M8[ns]")
    return frame.astype({"line": "Int64"}) if list(frame)[:2] == ["file", "line"] else frame
