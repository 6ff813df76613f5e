"""Targets on a sphere about the origin, sorted into a tree of tiles."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from downscaler.stats.covariances import chebyshev

# Chebyshev nodes along each side. A large tile stands for more monitors, so needs more.
_LEAF_ORDER, _BRANCH_ORDER = 7, 8
_LEAF_POINTS = 1500  # a tile with more is split
_LONG_SIDE = 0.7  # a side is halved if it is this share of the longer, which keeps tiles squarish
_FLAT = 0.25  # the largest tile that its tangent plane can chart, in radii of the sphere


@dataclass(frozen=True, eq=False)
class Patch:
    """A rectangle in the plane that touches the sphere at `normal`."""

    normal: np.ndarray
    axes: np.ndarray  # (3, 2)
    centre: np.ndarray
    half_widths: np.ndarray
    order: int

    @classmethod
    def around(cls, xyz: np.ndarray, order: int) -> "Patch":
        """The rectangle that bounds `xyz` (points, 3), with `order` nodes along each side."""
        normal = xyz.mean(axis=0) + 1e-6 * xyz[0]  # never zero, even for a global grid
        normal *= np.linalg.norm(xyz[0]) / np.linalg.norm(normal)
        longitude = np.arctan2(normal[1], normal[0])
        east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
        axes = np.column_stack([east, np.cross(normal, east) / np.linalg.norm(normal)])
        plane = axes.T @ xyz.T
        low, high = plane.min(axis=1), plane.max(axis=1)
        return cls(normal, axes, (low + high) / 2, np.maximum((high - low) / 2, 1e-3), order)

    def chart(self, xyz: np.ndarray) -> np.ndarray:
        """Coordinates, of shape (n, 2), that run from -1 to 1 over the patch."""
        return (xyz @ self.axes - self.centre) / self.half_widths

    def polynomials(self, xyz: np.ndarray) -> np.ndarray:
        """Each node's polynomial along each side: sides by nodes by points."""
        return np.ascontiguousarray(
            chebyshev.interpolation(self.chart(xyz).T, self.order).mT, dtype=np.float32
        )

    def is_near(self, xyz: np.ndarray, margin: float) -> np.ndarray:
        """Whether each of `xyz` (n, 3) lies within `margin` halves of the longer side."""
        beyond = abs(self.axes.T @ xyz.T - self.centre[:, None]) - self.half_widths[:, None]
        east, north = np.maximum(beyond, 0.0) ** 2
        return east + north <= (margin * max(self.half_widths)) ** 2

    def nodes(self) -> np.ndarray:
        """The grid of Chebyshev nodes, lifted onto the sphere: (order², 3)."""
        line = chebyshev.nodes(self.order)
        unit = np.stack(np.meshgrid(line, line, indexing="ij"), axis=-1).reshape(-1, 2)
        plane = self.centre + self.half_widths * unit
        height = np.sqrt(1 - (plane**2).sum(axis=1) / (self.normal @ self.normal))
        return plane @ self.axes.T + height[:, None] * self.normal


@dataclass(frozen=True)
class Tile:
    """`patch` is None for a tile too curved, or too thinly filled, to interpolate over."""

    rows: np.ndarray
    patch: Patch | None
    nodes: np.ndarray | None
    children: tuple["Tile", ...]
    _tables: dict[tuple[Patch, int], np.ndarray] = field(default_factory=dict, repr=False)

    def table(self, patch: Patch, block: int, xyz: np.ndarray) -> np.ndarray:
        """`Patch.polynomials` at a numbered block of this tile's points, kept from day to day."""
        if (patch, block) not in self._tables:
            self._tables[patch, block] = patch.polynomials(xyz)
        return self._tables[patch, block]


@dataclass(frozen=True, eq=False)
class Points:
    """Positions (n, 3), in km. Their tiles depend on no day's data, so are built once."""

    xyz: np.ndarray

    def __len__(self) -> int:
        return len(self.xyz)

    @cached_property
    def tiles(self) -> Tile:
        """The root of the quadtree over these points."""
        return _split(self.xyz, np.arange(len(self.xyz)))


def _split(xyz: np.ndarray, rows: np.ndarray) -> Tile:
    if len(rows) <= _LEAF_ORDER**2:
        return Tile(rows, None, None, ())
    patch = Patch.around(xyz, _BRANCH_ORDER if len(rows) > _LEAF_POINTS else _LEAF_ORDER)
    children: tuple[Tile, ...] = ()
    if len(rows) > _LEAF_POINTS:
        long_sides = patch.half_widths > _LONG_SIDE * patch.half_widths.max()
        quarter = ((patch.chart(xyz) > 0) & long_sides) @ np.array([1, 2])
        quarters = [child for q in range(4) if len(child := np.flatnonzero(quarter == q))]
        if len(quarters) > 1:
            children = tuple(_split(xyz[child], rows[child]) for child in quarters)
    flat = np.min(xyz @ patch.normal) > np.cos(_FLAT) * (patch.normal @ patch.normal)
    return Tile(rows, patch, patch.nodes(), children) if flat else Tile(rows, None, None, children)
