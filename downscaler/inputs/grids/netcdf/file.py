"""Opening a netCDF file, and what its two layouts have in common."""

import gzip
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from downscaler.errors import InputError
from downscaler.geometry.lattice import Chart
from downscaler.given import GivenData
from downscaler.inputs.archives import limited
from downscaler.inputs.grids.netcdf.classic import promised_bytes
from downscaler.inputs.units import converted_units, parse_units
from downscaler.settings import listing, nearest

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_UNPACKING = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile)


@dataclass(frozen=True)
class Averaging:
    """What a file says of the period that each field stands for."""

    stamp: Literal["start", "end", "bounds"] | None = None  # what marks a step of some hours
    basis: str = ""  # how that is known
    is_mean: bool = False  # over a period that the file doesn't state
    longer: str = ""  # why that period seems to be over a day


@dataclass(frozen=True, eq=False)
class Variable:
    """One file's surface field. `read` works only while the file is open."""

    name: str
    units: str
    latitude: np.ndarray  # (cells,)
    longitude: np.ndarray
    chart: Chart | None
    times: np.ndarray | None  # datetime64[m], one within each step; None with no time axis
    step_minutes: int | None  # where the file states it
    read: Callable[[int], Any]  # a step's values, in the order of the cells once flattened
    shape: tuple[int, ...]  # of those values
    behind_utc: int = 0  # hours, of the times
    averaging: Averaging = Averaging()
    warnings: tuple[str, ...] = ()  # of what was read against the file's own word


def is_netcdf(path: Path) -> bool:
    """Whether the file, or the one packed in it, is netCDF. Names count for nothing."""
    if isinstance(path, GivenData):
        return not path.is_table
    try:
        with ExitStack() as stack:
            streams = _streams(Path(path), stack)
            return any(stream.read(4) in _SIGNATURES for stream in streams)
    except (OSError, RuntimeError, *_UNPACKING):
        return False  # the text reader says what is wrong with it


@contextmanager
def open_netcdf(path: Path, scratch: Path | None = None) -> Iterator[Any]:
    """The `netCDF4.Dataset`. A packed file is unpacked into `scratch` for as long as it is open."""
    import netCDF4  # slow to load, and text runs never need it

    if isinstance(path, GivenData):
        yield path.content
        return
    with ExitStack() as stack:
        plain = _unpacked(path, scratch, stack)
        try:
            dataset = stack.enter_context(netCDF4.Dataset(plain.absolute()))
        except (OSError, RuntimeError) as error:
            raise damaged(path, getattr(error, "strerror", error)) from None
        # The library would read the lost end of a classic file as zeros.
        is_classic = dataset.data_model.startswith("NETCDF3")
        if is_classic and plain.stat().st_size < promised_bytes(plain):
            raise damaged(path, "it is smaller than its header says")
        yield dataset


def damaged(path: Path, why: object) -> InputError:
    return InputError(f"grid.path: {path} is damaged or cut short ({why}). Copy it again.")


def attribute(holder: Any, name: str) -> str:
    """An attribute as text without its padding, or an empty string."""
    return str(holder.getncattr(name)).strip() if name in holder.ncattrs() else ""


def choose_variable(path: Path, fields: dict[str, Any], wanted: str | None) -> str:
    """The field that is named, or else the only one, or else the only concentration."""
    if not fields:
        raise InputError(f"grid.path: {path} has no variable on its grid. Give a gridded file.")
    listed = listing(fields)
    if wanted is None:
        units = {name: attribute(variable, "units") for name, variable in fields.items()}
        likely = [name for name in fields if parse_units(units[name])]
        likely = likely or [name for name in fields if converted_units(units[name], name)[0]]
        if len(choices := likely or list(fields)) == 1:
            return choices[0]
        raise InputError(f"{path} has several variables. Set grid.variable to one of: {listed}.")
    alike = [name for name in fields if name.casefold() == wanted.casefold()]
    if wanted in fields or len(alike) == 1:
        return wanted if wanted in fields else alike[0]
    raise InputError(
        f"grid.variable: {path} has no {wanted} among {listed}. {nearest(wanted, fields)}"
    )


def _streams(path: Path, stack: ExitStack) -> Iterator[Any]:
    file = stack.enter_context(path.open("rb"))
    if file.peek(4).startswith(b"\x1f\x8b"):
        yield limited(stack.enter_context(gzip.GzipFile(fileobj=file)), file, path)
    elif file.peek(4).startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(file))
        for member in archive.infolist():
            if not member.is_dir() and not Path(member.filename).name.startswith("."):
                yield limited(stack.enter_context(archive.open(member)), file, path)
    else:
        yield file


def _unpacked(path: Path, scratch: Path | None, stack: ExitStack) -> Path:
    with path.open("rb") as file:
        if file.read(4) in _SIGNATURES:
            return path
    plain = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=scratch))) / "grid.nc"
    try:
        streams = list(_streams(path, stack))
        if len(streams) != 1:
            raise InputError(
                f"grid.path: {path} holds {len(streams)} files, and a zip must hold exactly one. "
                "Unpack it and name the files to read."
            )
        with plain.open("wb") as file:
            shutil.copyfileobj(streams[0], file)
    except (RuntimeError, *_UNPACKING) as error:
        raise damaged(path, error) from None
    return plain
