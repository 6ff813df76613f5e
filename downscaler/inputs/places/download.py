"""Fetching the national files of Census tracts and block groups, once."""

import os
import re
import tempfile
from pathlib import Path

from downscaler.errors import InputError
from downscaler.inputs.places.census import KEY, Area, read_census

ADDRESSES = {
    2010: "https://www2.census.gov/geo/docs/reference/cenpop2010/tract/CenPop2010_Mean_TR.txt",
    2020: "https://www2.census.gov/geo/docs/reference/cenpop2020/tract/CenPop2020_Mean_TR.txt",
}
TRACT_COUNTS = {2010: 74_002, 2020: 85_395}
"""A download with fewer tracts than this was cut short."""
GROUP_ADDRESSES = {
    vintage: address.replace("/tract/", "/blkgrp/").replace("_TR.", "_BG.")
    for vintage, address in ADDRESSES.items()
}
GROUP_COUNTS = {2010: 220_334, 2020: 242_335}

_TIMEOUT_SECONDS = 30


def cached_centers(area: Area, vintage: int) -> Path:
    """The cached file, downloaded first if need be. Only a checked file gets the final name."""
    path = _cache_folder() / f"{area.replace(' ', '_')}s_{vintage}.txt"
    try:
        if not path.is_file():
            path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
                download = Path(scratch, path.name)
                _fetch(area, vintage, download)
                download.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot keep the {area}s in {path.parent}: {error.strerror}. Set DOWNSCALER_CACHE to "
            f"a writable folder, or download {_address(area, vintage)} and set {KEY}.path to it."
        ) from None
    return path


def _address(area: Area, vintage: int) -> str:
    return (ADDRESSES if area == "tract" else GROUP_ADDRESSES)[vintage]


def _cache_folder() -> Path:
    if folder := os.environ.get("DOWNSCALER_CACHE"):
        return Path(folder).expanduser()
    import pooch

    return Path(pooch.os_cache("downscaler"))


def _fetch(area: Area, vintage: int, path: Path) -> None:
    import pooch

    with path.open("wb") as file:
        try:
            pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)(_address(area, vintage), file, None)
        except OSError as error:  # The base of every error that requests raises.
            raise _failure(area, vintage, _reason(error)) from None
        # A crash must not leave an empty file under the final name.
        file.flush()
        os.fsync(file.fileno())
    try:
        latitude, _, _ = read_census(path, area)
    except InputError:
        raise _failure(area, vintage, f"the reply is not a whole {area} file") from None
    # A cut within the last longitude would leave the count right and the number wrong.
    ends_whole = re.search(rb"(\n|\.\d{6})$", path.read_bytes()[-8:])
    expected = (TRACT_COUNTS if area == "tract" else GROUP_COUNTS)[vintage]
    if len(latitude) < expected or not ends_whole:
        raise _failure(area, vintage, "the file was cut short")


def _reason(error: OSError) -> str:
    if (reply := getattr(error, "response", None)) is not None:
        return f"HTTP {reply.status_code} {reply.reason or ''}".strip()
    return error.strerror or type(error).__name__


def _failure(area: Area, vintage: int, reason: object) -> InputError:
    return InputError(
        f"Could not download the {vintage} Census {area}s ({reason}). Try again, or fetch "
        f"{_address(area, vintage)} by other means and set {KEY}.path to the file."
    )
