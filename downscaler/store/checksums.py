"""Checksums of inputs and results, which are worked out again only for files that have changed."""

import json
from contextlib import suppress
from pathlib import Path

from downscaler.file_cache import Stamp, is_settled, stamp
from downscaler.outputs.staging import checksum


class Checksums:
    def __init__(self, path: Path, afresh: bool) -> None:
        self._path = path
        self._stored: dict[Stamp, str] = {}
        self._used: dict[Stamp, str] = {}
        with suppress(OSError, ValueError, TypeError):
            rows = [] if afresh else json.loads(path.read_bytes())
            self._stored = {tuple(one): str(digest) for one, digest in rows}

    def of(self, path: Path) -> str:
        one = stamp(path)
        settled, digest = is_settled(one), self._stored.get(one) or checksum(path)
        if settled:
            self._used[one] = digest
        return digest

    def note(self, path: Path, digest: str) -> None:
        """Of a file that this run has just written."""
        self._used[stamp(path)] = digest

    def save(self) -> None:
        rows = [(one, digest) for one, digest in self._used.items() if is_settled(one)]
        with suppress(OSError):
            self._path.parent.mkdir(exist_ok=True)
            self._path.write_text(json.dumps(rows))
