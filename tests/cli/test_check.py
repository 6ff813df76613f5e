import re

from projects import downscale


def test_check_reports_and_writes_nothing(project):
    project.edit(
        "stations.csv", lambda rows: rows.assign(Value=rows["Value"].mask(rows.index < 45, -9))
    )
    shown = " ".join(downscale("check", project.config()).stdout.split())
    assert "days: 5, from 2020-07-01 to 2020-07-05" in shown
    assert "60 places, 240 observations, 8 to 60 a day sparse days: 1," in shown
    assert "720 cells of 36 km, 30 columns by 24 rows" in shown
    assert "dropped from stations: 45 negative_value" in shown
    assert not project.out.exists()
    project.fit()
    size = project.stored_bytes()
    assert size < float(re.search(r"up to ([\d.]+) MB", shown)[1]) * 1e6 < 2 * size


def test_check_refuses_what_fit_would(project):
    result = downscale("check", project.config(), "--set", "grid.resolution_km=4", code=2)
    assert "grid.resolution_km is 4" in result.stderr
