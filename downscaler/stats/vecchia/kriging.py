"""Simple kriging from readings whose noise the covariance gives."""

from downscaler.stats.kriging import nearest_neighbour
from downscaler.stats.kriging.nearest_neighbour import Kriged
from downscaler.stats.kriging.neighbours import Neighbours
from downscaler.stats.vecchia.covariance import Covariance, Places, Readings

__all__ = ["Kriged", "krige"]


def krige(
    covariance: Covariance, readings: Readings, at: Places, near: Neighbours, threads: int = 1
) -> Kriged:
    """`nearest_neighbour.krige`, with each reading's noise variance from its network."""
    noise = covariance.noise_of(readings)
    return nearest_neighbour.krige(covariance, readings, noise, at, near, threads)
