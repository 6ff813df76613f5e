import errno
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from downscaler.errors import InputError
from downscaler.inputs.grids.builder import Origin, StoreBuilder

CELLS = 20_000
LATITUDE, LONGITUDE = np.linspace(25, 50, CELLS), np.linspace(-120, -70, CELLS)
ORIGIN = Origin(Path("model.nc"))


def add(builder, rows, value=1.0):
    days, cells = np.divmod(rows, CELLS)
    dates = np.datetime64("2016-01-01") + days
    builder.add(dates, LATITUDE[cells], LONGITUDE[cells], np.full(len(rows), value), ORIGIN)


def test_a_source_without_lines_is_named_by_date_and_cell(tmp_path):
    with pytest.raises(InputError, match=r"model\.nc: the value for 2016-01-01 at latitude 25\.0"):
        add(StoreBuilder(tmp_path), np.arange(CELLS), -1.0)


@pytest.mark.parametrize("by_cell", [False, True])
def test_memory_does_not_grow_with_the_days(tmp_path, monkeypatch, by_cell):
    monkeypatch.setattr("downscaler.inputs.grids.builder.PENDING_ROWS", 3 * CELLS)

    def peak_bytes(days):
        rows = np.arange(days * CELLS).reshape(days, CELLS)
        parts = np.split((rows.T if by_cell else rows).ravel(), days)
        tracemalloc.start()
        try:
            builder = StoreBuilder(tmp_path)
            for batch in parts:
                add(builder, batch)
            assert len(builder.finish([]).dates) == days
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # Holding the values of 54 more days would more than double the peak.
    assert peak_bytes(60) < 1.25 * peak_bytes(6)


def test_a_failed_write_is_an_os_error(tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (CELLS, limits[1]))
    try:
        with pytest.raises(OSError) as caught:
            add(StoreBuilder(tmp_path), np.arange(CELLS))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert caught.value.errno == errno.EFBIG
