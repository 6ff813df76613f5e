"""A caller's points as a `prediction` section, and their predictions beside their own columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from downscaler.config.schema import Config
from downscaler.dataset.sections import Prediction
from downscaler.errors import InputError
from downscaler.given import GivenData
from downscaler.inputs.places.census import KEY
from downscaler.inputs.text.frames import flattened, parquet_bytes
from downscaler.inputs.text.roles import find_columns
from downscaler.inputs.text.sniffing import sniff
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

_ROW = "downscaler row"  # a label that ties each prediction to its point
_FOR_POINTS = {
    rf"Set {KEY}\.columns\.(\w+) to .*?from 1\.": r"Name that column \1.",
    rf"Correct it, or check (that )?{KEY}\.columns.*": "Correct it.",
    rf", or set {KEY}\.date_format": "",
    rf"Set {KEY}\.date_format to .*": "Give them as datetimes.",
    "Correct the name in the config": "The model needs that column",
    rf"{KEY}\.data": "points",
    f", {_ROW}": "",
}


def for_points(message: str) -> str:
    """A message about `prediction.data`, for a caller who has no config to mend."""
    for pattern, replacement in _FOR_POINTS.items():
        message = re.sub(pattern, replacement, message)
    return message


@dataclass(frozen=True, eq=False)
class CallersPoints:
    """`frame` has the index's named levels as columns, and `file` has the row numbers too."""

    frame: pd.DataFrame
    file: GivenData

    @classmethod
    def of(cls, points: object) -> "CallersPoints":
        if not isinstance(points, pd.DataFrame):
            kind = type(points).__name__
            raise InputError(f"points: give a DataFrame of latitude and longitude, not {kind}.")
        try:
            frame = flattened(points)
            content = parquet_bytes(frame.assign(**{_ROW: np.arange(len(frame))}))
        except ValueError as error:
            raise InputError(f"points: {error}.") from None
        return cls(frame, GivenData.of(f"{KEY}.data", content))

    def section(self, config: Config, constants: Mapping[str, float | str]) -> Prediction:
        """Columns may be named as the monitors' were. `constants` stand in for absent ones."""
        present = {str(name).casefold() for name in self.frame}
        roles = ("latitude", "longitude", *("date", "model") * config.dated_targets)
        columns: dict[str, int | str] = {
            role: name
            for role, name in config.stations.declared.items()
            if role in roles and isinstance(name, str) and name.casefold() in present
        }
        if config.dated_targets and config.annual:
            named = columns.pop("date", "year")
            columns["year"] = named if config.stations.yearly else "year"
        absent = {key: value for key, value in constants.items() if key.casefold() not in present}
        return Prediction(
            locations="file", path=(self.file,), columns=columns, labels=(_ROW,), covariates=absent
        )

    def beside(self, predictions: pd.DataFrame, config: Config) -> pd.DataFrame:
        """`Date`, the caller's other columns, then the coordinates and the values."""
        assert config.prediction
        rows = predictions.pop(_ROW).astype(int).to_numpy()
        if lacking := len(self.frame) - len(np.unique(rows)):
            log.warning(f"points: {lacking:,} row(s) are on no day of the fit, and are left out")
        roles = ("latitude", "longitude", *["date"] * config.dated_targets)
        layout = config.prediction.source
        positions = find_columns(sniff(self.file, layout), layout, roles, KEY).positions
        kept = np.setdiff1d(range(self.frame.shape[1]), [positions[role] for role in roles])
        labels = self.frame.iloc[rows, kept].reset_index(drop=True)
        labels = labels.rename(columns={name: f"{name}_given" for name in predictions})
        return pd.concat([predictions["Date"], labels, predictions.drop(columns="Date")], axis=1)
