"""The HTML report."""

import pytest
from browsing import chromium, opened
from projects import DATES, ROOT, downscale

APPRAISALS = ("species_means", "species_bands", "species_variograms")


def figures(folder):
    return {path.stem for path in folder.glob("FIGURES/*.png")}


def test_the_verdict_leads_and_needs_no_inputs(project):
    project.edit("stations.csv", lambda rows: rows[rows["Date"] != DATES[1]])
    project.edit(
        "stations.csv", lambda rows: rows.assign(Value=rows["Value"].mask(rows.index == 0))
    )
    project.edit(
        "grid.csv", lambda rows: rows.assign(Value=rows["Value"].where(rows["Date"] != DATES[2], 0))
    )
    project.fit(code=3, model={"name": "linear", "transform": "log"})
    for name in ("stations.csv", "grid.csv"):
        (project.folder / name).unlink()
    downscale("report", project.out)
    top = (project.out / "report.html").read_text().split("<h2>")[0]
    for words in (
        "1 of 5 days failed",
        "1 no monitors",
        "1 from stations (missing value)",
        "R-hat",
    ):
        assert words in top
    assert figures(project.out) == {"maps", "traces", "diagnostics", "coefficients"}


@pytest.mark.slow_except("space_time-expected1")
@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ("spectral", {"slope"}),
        ("space_time", {"coefficients", "mean_bias"}),
        ("species", {"association", "correlation", "maps_3", *APPRAISALS}),
        ("fourth_highest", {"DesignValues", "coefficients"}),
        ("summaries", {"Summary_mean", "Summary_high_days"}),
        ("paired", {"maps"}),
        ("validate_folds", {"validation", "coverage"}),
        ("areas", {"maps", "Summary_mean_Areas"}),
        ("exposures", {"maps"}),
    ],
)
def test_each_kind_of_run_adds_its_own_figures(config, expected, tmp_path):
    short = ["--set=mcmc.draws=30", "--set=mcmc.burn=10", "--set=output.report=true"]
    downscale("fit", ROOT / f"configs/{config}.yaml", "--output", tmp_path, "--workers=1", *short)
    assert expected <= figures(tmp_path)
    with chromium() as browser, opened(browser, tmp_path) as report:
        assert report.tour()


@pytest.mark.slow
def test_a_comparison_shows_the_ranking(project):
    config = project.config(validation={"folds": 2}, output={"report": True})
    downscale("compare", config, "--models", "linear,evna")
    assert {"ranking", "validation"} <= figures(project.out)
    downscale("report", project.out / "models" / "evna")
    assert figures(project.out / "models" / "evna") == {"maps", "validation"}


@pytest.mark.slow
def test_a_new_run_removes_the_old_report_and_no_run_replaces_a_users(project):
    project.fit(output={"report": True})
    project.edit("stations.csv", lambda rows: rows[1:])
    project.fit()
    assert not (project.out / "report.html").exists() and not figures(project.out)
    (project.out / "report.html").write_text("mine")
    assert "did not write it" in downscale("report", project.out, code=2).output


def test_a_folder_with_no_finished_run_is_refused(project):
    assert "not a folder of downscaler's" in downscale("report", project.folder, code=2).output
    project.fit()
    (project.out / "run.json").unlink()
    assert "run it again first" in downscale("report", project.out, code=2).output
