"""Units of concentration, and the pollutants that published formats know."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator

from downscaler.evaluation.gases import GRAMS_A_MOLE, CriteriaPollutant

UnitName = Literal["ppb", "ppm", "ug/m3"]
Pollutant = Literal["ozone", "pm25"]
Daily = Literal["max_8_hour", "mean_24_hour", "max_1_hour"]

FILL_VALUE = 1e30
"""Values from here up are the marks that model output uses for missing data."""

LOWEST_PROXY = -999.0
"""From here down, a proxy's value is a code for a gap."""

_SPELLINGS: dict[UnitName, str] = {
    "ppb": "ppbv?|partsperbillion",
    "ppm": "ppmv?|partspermillion",
    "ug/m3": "(ug|μg|micrograms?)(per)?(m3|cubicmet(er|re))(lc|25c|stp)?",
}
_MODEL_UNITS: dict[str, tuple[UnitName | None, float]] = {
    "kgm3": ("ug/m3", 1e9),
    "gm3": ("ug/m3", 1e6),
    "mgm3": ("ug/m3", 1e3),
    "ngm3": ("ug/m3", 1e-3),
    "(mole?mole?1?|vv)(dry)?(air)?": ("ppb", 1e9),
    "nmole?mole?1?|1e0?9": ("ppb", 1.0),
}
_AIR_GRAMS_A_MOLE = 28.9644
_POLLUTANTS: dict[CriteriaPollutant, str] = {
    "ozone": r"ozone|(?<![a-z])g?o3",
    "pm25": r"pm[ _]?2[._ p]?5",
    "pm10": r"pm[ _]?10(?!\d)",
    "no2": r"(?<![a-z])no2",
    "so2": r"(?<![a-z])so2",
}


def parse_units(text: str) -> UnitName | None:
    """The unit that a file's spelling stands for, or None if it is none of ours."""
    plain = re.sub(r"[\W_]", "", text.replace("³", "3").casefold())
    return next((unit for unit, known in _SPELLINGS.items() if re.fullmatch(known, plain)), None)


def converted_units(text: str, variable: str) -> tuple[UnitName | None, float]:
    """With the factor that takes a model's own units, such as kg/m³, to ours."""
    if unit := parse_units(text):
        return unit, 1.0
    plain = re.sub(r"[\W_]", "", text.replace("³", "3").casefold())
    if plain in ("kgkg1", "kgkg") and parse_pollutant(variable) == "ozone":
        return "ppb", 1e9 * _AIR_GRAMS_A_MOLE / GRAMS_A_MOLE["ozone"]
    matches = (to for known, to in _MODEL_UNITS.items() if re.fullmatch(known, plain))
    return next(matches, (None, 1.0))


def units_in_name(name: str) -> UnitName | None:
    """The unit that ends a column's name, as in `Ozone (ppb)` or `pm25_ug_m3`."""
    tails = (name[word.start() :] for word in re.finditer(r"[^\W_]+", name))
    return next(filter(None, map(parse_units, tails)), None)


def pollutant_in(name: str | None) -> CriteriaPollutant | None:
    """The pollutant in the name of a column, a variable or a parameter."""
    text = (name or "").lower()
    return next((named for named, known in _POLLUTANTS.items() if re.search(known, text)), None)


def parse_pollutant(name: str) -> Pollutant | None:
    """As `pollutant_in`, but only the two whose daily values have published rules."""
    named = pollutant_in(name)
    return named if named == "ozone" or named == "pm25" else None


Units = Annotated[UnitName, BeforeValidator(lambda text: parse_units(str(text)) or text)]
"""A config key that takes any usual spelling of a unit."""
