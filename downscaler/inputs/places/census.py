"""The Census Bureau's Gazetteer and centers-of-population files."""

from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow.compute as pc

from downscaler.errors import InputError
from downscaler.inputs.places.states import STATES
from downscaler.inputs.text.batch import Batch
from downscaler.inputs.text.headers import plain
from downscaler.inputs.text.parsing import read_batches
from downscaler.inputs.text.roles import Columns
from downscaler.inputs.text.sniffing import Head, sniff
from downscaler.inputs.text.sources import Layout

KEY = "prediction"

Area = Literal["county", "tract", "block group"]

_GAZETTEER = {"latitude": "INTPTLAT", "longitude": "INTPTLONG", "geoid": "GEOID"}
_CENTERS = {
    "latitude": "LATITUDE",
    "longitude": "LONGITUDE",
    "state": "STATEFP",
    "county": "COUNTYFP",
}
_HEADERS = {
    "county": (_GAZETTEER | {"name": "NAME"}, _CENTERS | {"name": "COUNAME"}),
    "tract": (_GAZETTEER, _CENTERS | {"tract": "TRACTCE"}),
    "block group": (_GAZETTEER, _CENTERS | {"tract": "TRACTCE", "group": "BLKGRPCE"}),
}
DIGITS = {"state": 2, "county": 5, "tract": 11, "block group": 12}
PART_DIGITS = {"state": 2, "county": 3, "tract": 6, "group": 1}


def read_census(path: Path, area: Area) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Latitude, longitude and output labels of each county, tract or block group in the file."""
    if not path.is_file():
        raise InputError(f"{KEY}.path: {path} is not a file. Name one Census {area} file.")
    head = sniff(path, Layout())
    batches = list(read_batches(head, _columns(head, area), KEY))
    if not batches:
        raise InputError(f"{path} has no rows below its header. Check {KEY}.path.")
    latitude, longitude = np.hstack([batch.coordinates() for batch in batches])
    fips = np.concatenate([_fips(batch, area) for batch in batches])
    _check_distinct(fips, np.concatenate([batch.lines for batch in batches]), path, area)
    labels = {"FIPS": fips}
    if area == "county":
        labels["County State"] = np.array([STATES[code[:2]] for code in fips], dtype=object)
        labels["County Name"] = np.concatenate([batch.labels("name") for batch in batches])
    return latitude, longitude, labels


def _columns(head: Head, area: Area) -> Columns:
    names = head.header.get(head.header_lines, [])
    spellings = [plain(name).upper() for name in names]
    # Tracts have no names. County subdivisions do, and their codes would pass for tracts'.
    if area == "county" or "NAME" not in spellings:
        for header in _HEADERS[area]:
            if all(spellings.count(name) == 1 for name in header.values()):
                positions = {role: spellings.index(name) for role, name in header.items()}
                return Columns(len(names), positions, names)
    gazetteer, centers = (", ".join(header.values()) for header in _HEADERS[area])
    raise InputError(
        f"{head.path} is not a Census {area} file. Set {KEY}.path to a {area} file of the "
        f"Gazetteer ({gazetteer}) or of the centers of population ({centers}), "
        f"or change {KEY}.locations."
    )


def _fips(batch: Batch, area: Area) -> np.ndarray:
    if "geoid" in batch.fields:
        parts = {"geoid": (DIGITS[area] - 1, DIGITS[area])}
    else:
        parts = {role: (1, most) for role, most in PART_DIGITS.items() if role in batch.fields}
    problem = f"is not the code of a {area}. Set {KEY}.path to a Census {area} file."
    padded = []
    for role, (least, most) in parts.items():
        text = pc.utf8_trim_whitespace(batch.fields[role])
        valid = pc.match_substring_regex(text, f"^[0-9]{{{least},{most}}}$")
        batch.refuse(~valid.to_numpy(zero_copy_only=False), role, problem)
        # Spreadsheets drop leading zeros.
        padded.append(pc.utf8_lpad(text, most, "0"))
    codes = pc.binary_join_element_wise(*padded, "").to_pylist()
    batch.refuse(np.array([code[:2] not in STATES for code in codes]), next(iter(parts)), problem)
    return np.array(codes, dtype=object)


def _check_distinct(fips: np.ndarray, lines: np.ndarray, path: Path, area: Area) -> None:
    first: dict[str, int] = {}
    for code, line in zip(fips, lines.tolist(), strict=True):
        if first.setdefault(code, line) != line:
            raise InputError(
                f"{path}, line {line}: {area} {code} is also on line {first[code]}. "
                f"Set {KEY}.path to a file with one row for each {area}."
            )
