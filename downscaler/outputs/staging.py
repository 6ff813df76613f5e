"""Files that appear whole or not at all: written aside, flushed to disk, then renamed."""

import errno
import hashlib
import os
import shutil
import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclass(frozen=True)
class Staging:
    """`scratch` is on the same disk as the files' final places, and is emptied by each run."""

    scratch: Path

    def new_path(self) -> Path:
        return self.scratch / f"{uuid.uuid4().hex}.part"

    def write(self, chunks: Iterable[bytes | memoryview]) -> Path:
        path = self.new_path()
        with path.open("wb") as file:
            file.writelines(chunks)
        return path

    def publish(self, staged: Path, final: Path) -> None:
        with staged.open("r+b") as file:
            os.fsync(file.fileno())
        final.parent.mkdir(parents=True, exist_ok=True)
        try:
            staged.replace(final)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            # The final folder is a link to another disk.
            beside = final.with_name(".downscaler.part")
            try:
                self.publish(shutil.copyfile(staged, beside), final)
            finally:
                beside.unlink(missing_ok=True)
            staged.unlink()
