"""A run reads only the grid's new files, and gives what a run that reads them all would."""

import hashlib
import os

import pandas as pd
import pytest
from projects import DATES

from downscaler import file_cache
from downscaler.inputs.text import table
from downscaler.store import checksums

GRID = {"grid": {"path": "grid_*.csv"}}


@pytest.fixture
def opened(project, monkeypatch):
    """The days of the grid files that are parsed. The last day's file is still to come."""
    for date, rows in pd.read_csv(project.folder / "grid.csv").groupby("Date"):
        name = "later.csv" if date == DATES[-1] else f"grid_{date}.csv"
        rows.to_csv(project.folder / name, index=False)
    days, read = set(), table.read_batches

    def spy(head, *rest):
        days.update(date for date in DATES if date in head.path.name)
        return read(head, *rest)

    monkeypatch.setattr(file_cache, "SETTLED_SECONDS", 0)
    project.fit(**GRID)
    monkeypatch.setattr(table, "read_batches", spy)
    return days


def assert_as_if_fresh(project):
    project.fit("--output", project.folder / "fresh", **GRID)
    assert project.results() == project.results("fresh")


def test_only_the_first_file_and_the_new_one_are_read(project, opened, monkeypatch):
    (project.folder / "later.csv").rename(project.folder / f"grid_{DATES[-1]}.csv")
    summed, checksum = [], checksums.checksum
    monkeypatch.setattr(checksums, "checksum", lambda path: summed.append(path) or checksum(path))
    project.fit(**GRID)
    assert opened == {DATES[0], DATES[-1]}
    assert [path.name for path in summed] == [f"grid_{DATES[-1]}.csv"]
    assert project.record["days"]["fitted"] == 1
    second = project.folder / f"grid_{DATES[1]}.csv"
    digest = hashlib.sha256(second.read_bytes()).hexdigest()
    assert project.record["inputs"][str(second)] == f"sha256:{digest}"
    assert_as_if_fresh(project)


def test_an_edit_that_keeps_the_size_and_the_time_is_seen(project, opened):
    for path in (project.folder / f"grid_{DATES[1]}.csv", project.out / f"MCMC/{DATES[2]}.csv"):
        before, text = path.stat(), path.read_bytes()
        path.write_bytes(text[:-2] + (b"1\n" if text[-2:] != b"1\n" else b"2\n"))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    project.fit(**GRID)
    assert opened == set(DATES[:2])
    assert project.record["days"]["fitted"] == 2
    assert_as_if_fresh(project)


def test_another_order_of_the_first_file_s_cells_reads_them_all(project, opened):
    project.edit(f"grid_{DATES[0]}.csv", lambda rows: rows[::-1])
    project.fit(**GRID)
    assert_as_if_fresh(project)


def test_a_day_given_twice_is_still_refused(project, opened):
    (project.folder / "grid_copy.csv").write_bytes(
        (project.folder / f"grid_{DATES[2]}.csv").read_bytes()
    )
    assert f"a second value for {DATES[2]}" in project.fit(code=2, **GRID).stderr


@pytest.mark.parametrize("spoil", [lambda b: b[:50], lambda b: b[:600] + b"????" + b[604:]])
def test_a_damaged_cache_only_costs_time(project, opened, spoil):
    for path in (project.out / ".downscaler" / "cache").iterdir():
        path.write_bytes(spoil(path.read_bytes()))
    project.fit(**GRID)
    assert opened == set(DATES[:-1])
    assert_as_if_fresh(project)


def test_a_file_too_new_to_trust_is_read_again(project, opened, monkeypatch):
    monkeypatch.setattr(file_cache, "SETTLED_SECONDS", 1e6)
    project.fit(**GRID)
    assert opened == set(DATES[:-1])
    assert not list((project.out / ".downscaler" / "cache").glob("*.npz"))
