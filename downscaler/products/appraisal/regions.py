"""The five regions of Guan et al.'s Figure 4, which are groups of US states."""

import numpy as np

from downscaler.inputs.places.boundaries import boundaries

REGIONS = {  # by state FIPS
    "Northeast": (9, 10, 11, 23, 24, 25, 33, 34, 36, 42, 44, 50, 51, 54),
    "Great Lakes": (17, 18, 26, 39, 55),
    "Atlantic": (12, 13, 37, 45),
    "South": (1, 5, 21, 22, 28, 29, 40, 47),
    "West": (4, 6, 32, 35, 41, 53),
}
_OFFSHORE_DEGREES = 0.05


def regions_of(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Each place's region, by its position in `REGIONS`; or -1."""
    import shapely

    states = boundaries("states")
    homes = {state: number for number, codes in enumerate(REGIONS.values()) for state in codes}
    numbers = np.array([homes.get(int(code), -1) for code in states])
    points = shapely.STRtree(shapely.points(longitude, latitude))
    shapes, regions = np.array(list(states.values())), np.full(len(latitude), -1)
    for state, point in (
        points.query(shapes, "dwithin", _OFFSHORE_DEGREES),
        points.query(shapes, "intersects"),
    ):
        regions[point] = numbers[state]
    return regions
