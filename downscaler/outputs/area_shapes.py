"""What the report needs to draw a run's areas, kept in the output folder."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

AREA_SHAPES = "areas.npz"


@dataclass(frozen=True, eq=False)
class AreaShapes:
    """`centres` are rows of latitude and longitude. `shares` is areas by the grid's cells.

    `polygons` are Shapely's, in longitude and latitude, and each is part of the area in `owners`.
    """

    names: np.ndarray
    centres: np.ndarray
    shares: sparse.csr_array
    weighted: bool
    polygons: np.ndarray
    owners: np.ndarray

    def write(self, path: Path) -> None:
        import shapely

        texts, shares = shapely.to_wkb(self.polygons), self.shares
        with path.open("wb") as file:
            np.savez(
                file,
                names=self.names.astype(str),
                centres=self.centres,
                weighted=self.weighted,
                owners=self.owners,
                polygons=np.frombuffer(b"".join(texts), np.uint8),
                ends=np.cumsum([len(text) for text in texts], dtype=int),
                shares=shares.data,
                cells=shares.indices,
                starts=shares.indptr,
                shape=shares.shape,
            )

    @classmethod
    def read(cls, path: Path) -> "AreaShapes":
        import shapely

        with np.load(path) as file:
            kept = dict(file)
        texts = [chunk.tobytes() for chunk in np.split(kept["polygons"], kept["ends"])[:-1]]
        shares = sparse.csr_array((kept["shares"], kept["cells"], kept["starts"]), kept["shape"])
        polygons = shapely.from_wkb(np.array(texts, object))
        return cls(
            kept["names"], kept["centres"], shares, bool(kept["weighted"]), polygons, kept["owners"]
        )
