"""What the report's maps need of a day, kept in the output folder so that it needs no inputs."""

import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

GEOMETRY, MONITORS = "geometry.npz", "Monitors"


def view_name(date: object) -> str:
    return f"days/{date}.npz"


def digest(places: np.ndarray) -> int:
    return zlib.crc32(np.asarray(places, np.float32).tobytes())


@dataclass(frozen=True)
class Layer:
    """Values at places, which are rows of latitude and longitude."""

    places: np.ndarray
    values: np.ndarray


Layers = dict[tuple[str, str], Layer]
"""By quantity and species."""


def write_geometry(path: Path, shared: list[np.ndarray]) -> None:
    """The places that every day has, under their digests."""
    with path.open("wb") as file:
        np.savez(file, **{str(digest(places)): places.astype(np.float32) for places in shared})  # type: ignore[arg-type]


def write_view(path: Path, layers: Layers, shared: list[np.ndarray]) -> None:
    """Readings keep their digits. The rest, which may be a whole grid, keep three or four."""
    arrays = {}
    for number, ((quantity, species), layer) in enumerate(layers.items()):
        with np.errstate(over="ignore"):
            arrays[f"values{number}"] = layer.values.astype("f4" if quantity == MONITORS else "f2")
        if not any(layer.places is places for places in shared):
            arrays[f"places{number}"] = layer.places.astype(np.float32)
        arrays[f"name{number}"] = np.array([quantity, species, digest(layer.places)], dtype=str)
    with path.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def read_view(path: Path, geometry: dict[str, np.ndarray]) -> Layers:
    """Without the layers of a day that was kept from a run with other places."""
    layers = {}
    with np.load(path) as arrays:
        for number in range(sum(name.startswith("name") for name in arrays)):
            quantity, species, key = arrays[f"name{number}"].tolist()
            places = arrays.get(f"places{number}", geometry.get(key))
            if places is not None:
                layers[quantity, species] = Layer(places, arrays[f"values{number}"].astype("f4"))
    return layers
