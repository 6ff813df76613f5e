import datetime
import gzip
import pickle

import numpy as np
import pandas as pd
import pytest

from downscaler.errors import InputError
from downscaler.inputs.grids.grid import read_grid
from downscaler.inputs.grids.source import GridSource

HEADER = "date,lat,lon,cmaq\n"
DATES = tuple(datetime.date(2005, 5, day) for day in (20, 21, 23, 24))
CELLS = [(30 + row / 8, -90 + column / 8) for row in range(5) for column in range(7)]
VALUES = np.random.default_rng(0).uniform(0, 90, (len(DATES), len(CELLS))).astype(np.float32)
ROWS = [
    f"{date},{latitude},{longitude},{VALUES[day, cell]:.9g}\n"
    for day, date in enumerate(DATES)
    for cell, (latitude, longitude) in enumerate(CELLS)
]
BY_DAY = np.arange(len(ROWS))
ORDERS = {
    "by_day": BY_DAY,
    "backwards": BY_DAY[::-1],
    "by_cell": BY_DAY.reshape(VALUES.shape).T.ravel(),
    "shuffled": np.random.default_rng(1).permutation(BY_DAY),
    "shuffled_within_days": np.random.default_rng(2)
    .permuted(BY_DAY.reshape(VALUES.shape), axis=1)
    .ravel(),
}


@pytest.fixture(params=[(60, 1), (400, 50), (1 << 20, 1 << 20)], ids=["tiny", "small", "whole"])
def read(request, monkeypatch, write, tmp_path):
    block, pending = request.param
    monkeypatch.setattr("downscaler.inputs.text.parsing.BLOCK_CHARACTERS", block)
    monkeypatch.setattr("downscaler.inputs.grids.builder.PENDING_ROWS", pending)

    def read(*files):
        texts = [(HEADER + "".join(rows)).encode() for rows in files]
        paths = [
            write(gzip.compress(text) if at % 2 else text, f"part{at}")
            for at, text in enumerate(texts)
        ]
        return read_grid(GridSource(path=paths), tmp_path)

    return read


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
@pytest.mark.parametrize("files", [1, 3])
def test_rows_come_in_any_order(read, order, files):
    store = read(*([ROWS[at] for at in rows] for rows in np.array_split(order, files)))
    cells = list(dict.fromkeys(order % len(CELLS)))
    assert store.dates == DATES
    assert len(store.files) == files
    assert list(zip(store.latitude, store.longitude, strict=True)) == [CELLS[at] for at in cells]
    fields = np.array([store.field(date) for date in DATES])
    np.testing.assert_array_equal(fields, VALUES[:, cells], strict=True)


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
@pytest.mark.parametrize("at", [1, 60, len(ROWS)])
def test_a_repeat_names_its_line(read, order, at):
    rows = [ROWS[row] for row in order]
    rows.insert(at, rows[0])
    with pytest.raises(
        InputError, match=f"part0, line {at + 2}: a second value for {rows[0][:10]}"
    ):
        read(rows)


def test_a_repeat_in_another_file_and_longitude_convention_is_seen(read):
    with pytest.raises(InputError, match="part1, line 2: a second value"):
        read(ROWS, ["2005-05-21,30,270,1\n"])


@pytest.mark.parametrize("order", ORDERS.values(), ids=ORDERS)
@pytest.mark.parametrize("absent", [0, 50, len(ROWS) - 1])
def test_an_absent_row_names_its_date_and_cell(read, order, absent):
    date, latitude, longitude, _ = ROWS[absent].split(",")
    place = f"no value for {date} at latitude {latitude}, longitude {longitude}. .* 1 of the 35"
    with pytest.raises(InputError, match=place):
        read([ROWS[row] for row in order if row != absent])


@pytest.mark.parametrize(
    ("value", "problem"),
    [
        ("", "missing"),
        ("NaN", "missing"),
        ("-0.5", "negative"),
        ("inf", "not a finite"),
        ("1e39", "too large"),
        ("9.96921e36", "too large"),
        ("*****", "not a number"),
    ],
)
def test_an_unusable_value_names_its_line(read, value, problem):
    rows = [*ROWS[:35], f"2005-05-21,30,-90,{value}\n", *ROWS[36:]]
    with pytest.raises(InputError, match=rf"part0, line 37\b.*{problem}"):
        read(rows)


def test_a_pickled_store_reads_the_same_values(read):
    store = pickle.loads(pickle.dumps(read(ROWS)))
    np.testing.assert_array_equal([store.field(date) for date in DATES], VALUES)


@pytest.mark.parametrize(
    ("name", "days"), [("ozone_east_2005/CMAQ.csv", 1), ("pm25_atlanta_2004/cmaq.csv", 30)]
)
def test_real_grids_need_only_a_path(real_data, tmp_path, name, days):
    store = read_grid(GridSource(path=real_data / name), tmp_path)
    rows = pd.read_csv(real_data / name).rename(columns=str.lower)
    by_cell = rows.pivot(index=["latitude", "longitude"], columns="date", values=rows.columns[3])
    cells = list(zip(store.latitude, store.longitude, strict=True))
    expected = by_cell.loc[cells].to_numpy(np.float32).T
    assert len(store.dates) == days
    np.testing.assert_array_equal([store.field(date) for date in store.dates], expected)
