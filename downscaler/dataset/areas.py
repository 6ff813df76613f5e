"""The `areas` section, applied: which locations are in which area, and with what weight."""

import logging
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from downscaler.dataset.sections import CENSUS, AreasSection, Prediction
from downscaler.errors import InputError
from downscaler.inputs.places.attributes import Attributes
from downscaler.inputs.places.census import DIGITS
from downscaler.inputs.places.locations import Locations
from downscaler.inputs.places.namesakes import CODE_HEADERS, without_namesakes
from downscaler.inputs.places.polygons import Polygons, read_polygons
from downscaler.inputs.text.sources import Layout
from downscaler.run_log import RunLogger
from downscaler.settings import listing, quoted

log = RunLogger(__name__)

_BY_CODE = ("state", "county", "tract")
_POPULATION = ("population", "pop", "pop20", "pop10")
_CENSUS_PLACES = {"latitude": "INTPTLAT", "longitude": "INTPTLONG"}


@dataclass(frozen=True, eq=False)
class AreaSet:
    """`members` is areas by locations, with a 1 for each that is in it. Names are sorted."""

    names: np.ndarray
    members: sparse.csr_array
    weights: np.ndarray
    polygons: Polygons | None = None


def find_areas(
    section: AreasSection, prediction: Prediction, where: Locations, fips: np.ndarray | None
) -> AreaSet:
    count, columns, polygons = len(where.latitude), _attributes(prediction, where), None
    if section.polygons:
        polygons = read_polygons(section.polygons)
        codes, names = pd.factorize(polygons.names, sort=True)
        shapes, points = polygons.holding(where.latitude, where.longitude)
        areas = codes[shapes]
    else:
        labels = _labels(section.by or "", prediction, columns, where, fips)
        points = np.flatnonzero(labels != "")
        areas, names = pd.factorize(labels[points], sort=True)
    members = sparse.csr_array((np.ones(len(points)), (areas, points)), (len(names), count))
    members.data[:] = 1  # for a point in two shapes of one name
    if not len(names):
        raise InputError(f"areas.by: no location has a {section.by}. Name another column.")
    if lost := count - len(np.unique(points)):
        level = logging.INFO if polygons and lost < count else logging.WARNING
        log.log(level, f"{lost:,} of {count:,} locations are in no area")
    return AreaSet(np.asarray(names, object), members, _weights(section, columns, count), polygons)


def _attributes(prediction: Prediction, where: Locations) -> Attributes:
    if prediction.locations == "file":
        return Attributes(where.files, prediction.source)
    if prediction.locations == "counties" and not prediction.path:  # which have only their codes
        return Attributes([], Layout())
    columns = Attributes(where.files, Layout())
    names = {role: columns.find([name, role]) for role, name in _CENSUS_PLACES.items()}
    return Attributes(columns.files, Layout(columns=names)) if columns.files else columns


def _labels(
    by: str, prediction: Prediction, columns: Attributes, where: Locations, fips: np.ndarray | None
) -> np.ndarray:
    kind = by.lower() if by.lower() in _BY_CODE else None
    if (header := columns.find([by])) and not (kind and prediction.locations in CENSUS):
        return without_namesakes(header, columns, where, fips)
    if kind and fips is None and (header := columns.find(CODE_HEADERS)):
        fips = columns.codes(header, kind)
    if kind and fips is not None:
        if len(fips[0]) < DIGITS[kind]:
            raise InputError(f"areas.by: a {kind} needs locations: tracts or block_groups.")
        return np.array([code[: DIGITS[kind]] for code in fips], dtype=object)
    if not columns.files:
        raise InputError(
            f"areas.by: locations: {prediction.locations} have no {quoted(by)}. Give "
            "areas.polygons, or predict at block_groups, tracts or a file."
        )
    raise InputError(
        f"areas.by: {columns.files[0]} has no column {quoted(by)}{', FIPS or GEOID' * bool(kind)}. "
        f"Its header has: {listing(columns.headers)}."
    )


def _weights(section: AreasSection, columns: Attributes, count: int) -> np.ndarray:
    name = section.weights or "population"
    if name.lower() == "equal":
        return np.ones(count)
    if header := columns.find(_POPULATION if name.lower() == "population" else [name]):
        return columns.weights(header)
    if section.weights:
        where = columns.files[0] if columns.files else "the locations"
        raise InputError(
            f"areas.weights: there is no column {quoted(name)} in {where}. Set it to equal, or "
            "predict at block_groups, tracts or a file that has the column."
        )
    log.info("areas: the locations have no population, so each has the same weight")
    return np.ones(count)


def warn_of_lost_points(areas: AreaSet, inside: np.ndarray) -> None:
    """`inside` is whether each location is in the grid."""
    points, used = areas.members.sum(axis=1), areas.members @ inside
    weight, kept = areas.members @ areas.weights, areas.members @ (areas.weights * inside)
    for which, outcome in (
        (points == 0, "hold no location, and get NaN. Predict at finer locations"),
        ((used > 0) & (kept == 0), "have no weight, and get NaN"),
        ((points > 0) & (used == 0), "lie wholly outside the grid, and get NaN"),
    ):
        if which.any():
            first = areas.names[which][0]
            log.warning(f"{which.sum():,} area(s), the first being {first}, {outcome}")
    if len(partial := np.flatnonzero((kept > 0) & (used < points))):
        worst = partial[np.argmin(kept[partial] / weight[partial])]
        log.warning(
            f"{len(partial):,} area(s) lie partly outside the grid, and stand on the Points and "
            f"Weight within it. The worst is {areas.names[worst]}, with "
            f"{kept[worst] / weight[worst]:.1%} of its weight"
        )
