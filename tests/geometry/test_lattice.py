"""A lattice built on a given chart."""

import numpy as np
import pytest

from downscaler.geometry.lattice import Lattice, LatticeError


def folding_chart(latitude, longitude):
    """One-degree cells from (0, 0), repeated every ten degrees."""
    return (latitude + 5) % 10 - 5, (longitude + 5) % 10 - 5


def lattice_of(rows, columns):
    rows, columns = np.array(rows), np.array(columns)
    return Lattice(rows.astype(float), columns.astype(float), rows, columns, folding_chart)


def test_index_holds_cell_numbers_in_the_callers_order():
    lattice = lattice_of([1, 0, 0], [0, 1, 0])
    assert lattice.shape == (2, 2)
    assert lattice.index.dtype == np.int32
    assert lattice.index.tolist() == [[2, 1], [0, -1]]
    assert lattice.resolution_km == pytest.approx(111.18, abs=0.01)


def test_inside_means_inside_a_cell():
    lattice = lattice_of([1, 0, 0], [0, 1, 0])
    cells = lattice.locate([1.49, 1.51, 1, -0.49, -0.51], [0, 0, 1, 1.49, 0])
    assert cells.tolist() == [0, -1, -1, 1, -1]


def test_a_chart_that_folds_does_not_alias():
    assert lattice_of([1, 0, 0], [0, 1, 0]).locate([0, 10, 0], [0, 0, 20]).tolist() == [2, -1, -1]


def test_what_is_no_place_is_outside():
    lattice = lattice_of([1, 0, 0], [0, 1, 0])
    assert lattice.locate([np.nan, 0, 180], [0, np.inf, 180]).tolist() == [-1, -1, -1]
    assert lattice.locate([], []).shape == (0,)


def test_two_centroids_in_one_cell_are_refused():
    with pytest.raises(LatticeError, match="latitude 0, longitude 1 fall in one cell"):
        lattice_of([0, 0, 0], [0, 1, 1])
