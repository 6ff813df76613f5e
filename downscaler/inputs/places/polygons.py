"""Polygons from a GeoJSON file, a shapefile or a GeoPackage, and the points that each holds."""

import codecs
import gzip
import json
import warnings
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from downscaler.errors import InputError
from downscaler.run_log import RunLogger
from downscaler.settings import ConfigPath, Section, nearest, quoted

log = RunLogger(__name__)

KEY = "areas.polygons"
_KINDS = "GeoJSON (which may be gzipped), a shapefile (which may be zipped) or a GeoPackage"
_MOST_BYTES = 2**30
_SHAPEFILE = b"\x00\x00\x27\x0a"


class PolygonSource(Section):
    path: ConfigPath
    id: str
    layer: str | None = None
    crs: str | int | None = None


@dataclass(frozen=True, eq=False)
class Polygons:
    """`shapes` are Shapely's, valid, and in the file's own `crs`. Several may share a name."""

    names: np.ndarray
    shapes: np.ndarray
    crs: Any

    def holding(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of a shape and a point in it. A point on a border goes to the first shape."""
        import pyproj
        import shapely

        to_file = pyproj.Transformer.from_crs(4326, self.crs, always_xy=True)
        x, y = map(np.asarray, to_file.transform(longitude, latitude))
        if self.crs.is_geographic and np.nanmax(shapely.bounds(self.shapes)[:, 2]) > 180.001:
            x = np.where(x < np.nanmin(shapely.bounds(self.shapes)[:, 0]), x + 360, x)
        placed = np.flatnonzero(np.isfinite(x + y))
        tree = shapely.STRtree(shapely.points(x[placed], y[placed]))
        shapes, points = tree.query(self.shapes, "intersects")
        shapely.prepare(self.shapes)
        within = shapely.contains_xy(self.shapes[shapes], x[placed[points]], y[placed[points]])
        on_border = np.flatnonzero(~np.isin(points, points[within]))
        within[on_border[np.unique(points[on_border], return_index=True)[1]]] = True
        return shapes[within], placed[points[within]]

    def in_degrees(self) -> np.ndarray:
        import pyproj
        import shapely

        back = pyproj.Transformer.from_crs(self.crs, 4326, always_xy=True)
        return shapely.transform(self.shapes, lambda xy: np.column_stack(back.transform(*xy.T)))


def read_polygons(source: PolygonSource) -> Polygons:
    import shapely

    crs, geometry, values = _features(source)
    shapes = shapely.from_wkb(geometry, on_invalid="ignore")
    names = np.array([_name(value) for value in values], dtype=object)
    for bad, problem in (
        (names == "", f"has no {source.id}. Give it one, or change {KEY}.id"),
        (np.isin(shapely.get_dimensions(shapes), (0, 1)), "is no polygon. Use a file of polygons"),
    ):
        if bad.any():
            raise InputError(f"{source.path}: feature {bad.argmax() + 1} {problem}.")
    if not np.isfinite(shapely.bounds(shapes)).any():
        raise InputError(f"{source.path} holds no polygons. Check {KEY}.path.")
    if len(invalid := np.flatnonzero(~shapely.is_valid(shapes) & ~shapely.is_missing(shapes))):
        shapes[invalid] = shapely.make_valid(
            shapes[invalid], method="structure", keep_collapsed=False
        )
        log.warning(
            f"{source.path}: {len(invalid):,} invalid polygon(s) were repaired, the first being "
            f"{names[invalid[0]]}"
        )
    return Polygons(names, shapes, _crs(source, crs, shapely.total_bounds(shapes)))


def _features(source: PolygonSource) -> tuple[str | None, np.ndarray, np.ndarray]:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    path, mend = source.path, f"Set {KEY}.path to {_KINDS}."
    if not path.is_file():
        raise InputError(f"{KEY}.path: {path} is not a file. Paths start at the config's folder.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # of faults that are repaired below
            data = _opened(path, mend)
            layers = [name for name, kind in pyogrio.list_layers(data) if kind]
            if source.layer not in layers and (source.layer or len(layers) > 1):
                raise InputError(f"{path}: set {KEY}.layer. {nearest(source.layer or '', layers)}")
            layer = source.layer or next(iter(layers), None) if isinstance(data, str) else None
            # GDAL would rewrite GeoJSON's text that looks like a date or a time.
            options = {"DATE_AS_STRING": "YES"} if isinstance(data, bytes) else {}
            meta, _, geometry, columns = pyogrio.raw.read(data, layer, force_2d=True, **options)
    except (DataLayerError, DataSourceError, OSError, EOFError, UnicodeError, zlib.error) as error:
        raise InputError(f"{path} can't be read as polygons ({error}). {mend}") from None
    if geometry is None or not len(geometry):
        raise InputError(f"{path} holds no polygons. {mend}")
    fields = list(meta["fields"])
    alike = [field for field in fields if field.casefold() == source.id.casefold()]
    if not alike and source.id.lower() == "id" and isinstance(data, bytes):
        features = json.loads(data).get("features", [{}])
        return meta["crs"], geometry, np.array([feature.get("id") for feature in features], object)
    if not alike:
        raise InputError(f"{KEY}.id: {path} has no field {source.id}. {nearest(source.id, fields)}")
    name = source.id if source.id in alike else alike[0]
    return meta["crs"], geometry, columns[fields.index(name)]


def _opened(path: Path, mend: str) -> bytes | str:
    """Only these formats reach GDAL, some of whose others open further files and addresses."""
    if path.suffix.lower() == ".zip":
        try:
            with zipfile.ZipFile(path) as archive:
                members = archive.infolist()
                inner = [member for member in members if member.filename.lower().endswith(".shp")]
                inner = [member for member in inner if not member.filename.startswith("__MACOSX")]
                small = sum(member.file_size for member in members) <= _MOST_BYTES
                if len(inner) == 1 and small and archive.open(inner[0]).read(4) == _SHAPEFILE:
                    return f"/vsizip/{path}/{inner[0].filename}"
        except zipfile.BadZipFile:
            pass
        raise InputError(f"{path} is not a zip of one shapefile, of 1 GB at most. {mend}")
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        start = file.read(1024)
        if start.startswith((_SHAPEFILE, b"SQLite format 3")) and path.suffix.lower() != ".gz":
            return str(path)
        if not (text := start.removeprefix(codecs.BOM_UTF8).lstrip()).startswith(b"{"):
            raise InputError(f"{path} is in no known format. {mend}")
        text += file.read(_MOST_BYTES)
        if file.read(1):
            raise InputError(f"{path} holds over 1 GB, the limit for GeoJSON. Use a GeoPackage.")
        return text


def _name(value: object) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.15g}"
    return "" if value is None else str(value).strip()


def _crs(source: PolygonSource, stated: str | None, bounds: np.ndarray) -> Any:
    import pyproj

    mend = f"Set {KEY}.crs to its projection, as in EPSG:5070."
    try:
        crs = pyproj.CRS(source.crs or stated or 4326)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f"{source.path}: {quoted(source.crs or stated)} is unknown. {mend}"
        ) from None
    in_degrees = np.all(abs(bounds) <= [360, 90.001, 360, 90.001])
    if not (crs.is_projected or (crs.is_geographic and in_degrees)):
        raise InputError(f"{source.path}: its coordinates are not longitudes and latitudes. {mend}")
    if not (source.crs or stated):
        log.warning(f"{source.path} names no projection, and is taken to be in degrees")
    return crs
