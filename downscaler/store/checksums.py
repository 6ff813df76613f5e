"""Checksums of inputs and results, which are worked out again only for files that have changed."""

import json
from contextlib import suppress
from pathlib import Path

from downscaler.file_cache import FileStamp, is_settled, stamp
from downscaler.outputs.staging import checksum


class Checksums:
    """The checksums kept at `path`, by each file's stamp. `afresh` ignores those stored."""

    def __init__(self, path: Path, afresh: bool) -> None:
        self._path = path
        self._stored: dict[FileStamp, str] = {}
        self._used: dict[FileStamp, str] = {}
        with suppress(OSError, ValueError, TypeError):
            rows = [] if afresh else json.loads(path.read_bytes())
            self._stored = {tuple(file_stamp): str(digest) for file_stamp, digest in rows}

    def of(self, path: Path) -> str:
        current = stamp(path)
        settled, digest = is_settled(current), self._stored.get(current) or checksum(path)
        if settled:
            self._used[current] = digest
        return digest

    def note(self, path: Path, digest: str) -> None:
        """Of a file that this run has just written."""
        self._used[stamp(path)] = digest

    def save(self) -> None:
        """Store those that this run used, if their files have settled."""
        rows = [(used, digest) for used, digest in self._used.items() if is_settled(used)]
        with suppress(OSError):
            self._path.parent.mkdir(exist_ok=True)
            self._path.write_text(json.dumps(rows))
