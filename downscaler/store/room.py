"""Whether the disk has room for a run."""

import shutil
from collections.abc import Iterable
from pathlib import Path

from downscaler.errors import DownscalerError
from downscaler.store.folder import Folder


def check_room(folder: Folder, needed: int, replaced: Iterable[str]) -> None:
    """`replaced` names the folder's files that the run will remove. The folder need not exist."""
    root, scratch = folder.root, folder.staging.scratch
    disk = next(path for path in (root.absolute(), *root.absolute().parents) if path.exists())
    free = shutil.disk_usage(disk).free + _size(root / name for name in replaced)
    if not _same_disk(scratch, disk):  # a check's is elsewhere, but a run's takes room here
        free = max(free - _size(scratch.rglob("*")), 0)
    if needed > free:
        raise DownscalerError(
            f"the results need about {spell(needed)}, but the disk of {root} has {spell(free)} "
            "free. Make room, choose another output folder, or fit fewer days with run.dates."
        )


def _size(paths: Iterable[Path]) -> int:
    return sum(path.stat().st_size for path in paths if path.is_file())


def _same_disk(first: Path, second: Path) -> bool:
    return first.stat().st_dev == second.stat().st_dev


def spell(size: float) -> str:
    """A number of bytes in MB or GB, for a message."""
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB"
