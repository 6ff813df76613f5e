"""Bringing monitors and grid to one unit."""

from collections.abc import Mapping

from downscaler.errors import InputError
from downscaler.inputs.units import UnitName
from downscaler.run_log import RunLogger

log = RunLogger(__name__)


def stated_units(key: str, given: UnitName | None, in_file: UnitName | None) -> UnitName | None:
    if given and in_file and given != in_file:
        log.warning("%s.units says %s, which overrides the file's %s", key, given, in_file)
    return given or in_file


def common_units(units: Mapping[str, UnitName | None]) -> tuple[UnitName | None, dict[str, float]]:
    """The results' units, and what each source is multiplied by. ppm gives way to ppb."""
    known = {key: unit for key, unit in units.items() if unit}
    if "ug/m3" in known.values() and len(set(known.values())) > 1:
        listed = ", ".join(f"{key} in {unit}" for key, unit in known.items())
        raise InputError(
            f"the inputs hold different quantities: {listed}. Check that they are of one "
            "pollutant. If a file mislabels its values, set its section's units."
        )
    # Monitors in unknown units stay as they are, and the results are in those.
    convert = units["stations"] is not None and "ppb" in known.values()
    scales = {key: 1000.0 if convert and unit == "ppm" else 1.0 for key, unit in units.items()}
    return "ppb" if convert else units["stations"], scales


def warn_of_mismatch(observed: float, modelled: float) -> None:
    """Given the mean of some monitors, and of the model's values at them."""
    if observed > 0 and modelled > 0 and not 1 / 200 < observed / modelled < 200:
        log.warning(
            "the monitors average %.3g and the model %.3g at the same places: is one in ppm and "
            "the other in ppb? Check stations.units and grid.units",
            observed,
            modelled,
        )
