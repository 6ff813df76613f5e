"""Parting counties and tracts that share a name or a number, in a file of locations."""

import re

import numpy as np
import pandas as pd

from downscaler.errors import InputError
from downscaler.geometry.sphere import to_xyz
from downscaler.inputs.places.attributes import Attributes
from downscaler.inputs.places.census import DIGITS, PART_DIGITS
from downscaler.inputs.places.locations import Locations, read_counties
from downscaler.inputs.places.states import STATES
from downscaler.inputs.text.headers import plain
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

CODE_HEADERS = ("fips", "geoid", "geoid20", "geoid10")
_SUFFIX = r"(name|fp|fips|ce|code|id|abbr?)?(\d\d)?"
_HEADERS = {
    "state": rf"state{_SUFFIX}|stname|stusps|usps|st|countystate",
    "county": rf"(county|cnty){_SUFFIX}|couname",
    "tract": rf"(census)?tract{_SUFFIX}",
}
_WITHIN = {"county": ("state",), "tract": ("state", "county")}
_WIDEST_COUNTY_KM = 450  # no US county outside Alaska and Hawaii reaches so far


def without_namesakes(
    header: str, columns: Attributes, where: Locations, fips: np.ndarray | None
) -> np.ndarray:
    """The column's labels, (locations,), with "" for none.

    A county's label is unique only in its state, and a tract's in its county. If other columns
    show that one label stands for several, every area takes its full code or name instead.
    """
    labels = columns.labels(header)
    kind = next((kind for kind in _WITHIN if re.fullmatch(_HEADERS[kind], plain(header))), None)
    if kind is None:
        return labels
    named = labels != ""
    full = _codes(kind, columns, fips)
    if full is None:
        full = _qualified(kind, labels, columns)
    if full is None or (full[named] == "").any():
        _warn_of_far_points(header, kind, labels, where)
    if full is None:
        return labels
    known = named & (full != "")
    counts = pd.Series(full[known]).groupby(labels[known]).nunique()
    if not len(shared := counts.index[counts > 1]):
        return labels
    # A row without its code can still be placed, if no other area has its label.
    of_label: dict[str, str] = dict(zip(labels[known], full[known], strict=True))
    if (unplaced := named & ~known & np.isin(labels, shared)).any():
        raise InputError(
            f"areas.by: {columns.files[0]} has more than one {kind} labelled "
            f"{labels[unplaced][0]!r}, and {unplaced.sum():,} row(s) don't say which they are in. "
            "Give every row its FIPS code, or its state and county."
        )
    areas = np.where(known, full, [of_label.get(label, str(label)) for label in labels])
    log.warning(
        f"areas.by: {len(shared):,} label(s) in {header} stand for more than one {kind}, the first "
        f"being {shared[0]!r}. They are kept apart, and every area is named in full, as in "
        f"{of_label[shared[0]]!r}"
    )
    return areas.astype(object)


def _codes(kind: str, columns: Attributes, fips: np.ndarray | None) -> np.ndarray | None:
    """Each row's FIPS code of that kind, or ""; from the first column that has such codes."""
    if fips is not None:
        return _cut(pd.Series(fips), kind)
    headers = filter(None, (columns.find([name]) for name in CODE_HEADERS))
    candidates = (_cut(pd.Series(columns.labels(header)), kind) for header in headers)
    return next((codes for codes in candidates if codes is not None), None)


def _cut(texts: pd.Series, kind: str) -> np.ndarray | None:
    # The Census Bureau's tables put 1400000US before a code, and a spreadsheet drops its zero.
    digits = texts.str.extract(r"^(?:\d{7}US)?(\d+)(?:\.0)?$")[0].fillna("")
    longest = digits.str.len().max()
    length = next((n for n in (5, 11, 12, 15) if n >= longest), 0)
    whole = digits.str.len() >= max(length - 1, 1)
    if length < DIGITS[kind] or not whole.any():
        return None
    codes = digits.str.zfill(length).str[: DIGITS[kind]].where(whole, "")
    # A ZIP code has five digits too, and few of those are any county's.
    if length == 5 and codes[whole].isin(read_counties(None, 2020).labels["FIPS"]).mean() < 0.5:
        return None
    return codes.to_numpy(object) if codes[whole].str[:2].isin(STATES).any() else None


def _qualified(kind: str, labels: np.ndarray, columns: Attributes) -> np.ndarray | None:
    """Each label with its state's, and a tract's with its county's; or "" if either is missing."""
    parts = {}
    for outer in _WITHIN[kind]:
        headers = (name for name in columns.headers if re.fullmatch(_HEADERS[outer], plain(name)))
        if header := next(headers, None):
            parts[outer] = pd.Series(columns.labels(header))
    if not parts:
        return None
    parts[kind] = pd.Series(labels)
    numbered = all(
        texts.str.fullmatch(rf"\d{{0,{PART_DIGITS[level]}}}").all()
        for level, texts in parts.items()
    )
    if numbered and len(parts) > len(_WITHIN[kind]):
        first, *rest = (texts.str.zfill(PART_DIGITS[level]) for level, texts in parts.items())
        full = first.str.cat(rest)
    else:
        first, *rest = reversed(parts.values())
        full = first.str.cat(rest, sep=", ")
    return full.where((pd.DataFrame(parts) != "").all(axis=1), "").to_numpy(object)


def _warn_of_far_points(header: str, kind: str, labels: np.ndarray, where: Locations) -> None:
    """Where no column says which state a row is in, only distance can hint at a namesake."""
    named = labels != ""
    points = pd.DataFrame(to_xyz(where.latitude, where.longitude)[named]).groupby(labels[named])
    widths_km = ((points.max() - points.min()) ** 2).sum(axis=1) ** 0.5
    if len(wide := widths_km[widths_km > _WIDEST_COUNTY_KM]):
        log.warning(
            f"areas.by: {len(wide):,} label(s) in {header} may each stand for more than one "
            f"{kind}: the points of {wide.index[0]!r} span {wide.iloc[0]:,.0f} km. Add a FIPS or "
            "GEOID column to keep them apart"
        )
