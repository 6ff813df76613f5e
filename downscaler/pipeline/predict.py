"""`downscale predict`: other places, areas or people, from the posteriors of a finished fit."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from downscaler.config.loading import Source, checked_config, folder_of, read_keys
from downscaler.config.schema import Config
from downscaler.errors import InputError
from downscaler.pipeline.fit import run
from downscaler.pipeline.fitted_folder import FITTED_SECTIONS, FittedFolder
from downscaler.pipeline.fitting import Progress
from downscaler.pipeline.result import Result
from downscaler.results.points import CallersPoints, for_points
from downscaler.results.tables import FinishedRun
from downscaler.wording import worded, worded_errors

_OF_THE_FIT = (("output", "portable"), ("run", "hold_pooled"))
_OF_THE_COLUMNS = ("point", "quantiles", "thresholds", "bias", "units", "pollutant")


@worded_errors()
def predict(
    config: Source,
    overrides: Mapping[str, Any] | None = None,
    *,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Predict from the finished fit that the config's key `fit` names: `downscale predict`.

    `config` and `overrides` are as for `load_config`, and the rest as for `fit`. The results are
    those that `fit` would give with the same keys. The fitted folder is never changed.
    """
    checked, fitted = prediction_config(config, overrides or {})
    return run(checked, overwrite, progress, fitted)[0]


def predict_points(finished: FinishedRun, points: pd.DataFrame) -> pd.DataFrame:
    """`Result.predict`: a prediction with the run's days and columns, in a temporary folder."""
    finished.check_predicts()
    given, earlier, days = CallersPoints.of(points), finished.config, finished.days["date"]
    ends = [int(label) if earlier["annual"] else label for label in (days.min(), days.max())]
    with tempfile.TemporaryDirectory(prefix="downscaler-") as folder:
        output = {key: earlier["output"].get(key) for key in _OF_THE_COLUMNS}
        keys = {
            "fit": finished.record.get("fit") or finished.root,
            "prediction": {"locations": "file", "path": given.file},
            "output": output | {"directory": folder},
            "run": {"workers": earlier["run"]["workers"], "dates": ends},
        }
        config, fitted = prediction_config(keys, {})
        section = given.section(config, earlier["prediction"].get("covariates") or {})
        config = config.model_copy(update={"prediction": section})
        try:
            result = run(config, False, None, fitted)[0]
        except InputError as error:
            raise InputError(for_points(worded(str(error)))) from None
        if len(result.failed) == len(result.days):
            raise InputError(f"every day failed, the first with: {result.days['reason'][0]}")
        return given.beside(result.predictions(), config)


def prediction_config(source: Source, overrides: Mapping[str, Any]) -> tuple[Config, FittedFolder]:
    """The fit's own sections, joined with those that say what to predict."""
    keys, document = read_keys(source, overrides)
    name, folder = keys.pop("fit", None), folder_of(source)
    if not (name and isinstance(name, str | Path)):
        raise InputError(f"{document.name}, fit: give the folder that `downscale fit` wrote.")
    output, running = (_section(keys, key, document.name) for key in ("output", "run"))
    settled = [key for key in (*FITTED_SECTIONS, "validation") if keys.get(key) is not None]
    settled += [f"{key}.{inner}" for key, inner in _OF_THE_FIT if (keys.get(key) or {}).get(inner)]
    if settled:
        raise InputError(
            f"{document.name}, {settled[0]}: this belongs to a fit, and a prediction can't change "
            "it. Remove it."
        )
    fitted = FittedFolder.open((folder / Path(name).expanduser()).resolve())
    # These two shape what is fitted. A fit of only some days gives those, unless more are asked.
    inherited = {key: fitted.config["output"].get(key) for key in ("units", "pollutant")}
    if fitted.config["run"].get("dates") and (dates := fitted.ledger.dates):
        running = {"dates": [dates[0], dates[-1]]} | running
    keys |= fitted.sections() | {"output": inherited | output, "run": running}
    config = checked_config(keys, document, folder, overrides)
    if config.output.directory.is_relative_to(fitted.root):
        raise InputError(
            f"{document.name}, output.directory: {config.output.directory} is in the fitted "
            "folder, which a prediction never changes. Name another."
        )
    return config, fitted


def _section(keys: Mapping[str, Any], key: str, where: str) -> dict[str, Any]:
    if not isinstance(section := keys.get(key) or {}, Mapping):
        raise InputError(f"{where}, {key}: expected keys and values, indented below it.")
    return {name: value for name, value in section.items() if value is not None}
