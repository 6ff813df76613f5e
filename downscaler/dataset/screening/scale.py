"""The scale on which readings are compared."""

from dataclasses import dataclass

import numpy as np

from downscaler.evaluation.gases import CriteriaPollutant
from downscaler.inputs.units import UnitName

_STEADY_SPREAD = 0.45  # ozone's quartiles lie closer than this share of its median
_LOG_OFFSET = 0.25  # in typical readings; it gives a zero a logarithm


@dataclass(frozen=True)
class ReadingScale:
    """A `steady` pollutant, such as ozone, is seldom half or twice that of the next town, and is
    compared by square roots. Particles, which smoke multiplies a hundredfold, go by logarithms."""

    steady: bool
    typical: float

    @classmethod
    def of(
        cls, values: np.ndarray, pollutant: CriteriaPollutant | None, units: UnitName | None
    ) -> "ReadingScale":
        positive = values[values > 0]
        low, typical, high = np.quantile(positive if len(positive) else [1.0], [0.25, 0.5, 0.75])
        if pollutant or units == "ug/m3":
            return cls(pollutant == "ozone", float(typical))
        # Unnamed values pass for ozone only if they are of its size, in ppb or in ppm.
        its_size = 20 < typical < 150 or 0.02 < typical < 0.15
        spread = (high - low) / typical < _STEADY_SPREAD * (1.5 if units else 1)
        return cls(bool(its_size and spread), float(typical))

    def forward(self, values: np.ndarray) -> np.ndarray:
        """z = √(value / typical) if steady, and otherwise log(value / typical + 1/4)."""
        relative = np.maximum(values, 0) / self.typical
        return np.sqrt(relative) if self.steady else np.log(relative + _LOG_OFFSET)

    def inverse(self, z: np.ndarray) -> np.ndarray:
        if self.steady:
            return self.typical * np.maximum(z, 0) ** 2
        return self.typical * np.maximum(np.exp(z) - _LOG_OFFSET, 0)

    @property
    def least_gap(self) -> float:
        """No smaller departure is suspect, however alike the other readings are."""
        return 0.25 if self.steady else float(np.log(2.5))
