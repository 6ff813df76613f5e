"""How many cells a grid may have."""

import os
from contextlib import suppress
from pathlib import Path

from downscaler.errors import InputError

MAX_CELLS = 20_000_000
_CELL_BYTES = 500  # to read it, find its lattice, and predict on it


def check_cells(path: Path, cells: int) -> None:
    """Before anything of that size is made."""
    most = min(MAX_CELLS - 1, _memory_bytes() // _CELL_BYTES)
    if cells > most:
        limit = "this machine's memory holds" if most < MAX_CELLS - 1 else "a grid may have"
        raise InputError(
            f"grid.path: {path} has {cells:,} cells, and {limit} at most {most:,}. "
            "Cut it down to your region, or coarsen it."
        )


def _memory_bytes() -> int:
    limits = [MAX_CELLS * _CELL_BYTES]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError, ValueError):  # a container's
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limit for limit in limits if limit > 0)
