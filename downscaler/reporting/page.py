"""The report as one page, which loads nothing from anywhere else."""

import base64
import warnings
from collections.abc import Iterable
from importlib import resources
from typing import Any

import jinja2
import matplotlib
import pandas as pd
import yaml

from downscaler.reporting.appraisal import appraisal_pictures
from downscaler.reporting.chains import chain_pictures
from downscaler.reporting.explorer.contents import contents_of
from downscaler.reporting.explorer.plots import library, script
from downscaler.reporting.figures import STYLE, Picture
from downscaler.reporting.findings import model_pictures, ranking_picture
from downscaler.reporting.mapping.atlas import Atlas
from downscaler.reporting.mapping.pictures import sheet_pictures
from downscaler.reporting.run_folder import RunFolder
from downscaler.reporting.validation import validation_pictures
from downscaler.reporting.verdict import verdict_of


def build_report(folder: RunFolder) -> tuple[str, dict[str, bytes]]:
    """The page, and its figures as PNGs by name. A comparison shows its best model in full."""
    runs = folder.compared or {folder.config["model"]["name"]: folder}
    scores = folder.first_table("scores.csv")
    name = scores["model"][0] if folder.compared and scores is not None else next(iter(runs))
    run, figures = runs[name], {}

    def shown(pictures: Iterable[Picture]) -> list[dict[str, str]]:
        listed = []
        for picture in list(pictures):
            png = figures[picture.name] = picture.png()
            listed.append({"caption": picture.caption, "image": _address(png)})
        return listed

    content: dict[str, Any] = {"scores": [scores, run.first_table("summary_scores.csv")]}
    content["suspects"] = run.first_table("suspects.csv")
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        if folder.compared and scores is not None:
            content["ranking"] = shown([ranking_picture(scores, run.units)])
        if run.dates:
            atlas = Atlas(run)
            content["maps"] = shown(sheet_pictures(atlas))[:1]
            if atlas.sheets:
                content["contents"] = contents_of(atlas, content["suspects"])
                content["library"], content["script"] = library(), script()
            findings = [*model_pictures(run), *appraisal_pictures(run, atlas.chart)]
            content["findings"] = shown(findings)
            content["chains"] = shown(chain_pictures(run))
            if run.config["validation"]:
                content["validation"] = shown(validation_pictures(atlas))

    files = resources.files(__package__)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["cell"] = _cell
    # Not sorted, since Bokeh defines each part of a plot where it first comes.
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    page = environment.from_string(files.joinpath("page.html").read_text("utf-8")).render(
        content,
        run=run,
        name=name,
        compared=bool(folder.compared),
        verdicts={model: verdict_of(model_run) for model, model_run in runs.items()},
        config=yaml.safe_dump(_given(run.config), sort_keys=False, allow_unicode=True),
        style=files.joinpath("page.css").read_text("utf-8"),
    )
    return page, figures


def _address(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _given(keys: Any) -> Any:
    """Without the keys that have no value."""
    if not isinstance(keys, dict):
        return keys
    kept = {key: _given(value) for key, value in keys.items()}
    return {key: value for key, value in kept.items() if value not in (None, [], {})}
