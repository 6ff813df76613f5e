"""What the runs in a folder have written, so that a later run can resume or replace it.

A file is entered in the ledger before it appears, and leaves it after it is removed. So wherever
a run is killed, the folder holds no result that the ledger doesn't know.
"""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from downscaler.corrections import Correction
from downscaler.errors import InputError
from downscaler.outputs.staging import checksum
from downscaler.store.checksums import Checksums
from downscaler.store.folder import CACHE, STATE, Folder

FORMAT_VERSION = 3
RUN_FILE = "run.json"
POOLED = "pooled"  # in place of a date, for the record of what a pooled model's days share
_STATE_FILE = f"{STATE}/state.json"


@dataclass(frozen=True)
class DayRecord:
    """`row` is the day's line of days.csv; `files` maps names in the folder to checksums.

    `basis` holds what the day must share with others to stand in one file with them.
    `corrections` names those that it was made with. Format 1 stored none.
    """

    date: str
    fingerprint: str
    row: dict[str, Any]
    files: dict[str, str]
    basis: dict[str, str | None]
    corrections: list[str]


class Ledger:
    def __init__(self, folder: Folder, settings: dict[str, Any], overwrite: bool) -> None:
        """Read the ledger, and refuse a folder made with other settings. Changes nothing."""
        self.folder, self._settings, self.overwrite = folder, settings, overwrite
        state, summary = self._read(_STATE_FILE), self._read(RUN_FILE)
        # run.json lists the files too, in case the hidden state is lost.
        self._run_files = {*_names(state.get("files")), *_names(summary.get("files"))}
        self.checksums = Checksums(folder.root / CACHE / "checksums.json", overwrite)
        self.basis: dict[str, str | None] = {}
        self.corrections: Sequence[Correction] = ()
        # Until a run begins, an older folder stays one that its own release can open.
        self._version = (state or summary).get("format_version", FORMAT_VERSION)
        self.days: dict[str, DayRecord] = {}
        for path in sorted((folder.root / STATE / "days").glob("*.json")):
            record = self._read(f"{STATE}/days/{path.name}")
            record.setdefault("corrections", [])
            if record.keys() == DayRecord.__dataclass_fields__.keys():
                self.days[path.stem] = DayRecord(**record)
        if not overwrite:
            self._check(state, summary)

    def _check(self, state: dict[str, Any], summary: dict[str, Any]) -> None:
        root, mend = self.folder.root, "Use --overwrite to replace its results, or another folder."
        for stored in (state, summary):
            version = stored.get("format_version", FORMAT_VERSION)
            if version not in range(1, FORMAT_VERSION + 1):
                raise InputError(
                    f"{root} has format version {version}, from a newer downscaler. "
                    f"Upgrade this one. Or else: {mend}"
                )
        old = (state or summary).get("settings")
        if isinstance(old, dict) and old != self._settings and (self.days or summary):
            changes = "; ".join(
                f"{key} was {old.get(key, 'not set')}, is {self._settings.get(key, 'not set')}"
                for key in sorted(old.keys() | self._settings.keys())
                if old.get(key) != self._settings.get(key)
            )
            raise InputError(f"{root} holds a run with other settings ({changes}). {mend}")

    def _read(self, name: str) -> dict[str, Any]:
        try:
            content = json.loads((self.folder.root / name).read_bytes())
        except (FileNotFoundError, ValueError):
            return {}
        return content if isinstance(content, dict) else {}

    @property
    def files(self) -> set[str]:
        """The name of every file that the ledger answers for, present or not."""
        return self._run_files.union(*(_names(day.files) for day in self.days.values()))

    @property
    def dates(self) -> list[str]:
        return sorted(self.days.keys() - {POOLED})

    @property
    def visible_files(self) -> list[str]:
        """The ledger's files that are present, without those of the hidden state."""
        present = {name for name in self.files if (self.folder.root / name).exists()}
        return sorted(name for name in present if STATE not in name)

    def is_intact(self, record: DayRecord) -> bool:
        """Whether each of the record's files is present with its recorded checksum."""
        paths = {self.folder.root / name: digest for name, digest in record.files.items()}
        return all(path.is_file() and self.checksums.of(path) == paths[path] for path in paths)

    def lacks(self, record: DayRecord) -> list[Correction]:
        """Those of the run's corrections that came after the record's files were made."""
        return [mend for mend in self.corrections if mend.name not in record.corrections]

    def begin(self, run_files: Iterable[str], day_files: Iterable[str]) -> None:
        """Claim the names that this run will write, and clear what `overwrite` replaces."""
        run_files, root = {*run_files, RUN_FILE}, self.folder.root
        self._version = FORMAT_VERSION
        if self.overwrite:
            self._remove([RUN_FILE, *self._run_files])
            self._run_files = set()
            for date in list(self.days):
                self.forget(date)
        else:
            for name in sorted(run_files.union(day_files) - self.files):
                if (root / name).exists() and not name.startswith(STATE):
                    raise InputError(
                        f"{root / name} exists, and downscaler did not write it. Move it, use "
                        "another output folder, or use --overwrite to replace it."
                    )
        self._run_files = run_files | {name for name in self._run_files if (root / name).exists()}
        self._save()
        self._remove([RUN_FILE])  # so that it stands only in a folder whose run has ended

    def claim(self, names: Iterable[str]) -> None:
        """More names, for files that are made after the run has ended."""
        for name in sorted(set(names) - self.files):
            if (self.folder.root / name).exists() and not self.overwrite:
                raise InputError(
                    f"{self.folder.root / name} exists, and downscaler did not write it. Move it."
                )
        self._run_files.update(names)
        self._save()

    def withdraw(self, is_outdated: Callable[[str], bool]) -> None:
        """Remove some of the files that span the run."""
        outdated = set(filter(is_outdated, self._run_files))
        self._remove(outdated)
        self._run_files -= outdated
        self._save()

    def adopt(self, inner: "Ledger") -> None:
        """Answer for the files of a run in a subfolder too, so that `overwrite` clears them."""
        records = [_STATE_FILE, *(f"{STATE}/days/{date}.json" for date in inner.days)]
        prefix = inner.folder.root.relative_to(self.folder.root).as_posix()
        self._run_files |= {f"{prefix}/{name}" for name in (*inner.files, *records)}
        self._save()

    def _save(self) -> None:
        state = {"settings": self._settings, "files": sorted(self._run_files)}
        self.write_json(_STATE_FILE, {"format_version": self._version} | state)

    def forget(self, date: str) -> None:
        """Remove a day's files, and then its record."""
        if record := self.days.pop(date, None):
            self._remove([*record.files, f"{STATE}/days/{date}.json"])

    def add(
        self, date: str, fingerprint: str, row: dict[str, Any], staged: Mapping[str, Path]
    ) -> None:
        """Replace a day: write its record, and then move its `staged` files into place."""
        self.forget(date)
        files = {name: checksum(path) for name, path in staged.items()}
        corrections = [mend.name for mend in self.corrections]
        self.days[date] = DayRecord(date, fingerprint, row, files, self.basis, corrections)
        self.write_json(f"{STATE}/days/{date}.json", asdict(self.days[date]))
        for name, path in staged.items():
            self.publish(name, path)
            self.checksums.note(self.folder.root / name, files[name])

    def publish(self, name: str, staged: Path | None) -> None:
        """Put a staged file in place; with None, remove the file of that name."""
        if staged is None:
            self._remove([name])
        else:
            self.folder.staging.publish(staged, self.folder.root / name)

    def write_json(self, name: str, content: dict[str, Any]) -> None:
        text = json.dumps(content, indent=2) + "\n"
        self.publish(name, self.folder.staging.write([text.encode()]))

    def _remove(self, names: Iterable[str]) -> None:
        for name in _names(list(names)):
            (self.folder.root / name).unlink(missing_ok=True)


def _names(listed: object) -> list[str]:
    """Those of a stored list of names that stay inside the folder."""
    names = listed if isinstance(listed, list | dict) else []
    return [
        name
        for name in names
        if isinstance(name, str)
        and not (Path(name).anchor or ".." in PurePosixPath(name.replace("\\", "/")).parts)
    ]
