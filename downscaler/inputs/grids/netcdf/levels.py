"""Which level of a model's atmosphere is the surface."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from downscaler.inputs.grids.netcdf.file import attribute
from downscaler.inputs.units import parse_pollutant

_FROM_THE_GROUND = ("bottom_top", "lay", "layer")
_VERTICAL = "lev.*|plev|.*_level|z|alt(itude)?|height|pres(sure)?|sigma|eta|hybrid|isobaric.*"
# Over a whole column, ozone's mixing ratio is tens of times higher in the upper half, and
# particles are as much lower. A layer of smoke, or the night's loss of ozone, gives a few times.
_UPSIDE_DOWN, _DOUBTFUL = 10.0, 3.0


def surface_level(
    dataset: Any, field: Any, dimension: str, profile: Callable[[], np.ndarray]
) -> tuple[int | None, bool]:
    """Its index, and whether that goes against the file's label. The index is None if the
    dimension isn't vertical, or if it is in doubt which way is up.

    `profile` gives the field's median on each level, (levels,).
    """
    axis, name = dataset.variables.get(dimension), dimension.lower()
    if axis is None or axis.ndim != 1 or not np.issubdtype(axis.dtype, np.number):
        return 0 if name in _FROM_THE_GROUND else None, False
    units, upward = attribute(axis, "units").lower(), attribute(axis, "positive").lower()
    vertical = upward or attribute(axis, "axis") == "Z" or re.fullmatch(_VERTICAL, name)
    if not (vertical or name in _FROM_THE_GROUND):
        return None, False
    values = np.ma.filled(axis[:].astype(float), np.nan)
    if re.fullmatch("k?m|met(er|re)s?", units):
        return int(np.nanargmin(abs(values))), False
    # GEOS-Chem marks its sigma levels as positive up, though they fall with height.
    is_sigma = 0.9 < np.nanmax(values) <= 1 and np.any(values % 1)
    if is_sigma or re.fullmatch("[hk]?pa|mb(ar)?|millibars?", units):
        return int(np.nanargmax(values)), False
    downward = upward == "down" or name == "model_level"
    if not (downward or upward == "up" or name in _FROM_THE_GROUND):
        return None, False
    # Levels that are only numbered rest on their label, so it is checked against the values.
    rising = np.argsort(-values if downward else values, kind="stable")[: np.isfinite(values).sum()]
    # GEOS and GCHP write this label alike, with the surface at opposite ends.
    from_geos = attribute(axis, "standard_name") == "model_layers" or units == "layer"
    unreliable = downward and from_geos and np.nanmin(values) == 1
    inversion = _inversion(field.name, profile()[rising])
    if inversion >= _UPSIDE_DOWN and parse_pollutant(field.name) in ("ozone", "pm25"):
        return int(rising[-1]), True
    if parse_pollutant(field.name) in ("ozone", "pm25") and inversion >= _DOUBTFUL:
        return None, False
    # Carbon monoxide is high at both ends of the column, so its values can't tell.
    if unreliable and (inversion > 1 or re.search("(^|_)co($|_)", field.name.lower())):
        return None, False
    return int(rising[0]), False


def _inversion(variable: str, medians: np.ndarray) -> float:
    """The ratio between the two halves of a column, which is above 1 if it seems upside down.

    `medians` is (levels,), from the labelled surface up. Ozone should rise, and all else fall.
    """
    half, is_ozone = len(medians) // 2, parse_pollutant(variable) == "ozone"
    # Levels without ozone are unfilled, and say nothing.
    if not half or not np.isfinite(medians).all() or (is_ozone and medians.min() <= 0):
        return 1.0
    lower, upper = float(medians[:half].mean()), float(medians[-half:].mean())
    if is_ozone:
        return lower / upper
    return upper / lower if lower > 0 else np.inf if upper > 0 else 1.0
