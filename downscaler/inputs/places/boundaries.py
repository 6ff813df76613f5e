"""The shipped boundaries: good enough to draw, but not to say who lives where.

`boundaries.txt` has their sources and licence.
"""

import gzip
from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np

from downscaler.inputs.places.locations import read_counties

UNITED_STATES = "840"


@cache
def boundaries(kind: Literal["counties", "states", "countries"]) -> dict[str, Any]:
    """Shapely's shapes, in longitude and latitude, by FIPS code or by ISO country number."""
    import pyogrio
    import shapely

    file = Path(__file__).with_name(f"{'world' if kind == 'countries' else 'us'}.topojson.gz")
    text = gzip.decompress(file.read_bytes())
    _, _, geometry, (codes, names) = pyogrio.raw.read(text, layer=kind, columns=["id", "name"])
    shapes = shapely.from_wkb(geometry, on_invalid="fix")
    by_code: dict[str, Any] = {}
    for code, name, shape in zip(codes, names, shapes, strict=True):
        by_code[code if code and code not in by_code else name] = shape  # some lands have no number
    return by_code


@cache
def county_names() -> dict[str, str]:
    """By FIPS code, of every vintage."""
    names: dict[str, str] = {}
    for vintage in (2010, 2020, 2022):
        labels = read_counties(None, vintage).labels
        whole = np.add(labels["County Name"] + ", ", labels["County State"])
        names |= dict(zip(labels["FIPS"], whole, strict=True))
    return names
