"""Output folders that a release wrote can still be reported on, resumed and extended."""

import json
import shutil
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from browsing import chromium, opened
from projects import Project, downscale
from released.stored import FORMATS, unpack

ARCHIVES = [path for release in FORMATS for path in sorted(release.glob("folders/*.tar.xz"))]
KINDS = {"daily", "pooled", "validation", "comparison", "summaries", "annual", "interrupted"}
# The folders whose days are made anew, and how the reason starts.
CORRECTED = {
    "format_1": {
        **dict.fromkeys(("summaries", "validated_summaries", "annual"), "summaries now learn"),
        "pooled": "Matérn predictions had too large a variance",
    },
    "format_2": {
        **dict.fromkeys(("area_summaries", "exposures"), "areas, exposures and draws now learn"),
        **dict.fromkeys(("fusion", "fusion_held", "fusion_exposures"), "fusion erased lone high"),
    },
}


def folders(quick=None):
    return [
        pytest.param(
            path,
            id=f"{path.parents[1].name}-{kind(path)}",
            marks=() if quick is None or kind(path) in quick else pytest.mark.slow,
        )
        for path in ARCHIVES
    ]


def kind(archive):
    return archive.name.removesuffix(".tar.xz")


def is_corrected(archive):
    return kind(archive) in CORRECTED.get(archive.parents[1].name, ())


class Stored(Project):
    @classmethod
    def open(cls, archive, folder):
        unpack(archive, folder)
        return cls(folder)

    @cached_property
    def said(self):
        return []

    @property
    def case(self):
        return json.loads((self.folder / "case.json").read_bytes())

    def run(self):
        """The days fitted and kept. In a comparison, all the models must agree on them."""
        self.said.append(downscale(*self.case["command"], self.folder / "config.yaml").output)
        runs = [
            json.loads((self.out / folder / "run.json").read_bytes())["days"]
            for folder in self.record.get("models", {"": "."}).values()
        ]
        (counts,) = {(days["fitted"], days["kept"]) for days in runs}
        return counts

    def add_a_day(self):
        shutil.copytree(self.folder / "next", self.folder, dirs_exist_ok=True)

    def fitted_files(self):
        """The bytes and time of each file that a fit wrote. The archive dates them all 1970."""
        return {
            name: (content, (self.out / name).stat().st_mtime)
            for name, content in self.results().items()
            if "MCMC/" in name or "TABLES/pooled" in name or "Predictions_" in name
        }

    def tables(self):
        return {name: self.read(name) for name in self.results() if name.endswith(".csv")}


def assert_alike(new, old, name):
    """Scores and summaries are computed anew, and processors differ in the last digits."""
    pd.testing.assert_frame_equal(new[old.columns], old, rtol=1e-3, atol=2e-3, obj=name)


def assert_another_chain(new, old, name):
    """A chain that is run again has other draws, and these folders' chains are very short."""
    assert len(new) == len(old) and set(new) >= set(old), name
    given = old.filter(regex="^(?i:date|year|lat|lon|site|fold|observed|monitors|n$)")
    assert_alike(new, given, name)
    for mean, sd in (("Prediction", "Uncertainty"), ("predicted", "sd")):
        if mean in old and sd in old:
            assert np.nanmax(abs(new[mean] - old[mean]) / old[sd]) < 0.4, name
            assert np.nanmax(abs(np.log(new[sd] / old[sd]))) < 0.25, name


def test_every_format_has_every_kind_of_folder():
    assert FORMATS
    for release in FORMATS:
        assert {kind(path) for path in ARCHIVES if release in path.parents} >= KINDS


@pytest.mark.parametrize("archive", [case for case in folders() if is_corrected(*case.values)])
def test_the_days_of_a_corrected_method_are_made_anew(archive, tmp_path):
    stored, fresh = (Stored.open(archive, tmp_path / name) for name in ("stored", "fresh"))
    tables = stored.tables()
    shutil.rmtree(fresh.out)

    assert stored.run() == fresh.run() == (stored.case["days"], 0)

    reason = CORRECTED[archive.parents[1].name][kind(archive)]
    assert f"made anew, because {reason}" in stored.said[0]
    moved = {name: text.replace(b"/fresh/", b"/stored/") for name, text in fresh.results().items()}
    assert stored.results() == moved
    for name, old in tables.items():
        if "fusion" in archive.name:  # another model, so only its files and columns are the same
            assert set(stored.read(name)) >= set(old), name
        elif not any(word in name for word in ("ummary", "DesignValues")):
            assert_another_chain(stored.read(name), old, name)
    assert stored.run() == (0, stored.case["days"])


@pytest.mark.parametrize("archive", [case for case in folders() if not is_corrected(*case.values)])
def test_the_same_config_fits_only_what_is_missing(archive, tmp_path):
    stored = Stored.open(archive, tmp_path)
    days = stored.case["days"]
    finished = stored.case.get("killed_after", days)
    assert (stored.out / "run.json").exists() == (finished == days)
    names, files, tables = set(stored.results()), stored.fitted_files(), stored.tables()
    assert files

    assert stored.run() == (days - finished, finished)

    assert stored.fitted_files().items() >= files.items()
    assert set(stored.results()) >= names
    for name, old in tables.items():
        assert_alike(stored.read(name), old, name)


@pytest.mark.parametrize("archive", folders(quick={"daily", "pooled", "summaries"}))
def test_a_new_day_is_added(archive, tmp_path):
    stored = Stored.open(archive, tmp_path / "resumed")
    days, files = stored.case["days"], stored.fitted_files()
    linked = stored.case.get("days_linked")
    kept = 0 if linked or is_corrected(archive) else stored.case.get("killed_after", days)
    stored.add_a_day()

    assert stored.run() == (days + 1 - kept, kept)

    now = stored.fitted_files()
    if kept:
        assert now.items() > files.items()
    elif (
        linked
    ):  # pooled days share parameters and sparse ones borrow, so a new day changes them all
        assert all(now[name][0] != content for name, (content, _) in files.items())
    tables = stored.tables()
    assert {len(rows) for name, rows in tables.items() if name.endswith("days.csv")} == {days + 1}
    for name, rows in tables.items():
        for column in {"Prediction", "Bias", "rmse"} & set(rows):
            assert len(rows) and np.isfinite(rows[column]).all(), name

    # What spans the days has as many rows, of as many days, as in a folder made in one go.
    fresh = Stored.open(archive, tmp_path / "fresh")
    shutil.rmtree(fresh.out)
    fresh.add_a_day()
    assert fresh.run() == (days + 1, 0)
    assert extent(tables) == extent(fresh.tables())


def extent(tables):
    counts = ["Date", "date", "Start", "End", "Days", "n"]
    return {name: (len(rows), rows.filter(counts).to_dict("list")) for name, rows in tables.items()}


@pytest.mark.parametrize("archive", folders(quick={"daily"}))
def test_a_report_is_written(archive, tmp_path):
    stored = Stored.open(archive, tmp_path)
    if "killed_after" in stored.case:
        assert "run it again" in downscale("report", stored.out, code=2).output
        stored.run()
    before = stored.results()

    downscale("report", stored.out)

    after = stored.results()
    assert after.items() > before.items()
    assert b"</html>" in after["report.html"]
    figures = [content for name, content in after.items() if name.startswith("FIGURES/")]
    assert figures and all(content.startswith(b"\x89PNG") for content in figures)
    with chromium() as browser, opened(browser, stored.out) as report:
        assert report.tour()


@pytest.mark.parametrize("archive", folders())
def test_other_settings_are_refused(archive, tmp_path):
    stored = Stored.open(archive, tmp_path)
    files = stored.fitted_files()
    command = [*stored.case["command"], tmp_path / "config.yaml", "--set", "mcmc.seed=1"]

    assert "mcmc.seed" in downscale(*command, code=2).output

    assert stored.fitted_files() == files
