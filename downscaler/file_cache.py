"""What one run learnt of some files, so that the next need not read them again.

Other code may read them otherwise, so each entry is kept under a digest of the package. A file
counts as unchanged while its size, inode and times of change are. Nothing here is needed: what is
missing, damaged or can't be written is worked out afresh.
"""

import hashlib
import json
import time
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from downscaler.version import code_digest

FileStamp = tuple[int, int, int, int]
# Some file systems keep time this coarsely, so a newer file could change and keep its stamp.
SETTLED_SECONDS = 2.0


def stamp(path: Path) -> FileStamp:
    """The file's size, inode, and times of last write and last change in nanoseconds."""
    status = path.stat()
    return status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns


def is_settled(file_stamp: FileStamp) -> bool:
    """Whether the file is old enough that any further change would alter its stamp."""
    return time.time() - file_stamp[-1] / 1e9 >= SETTLED_SECONDS


@dataclass
class FileCache:
    """Arrays, each under a key and the files that it came from. With no `folder`, it keeps none."""

    folder: Path | None = None
    _stamps: dict[Path, FileStamp | None] = field(default_factory=dict)
    _used: set[Path] = field(default_factory=set)

    def watch(self, files: list[Path]) -> None:
        """Before they are read, so that a change during the reading is seen by the next run."""
        for path in files if self.folder else ():
            with suppress(OSError):
                current = stamp(path)
                self._stamps.setdefault(path, current if is_settled(current) else None)

    def _entry(self, key: Any, files: list[Path]) -> Path | None:
        stamps = [self._stamps.get(path) for path in files]
        if not self.folder or None in stamps:
            return None
        text = json.dumps([code_digest(), key, stamps], sort_keys=True)
        return self.folder / f"{hashlib.sha256(text.encode()).hexdigest()[:32]}.npz"

    def recall(self, key: Any, files: list[Path]) -> dict[str, np.ndarray] | None:
        """The arrays kept under `key`, or None unless all the `files` are as they were then."""
        if entry := self._entry(key, files):
            with (
                suppress(OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile),
                entry.open("rb") as file,
            ):
                arrays = dict(np.load(file))  # which checks each array's CRC
                self._used.add(entry)
                return arrays
        return None

    def keep(self, key: Any, files: list[Path], **arrays: Any) -> None:
        """Store the arrays under `key`, if all the `files` were watched and had settled."""
        if (entry := self._entry(key, files)) and entry not in self._used:
            with suppress(OSError):
                entry.parent.mkdir(exist_ok=True)
                np.savez(entry, **arrays)
                self._used.add(entry)

    def forget_the_rest(self) -> None:
        """All that was neither recalled nor kept."""
        for entry in set(self.folder.glob("*.npz") if self.folder else ()) - self._used:
            with suppress(OSError):
                entry.unlink()
