import csv
import datetime
import io

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from downscaler.config.loading import load_config
from downscaler.errors import InputError
from downscaler.inputs.grids.grid import read_grid
from downscaler.inputs.grids.source import GridSource
from downscaler.inputs.monitors.source import StationSource
from downscaler.inputs.monitors.stations import read_stations
from downscaler.inputs.places.locations import read_locations
from downscaler.inputs.places.paired_locations import read_paired_locations
from downscaler.inputs.text.sources import TableSource
from downscaler.inputs.text.table import Table

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)

ROWS = st.lists(
    st.tuples(
        st.dates(datetime.date(2000, 1, 13), datetime.date(2030, 1, 1)).filter(
            lambda d: d.day > 12
        ),
        st.integers(-89_000, 89_000).map(lambda n: n / 1000),
        st.integers(-179_000, 179_000).map(lambda n: n / 1000),
        st.integers(0, 200_000).map(lambda n: n / 1000),
        st.sampled_from(["007", "Doña", "a,b", "a;b", "€5", 'a"b']),
    ),
    min_size=2,
    max_size=6,
)
DATES = ["{:%Y-%m-%d}", "{0.month}/{0.day}/{0.year}", "{:%d.%m.%Y}", "{:%Y-%m-%d}T00:00:00Z"]


@st.composite
def saved_tables(draw):
    rows, delimiter = draw(ROWS), draw(st.sampled_from(",;\t |"))
    mark = draw(st.sampled_from(".,")) if delimiter in ";\t" else "."
    date, east = draw(st.sampled_from(DATES)), draw(st.booleans())
    order = draw(st.permutations(range(5)))
    case = draw(st.sampled_from([str.upper, str.lower, str.title]))
    table = [[case(name) for name in ("date", "lat", "lon", "conc", "name")]]
    for day, latitude, longitude, value, name in rows:
        numbers = (latitude, longitude % 360 if east else longitude, value)
        table.append([date.format(day), *(f"{x:.3f}".replace(".", mark) for x in numbers), name])
    end, text = draw(st.sampled_from(["\n", "\r\n", "\r", "\n\n"])), io.StringIO()
    text.write(draw(st.sampled_from(["", f"Ozone report{end}", f"Made 2020, v 2{end}{end}"])))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    if delimiter == " " or mark == ",":
        table = [[*row[:4], row[4].replace(",", "").replace(";", "")] for row in table]
    writer = csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=quoting)
    writer.writerows([row[at] for at in order] for row in table)
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    return rows, [row[4] for row in table[1:]], text.getvalue().encode(encoding)


@seeded
@given(saved_tables())
def test_any_mix_of_habits_gives_the_rows_that_were_saved(write, saved):
    rows, names, content = saved
    path = write(content)
    table = read_stations(StationSource(path=path)).table
    parsed = table[["latitude", "longitude", "value"]].to_numpy().tolist()
    assert parsed == [list(row[1:4]) for row in rows]
    assert table["date"].dt.date.tolist() == [row[0] for row in rows]
    assert read_locations(TableSource(path=path), ["Name"]).labels["Name"].tolist() == names


@seeded
@given(saved_tables(), st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(write, saved, data):
    rows, _, content = saved
    at = data.draw(st.integers(0, len(content)))
    damaged = content[:at] + data.draw(st.binary(max_size=3)) + content[at + 2 :]
    try:
        assert read_stations(StationSource(path=write(damaged))).rows_read <= len(rows) + 1
    except InputError as error:
        assert "table.csv" in str(error)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("date;lat;lon;o3\n2016-07-15;33,5;-86,5;1.234", "has a point"),
        ("date;lat;lon;o3\n2016-07-15;33.5;-86.5;1,234", "decimals or thousands"),
        ("date,lat,lon,o3\n42566,33,-86,1", "spreadsheet's day number"),
        ("date,lat,lon,o3\n01.02.2016,33,-86,1", "more than one order"),
        (
            "date,lat,lon,o3\n2016-07-15 1:00,33,-86,1\n2016-07-15 2:00,33,-86,2",
            "several times on one day",
        ),
        ("date,lat,lon,o3\nNA,NA,NA,NA\n2016-07-15,33,-86,1", "line 2.*no numbers"),
        ("2016-07-15,33,-86,1\ndate,lat,lon,o3\n2016-07-15,33,-86,1", "line 1: this is a row"),
    ],
)
def test_text_with_two_readings_is_refused(write, text, problem):
    with pytest.raises(InputError, match=problem):
        read_stations(StationSource(path=write(text)))


@pytest.mark.parametrize(
    ("name", "units"),
    [("Ozone (ppb)", "ppb"), ("o3_ppm", "ppm"), ("PM2.5 (µg/m³)", "ug/m3"), ("Conc", None)],
)
def test_units_in_the_header(write, name, units):
    path = write(f"date,lat,lon,{name}\n-,deg,deg,-\n2016-07-15,33,-86,1")
    assert read_stations(StationSource(path=path)).units == units


def test_the_epa_downscaler_grid_is_a_plain_table(write, tmp_path):
    rows = "".join(f"12US1,{at},1,-8{at},33,2016-07-15,4{at}\n" for at in (1, 2))
    (tmp_path / "store").mkdir()
    path = write("Domain,Col,Row,Lon,Lat,Date,Conc\n" + rows)
    assert read_grid(GridSource(path=path), tmp_path / "store").longitude.tolist() == [-81, -82]


PLACES = (
    "id,lat,lon,Zip,height,date,cmaq\n007,33,-86,01234,1.5,2016-07-15,4\n,34,-87,NA,,2016-07-15,5\n"
)


def test_ids_and_labels_stay_text(write):
    source = TableSource(path=write(PLACES), columns={"site": "id", "model": "cmaq"})
    for locations in (read_locations(source, ["Zip"]), read_paired_locations(source, ["Zip"])[0]):
        labels = [(name, texts.tolist()) for name, texts in locations.labels.items()]
        assert labels == [("Site", ["007", ""]), ("Zip", ["01234", "NA"])]


@pytest.mark.parametrize(("label", "problem"), [("x", "no column named"), ("date", "already has")])
def test_an_unusable_label_is_refused(write, label, problem):
    with pytest.raises(InputError, match=problem):
        read_locations(TableSource(path=write(PLACES)), [label])


def test_an_extra_column_gives_numbers(write):
    source = TableSource(path=write(PLACES))
    table = Table(source.files("x"), source, ("latitude", "longitude"), "x", extra=["height"])
    np.testing.assert_array_equal(next(table.batches()).numbers("height"), [1.5, np.nan])


def test_a_code_page_is_declared_or_warned_of(write, caplog):
    path = write("name,lat,lon\nПли,55,73\n".encode("cp1251"))
    assert (
        read_locations(TableSource(path=path, encoding="cp1251"), ["name"]).labels["name"] == "Пли"
    )
    assert not caplog.text
    read_locations(TableSource(path=path), ["name"])
    assert "prediction.encoding" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_config_from_a_web_page_in_any_encoding(write, encoding):
    text = "stations:\r\n\xa0\xa0path:\xa0Doña.csv\r\ngrid: {path: g.csv}\r\n"
    assert load_config(write(text.encode(encoding), "c.yaml")).stations.path[0].name == "Doña.csv"
