import re
import shutil

import pandas as pd
import pytest
from projects import ROOT, Project, downscale

PAIRED = {"path": "paired.csv", "columns": {"value": "Value", "model": "Model"}}


def checked(project, units="ppb", scale=1.0, code=0, **sections):
    """The lines that `check` writes about levels, with the values scaled from ppb."""
    project.edit(
        "paired.csv", lambda t: t.assign(Value=t["Value"] * scale, Model=t["Model"] * scale)
    )
    config = project.config(stations=PAIRED | {"units": units}, grid=None, **sections)
    return about_levels(downscale("check", config, code=code))


def about_levels(result):
    lines = result.stderr.splitlines()
    key = re.compile(r": (output\.thresholds|summaries\.\w+\.(levels|above)):")
    return list(filter(key.search, lines))


def test_fit_and_check_name_the_key_the_range_the_units_and_the_mend(project):
    values = pd.read_csv(project.folder / "paired.csv")["Value"]
    expected = [
        "warning: output.thresholds: 0.07 is far below the readings "
        f"({values.min():.4g} to {values.max():.4g} ppb), so it will almost always be exceeded. "
        "If it is in ppm, write 70."
    ]
    assert checked(project, output={"thresholds": [60, 0.070]}) == expected
    assert about_levels(downscale("fit", project.folder / "config.yaml")) == expected


@pytest.mark.parametrize(
    ("entry", "key"),
    [({"statistic": "highest"}, "levels"), ({"statistic": "days_above"}, "above")],
)
@pytest.mark.parametrize(
    ("units", "scale", "level", "ending"),
    [
        ("ppb", 1, 0.07, "always be exceeded. If it is in ppm, write 70."),
        ("ppm", 0.001, 70, "never be exceeded. If it is in ppb, write 0.07."),
        (None, 0.001, 70, "If it is in ppb and the readings are in ppm, write 0.07."),
        ("ug/m3", 0.2, 0.035, "If it is in mg/m3, write 35."),
        ("ppb", 1, 7000, "never be exceeded. Give it in ppb."),
        ("ppb", 1, -5, "always be exceeded. Give it in ppb."),
    ],
)
def test_a_summarys_concentration_is_checked(project, entry, key, units, scale, level, ending):
    (line,) = checked(project, units, scale, summaries={"mine": entry | {key: level}})
    assert line.startswith(f"warning: summaries.mine.{key}: {level} is far")
    assert line.endswith(ending)


@pytest.mark.parametrize(
    ("units", "scale", "levels"),
    [("ug/m3", 0.04, [9, 35]), ("ppb", 0.4, [70, 200]), ("ug/m3", 3, [5]), ("ppm", 0.001, [0.07])],
    ids=["clean place", "winter", "dirty place", "ppm"],
)
def test_a_real_standard_beyond_all_the_data_draws_no_warning(project, units, scale, levels):
    summaries = {"mine": {"statistic": "mean", "levels": levels}}
    assert not checked(project, units, scale, output={"thresholds": levels}, summaries=summaries)


def test_a_few_zero_readings_hide_no_slip(project):
    project.edit("paired.csv", lambda t: t.assign(Value=t["Value"].mask(t.index % 20 == 0, 0)))
    assert "(0 to " in checked(project, output={"thresholds": 0.07})[0]


def test_levels_of_days_above_are_counts(project):
    entry = {"statistic": "days_above", "above": 70, "levels": [0, 0.5, 4, 5, 70, -1]}
    lines = checked(project, summaries={"mine": entry})
    assert [line.split(": ")[2].split(" be ")[0] for line in lines] == [
        "5 will never",
        "70 will never",
        "-1 will always",
    ]
    assert "0 to 5 days" in lines[0]


def test_an_absurd_threshold_is_refused_with_its_mend(project):
    (line,) = checked(project, "ppm", 0.001, code=2, output={"thresholds": 70})
    assert line.startswith("error: output.thresholds: 70 is over 100 times")
    assert line.endswith("ppm), and must be in the results' units. If it is in ppb, write 0.07.")


def test_an_annual_run_is_judged_by_its_annual_values(tmp_path):
    downscale("simulate", "--kind=annual", "--output", tmp_path)
    result = downscale("check", tmp_path / "config.yaml", "--set", "output.thresholds=[0.07,70]")
    (line,) = about_levels(result)
    assert "0.07 is far below the annual values" in line


def test_each_species_is_judged_by_its_own_readings(tmp_path):
    shutil.copytree(ROOT / "sample_data" / "species", tmp_path, dirs_exist_ok=True)
    project = Project(tmp_path)
    project.edit(
        "stations.csv",
        lambda t: t.assign(Value=t["Value"].mask(t["Species"] == "EC", t["Value"] / 100)),
    )
    config = project.config(
        stations={"path": "stations.csv", "columns": {"species": "Species"}},
        model={"name": "multivariate", "species": {"PM25": "PM25", "EC": "EC"}},
        output={"thresholds": 35},
    )
    (line,) = about_levels(downscale("check", config))
    assert "35 is far above the readings of EC" in line
    assert "PM25" not in line
    assert "applies to every species" in line
