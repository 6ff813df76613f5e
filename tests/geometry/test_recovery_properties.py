"""Any shuffled, rounded, rotated and clipped grid gives back its own rows and columns."""

import numpy as np
import pyproj
from hypothesis import given, settings
from hypothesis import strategies as st

from downscaler.geometry.recovery import recover_lattice


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    projection=st.sampled_from(["lcc +lat_1=33 +lat_2=45", "stere +lat_0=90", "merc"]),
    latitude=st.integers(20, 60),
    longitude=st.integers(-180, 180),
    shape=st.tuples(st.integers(6, 40), st.integers(6, 40)),
    cell_km=st.sampled_from([2, 4, 12, 36]),
    turn=st.integers(-180, 180),
    decimals=st.integers(3, 6),
    kept=st.floats(0.6, 1),
    seed=st.integers(0, 1000),
)
def test_cells_keep_their_neighbours_and_their_points(
    projection, latitude, longitude, shape, cell_km, turn, decimals, kept, seed
):
    rng = np.random.default_rng(seed)
    project = pyproj.Proj(f"+proj={projection} +lon_0={longitude} +R=6370000")

    def degrees(cells):
        z = 1000 * cell_km * (cells @ [1j, 1]) * np.exp(1j * np.radians(turn))
        z += complex(*project(longitude, latitude))
        return project(z.real, z.imag, inverse=True)[::-1]

    cells = np.argwhere(np.ones(shape))
    across = cells @ rng.normal(size=2)
    cells = rng.permutation(cells[across <= np.quantile(across, kept)])
    lattice = recover_lattice(*np.round(degrees(cells), decimals))

    # The numbering is right up to a quarter turn, which keeps every distance.
    recovered = np.column_stack([lattice.rows, lattice.columns])
    for anchor in range(5):
        np.testing.assert_array_equal(
            np.square(recovered - recovered[anchor]).sum(1), np.square(cells - cells[anchor]).sum(1)
        )
    points = degrees(cells + rng.uniform(-0.4, 0.4, cells.shape))
    np.testing.assert_array_equal(lattice.locate(*points), np.arange(len(cells)))
