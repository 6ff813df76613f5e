"""What the page shows, against the run's CSVs."""

import json

import numpy as np
import pandas as pd
import pytest
from browsing import chromium, numbers, opened
from matplotlib import colormaps
from projects import DATES, downscale

from downscaler.reporting.explorer import budget

HOSTILE = "=</script><img src=x onerror=alert(1)>$$\\frac$$"
OUTPUT = {"report": True, "thresholds": 55}
OZONE = {"path": "stations.csv", "units": "ppb"}
ROUNDING = 0.0501


@pytest.fixture
def browser():
    with chromium() as browser:
        yield browser


def day(project, number):
    return project.read(f"RESULTS/Predictions_{DATES[number]}.csv")


def row_at(table, name):
    north, west = numbers(name)
    apart = np.hypot(table["Latitude"] - north, table["Longitude"] + west)
    assert apart.min() < 1e-3
    return table.loc[apart.idxmin()]


def assert_coloured(report, value, *where):
    low, *_, high = numbers(report.page.inner_text("#legend .ticks"))
    expected = colormaps["viridis"]((value - low) / (high - low), bytes=True)[:3]
    assert report.colour_at(*where) == pytest.approx(expected, abs=8)


def test_a_county_is_found_pointed_at_and_followed_through_the_days(project, browser):
    output = OUTPUT | {"quantiles": [0.025, 0.975], "pollutant": "ozone"}
    project.fit(stations=OZONE, prediction={"locations": "counties"}, output=output)
    days = pd.concat(day(project, k).assign(day=k) for k in range(5))
    days.index = days["County Name"] + ", " + days["County State"]
    with opened(browser, project.out) as report:
        page, whole = report.page, report.width_km
        page.mouse.move(*report.spot())
        page.mouse.wheel(0, -300)
        page.wait_for_timeout(200)
        assert report.width_km < 0.8 * whole

        report.go_to_date(0)
        page.click("#next")
        assert report.settled().page.inner_text("#date") == DATES[1]
        tip = report.point(0.3, 0.6)
        row = days[days["day"] == 1].loc[tip["name"]]
        for title, columns in {
            "Prediction": ["Prediction"],
            "Uncertainty (sd)": ["Uncertainty"],
            "95% interval": ["Quantile_0.025", "Quantile_0.975"],
        }.items():
            assert numbers(tip[title]) == pytest.approx(list(row[columns]), abs=ROUNDING)
            assert tip[title].endswith(" ppb")
        chance = np.clip(round(100 * row["Exceedance_55"]), 1, 99)
        assert numbers(tip["Chance of exceeding 55"]) == [chance]
        page.mouse.click(*report.spot(0.3, 0.6))
        assert report.settled().read("#facts") == tip

        laurens = days.loc[name := "Laurens County, Georgia"]
        page.uncheck("#monitors")
        assert report.find("laurens georgia").point()["name"] == name
        assert report.drawn("predicted", "y") == pytest.approx(
            list(laurens["Prediction"]), abs=ROUNDING
        )
        assert report.drawn("bars", "high") == pytest.approx(
            list(laurens["Quantile_0.975"]), abs=ROUNDING
        )
        assert report.drawn("levels", "y") == [55, 70]
        assert_coloured(report, value := laurens["Prediction"].iloc[1])
        page.check("#aqi")
        classes = [(0, 228, 0), (255, 255, 0), (255, 126, 0)]
        assert (
            tuple(report.settled().colour_at())
            == classes[sum(round(value, 1) >= np.array([55, 71]))]
        )

        page.fill("#search", "")
        assert report.column("Place")[0] == days[days["day"] == 1]["Prediction"].idxmax()
        page.click("#heads >> text=Uncertainty")
        page.click("#heads >> text=Uncertainty")
        least = days[days["day"] == 1]["Uncertainty"].nsmallest(100)
        assert list(map(float, report.column("Uncertainty"))) == pytest.approx(
            list(least), abs=ROUNDING
        )


def test_a_grid_is_worked_from_the_keyboard_and_a_suspect_is_explained(project, browser):
    project.edit(
        "stations.csv", lambda rows: rows.assign(Value=rows["Value"].mask(rows.index == 7, 250))
    )
    project.fit(stations=OZONE, output=OUTPUT | {"pollutant": "ozone"})
    grid = pd.read_csv(project.folder / "grid.csv").query("Date == @DATES[0]")
    stations = pd.read_csv(project.folder / "stations.csv")
    with opened(browser, project.out) as report:
        page = report.page
        page.press("#day", "Home")
        report.settled().page.press("#next", "Tab")
        for key in ("+", "+", "ArrowUp"):
            page.keyboard.press(key)
        before = report.read("#tip")
        for key in ("ArrowUp", "ArrowUp", "ArrowRight", "ArrowRight", "Enter"):
            page.keyboard.press(key)
        tip = report.settled().read("#facts")
        assert np.sign(np.subtract(numbers(tip["name"]), numbers(before["name"]))).tolist() == [
            1,
            -1,
        ]
        value, model = (
            row_at(day(project, 0), tip["name"])["Prediction"],
            row_at(grid, tip["name"])["Value"],
        )
        assert numbers(tip["Prediction"]) == pytest.approx([value], abs=ROUNDING)
        assert numbers(tip["CMAQ"]) == pytest.approx([model], abs=0.07)
        assert numbers(tip["Prediction less CMAQ"]) == pytest.approx([value - model], abs=0.12)
        assert_coloured(report.find(tip["name"]), value)

        page.click("#whole")
        (x,), (y,) = (report.drawn("suspects", axis) for axis in "xy")
        ends = page.evaluate(
            "['x_range', 'y_range'].map((k) => Bokeh.documents[0].get_model_by_name('map')[k])"
            ".map((one) => [one.start, one.end])"
        )
        page.mouse.click(*report.spot(np.interp(x, ends[0], [0, 1]), np.interp(y, ends[1], [1, 0])))
        text = report.settled().page.inner_text("#facts")
        assert row_at(stations[:60], text.splitlines()[1]).name == 7
        assert project.read("suspects.csv")["reason"][0] in text
        assert "stations.csv, line 9" in text
        readings = stations["Value"][stations["Site"] == stations["Site"][7]]
        assert report.drawn("observed", "y") == pytest.approx(list(readings), abs=ROUNDING)


@pytest.mark.slow
@pytest.mark.parametrize("point", ["mean", "median"])
@pytest.mark.parametrize("transform", ["none", "sqrt", "log"])
def test_the_interval_from_a_mean_and_sd_is_near_the_model_s(transform, point, project, browser):
    project.edit("stations.csv", lambda rows: rows.assign(Value=(rows["Value"] / 25) ** 3))
    model = {"name": "kriging", "transform": transform}
    project.fit(model=model, output={"report": True, "point": point, "quantiles": [0.025, 0.975]})
    exact = day(project, 0)
    project.fit("--overwrite", model=model, output={"report": True, "point": point})
    with opened(browser, project.out) as report:
        report.go_to_date(0)
        rows = pd.DataFrame(row_at(exact, name) for name in report.column("Place"))
        shown = np.array(list(map(numbers, report.column("95% interval, about"))))
    off = abs(rows.filter(like="Quantile") - shown).div(rows["Uncertainty"], axis=0).to_numpy()
    assert np.median(off) < 0.05
    assert off.max() < 0.3  # at a sharp peak, where the draws' means are skewed


@pytest.mark.slow
def test_a_user_s_polygons_are_tapped_on_a_phone_and_their_names_stay_text(project, browser):
    def square(west, south, east, north):
        return [[west, south], [east, south], [east, north], [west, north], [west, south]]

    shapes = {
        HOSTILE: [square(-88, 32, -82, 37), square(-86, 34, -84, 35)],
        "0 hole": [square(-86, 34, -84, 35)],
    }
    features = [
        {
            "type": "Feature",
            "properties": {"id": name},
            "geometry": {"type": "Polygon", "coordinates": rings},
        }
        for name, rings in shapes.items()
    ]
    (project.folder / "a.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    project.fit(
        prediction={"locations": "file", "path": "neighbourhoods.csv"},
        areas={"polygons": {"path": "a.geojson", "id": "id"}},
        summaries={"mean": {"statistic": "mean", "period": "run", "levels": 50}},
        output=OUTPUT,
    )
    daily, summary = (project.read(f"RESULTS/{name}Areas.csv") for name in ("", "Summary_mean_"))
    phone = {"viewport": {"width": 375, "height": 700}, "has_touch": True, "is_mobile": True}
    with opened(browser, project.out, **phone) as report:
        page = report.go_to_date(0).page
        page.uncheck("#monitors")
        for where, name in (((0.5, 0.5), "0 hole"), ((0.5, 0.25), HOSTILE)):
            page.touchscreen.tap(*report.settled().spot(*where))
            assert (tip := report.settled().read("#tip"))["name"] == name
        row = daily.iloc[1]
        assert numbers(tip["People"]) == [row["Weight"]]
        assert numbers(tip["People above 55"]) == [round(row["Weight_Above_55"])]
        assert_coloured(report, row["Prediction"], 0.5, 0.25)

        facts = report.select("#sheet", "Summary: mean, by area").read("#facts")
        assert facts["name"] == HOSTILE
        second = summary.iloc[1]
        assert numbers(facts["95% interval"]) == pytest.approx(
            [second["Lower"], second["Upper"]], abs=ROUNDING
        )
        people = numbers(facts["People × chance of exceeding 50"])
        assert people == pytest.approx([row["Weight"] * second["Exceedance_50"]], abs=1)
        assert page.evaluate("document.documentElement.scrollWidth") <= 375


@pytest.mark.slow
def test_a_species_name_stays_text_and_held_out_values_are_the_validation_s(project, browser):
    project.edit("stations.csv", lambda rows: rows.assign(Species=HOSTILE))
    model = {"name": "multivariate", "spatial": False, "species": {HOSTILE: "Value"}}
    stations = {"path": "stations.csv", "columns": {"species": "Species"}}
    project.fit(model=model, stations=stations, validation={"folds": 2}, output={"report": True})
    assert "<img src=x" not in (project.out / "report.html").read_text()
    results = project.read("VALIDATION/ValidationResults.csv").query("Date == @DATES[0]")
    readings = pd.read_csv(project.folder / "stations.csv").query("Date == @DATES[0]")
    with opened(browser, project.out) as report:
        assert report.page.locator("#sheet option").first.inner_text().startswith(HOSTILE)
        report.go_to_date(0)
        shown = dict(zip(report.column("Place"), report.column("Prediction"), strict=True))
        assert len(shown) == len(results)
        for name, text in shown.items():
            predicted = row_at(readings, name)["Value"] + row_at(results, name)["Bias"]
            assert float(text) == pytest.approx(predicted, abs=ROUNDING)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "words"), [(5000, "cells shows its middle one."), (700, "of the 5 dates")]
)
def test_a_map_that_is_thinned_says_so_and_stays_true(size, words, project, browser, monkeypatch):
    project.fit()
    monkeypatch.setattr(budget, "BUDGET_BYTES", size)
    downscale("report", project.out)
    with opened(browser, project.out) as report:
        assert words in report.page.inner_text("#note")
        tip = report.go_to_date(0).point(0.4, 0.3)
        value = row_at(day(project, 0), tip["name"])["Prediction"]
        assert numbers(tip["Prediction"]) == pytest.approx([value], abs=ROUNDING)
