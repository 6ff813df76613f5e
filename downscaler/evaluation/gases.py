"""The pollutants that a run can name, and what a mixing ratio of each gas weighs."""

from typing import Literal

CriteriaPollutant = Literal["ozone", "pm25", "no2", "pm10", "so2", "co"]
PARTICLES = ("pm25", "pm10")
GRAMS_A_MOLE = {"ozone": 47.9982, "no2": 46.0055, "so2": 64.0638, "co": 28.0101}
# EPA's reference conditions for gases, 25 °C and one atmosphere. Europe's are at 20 °C.
REFERENCE_KELVIN, REFERENCE_PASCALS = 298.15, 101_325.0
_GAS_CONSTANT = 8.314462618  # J / (mol K)
_LITRES_A_MOLE = 1000 * _GAS_CONSTANT * REFERENCE_KELVIN / REFERENCE_PASCALS


def one_ppb(units: str | None, pollutant: str | None) -> float | None:
    """A part per billion in these units, by the ideal gas law; None if that can't be known."""
    if units == "ug/m3":
        return GRAMS_A_MOLE[pollutant] / _LITRES_A_MOLE if pollutant in GRAMS_A_MOLE else None
    return {"ppb": 1.0, "ppm": 0.001}.get(units or "")
