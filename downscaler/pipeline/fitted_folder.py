"""The folder of a finished fit, as `predict` reads it. Nothing here writes to it."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from downscaler.errors import InputError
from downscaler.given import GivenData
from downscaler.inputs.grids.portable import open_grid
from downscaler.inputs.grids.store import GridStore
from downscaler.inputs.text.sources import TableSource
from downscaler.outputs.staging import Staging, checksum
from downscaler.products.stored.portable import copy_name, grid_folder
from downscaler.store.folder import STATE, Folder
from downscaler.store.ledger import RUN_FILE, Ledger

_TABLES, _GRIDS = ("stations", "networks"), ("grid", "proxies", "model")
FITTED_SECTIONS = (*_TABLES, *_GRIDS, "mcmc", "screening", "annual")

Locate = Callable[[str, list[str]], Sequence[str | Path]]
"""From a section's key and the paths that it had, to where those files are now."""


@dataclass(frozen=True)
class FittedFolder:
    """`record` is its `run.json`."""

    root: Path
    record: dict[str, Any]
    ledger: Ledger

    @classmethod
    def open(cls, root: Path) -> "FittedFolder":
        """Raises `InputError` unless a run of `fit` has ended there, and made predictions."""
        if not ((root / STATE).is_dir() or (root / RUN_FILE).is_file()):
            raise InputError(f"fit: {root} is not a folder that `downscale fit` wrote. Name one.")
        try:
            record = json.loads((root / RUN_FILE).read_bytes())
            folder = Folder(root, Staging(root / STATE / "scratch"))
            ledger = Ledger(folder, record["settings"], overwrite=False)
            predicts = "models" not in record and record["config"]["prediction"]
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"fit: {root / RUN_FILE} is missing or spoilt. If that fit is still running, wait "
                "for it. If it stopped early, run it again."
            ) from None
        if not predicts:
            raise InputError(
                f"fit: {root} holds a validation, whose fits each leave monitors out. Name the "
                "folder of a run that predicts."
            )
        if record.get("fit"):
            raise InputError(f"fit: {root} was itself predicted from {record['fit']}. Name that.")
        return cls(root, record, ledger)

    @property
    def config(self) -> dict[str, Any]:
        return self.record["config"]

    @property
    def is_portable(self) -> bool:
        return bool(self.config["output"].get("portable"))

    def sections(self) -> dict[str, Any]:
        """Those of its config that say what was fitted, with their paths leading to files that
        are the same as they were then. Raises `InputError` if there are none such."""
        sections = {key: self.config[key] for key in FITTED_SECTIONS if self.config.get(key)}
        for key in sections.keys() & {*_TABLES, *_GRIDS}:
            stored: Locate = self._copies if key in _TABLES else _unread
            locate = stored if self.is_portable else self._originals
            sections[key] = _with_paths(sections[key], key, locate)
        return sections

    def grids(self) -> dict[str, GridStore]:
        """Those that a portable folder holds, by the key of their section."""
        proxies = self.config.get("proxies") or {}
        keys = [f"proxies.{name}" for name, proxy in proxies.items() if proxy["path"]]
        keys += ["grid"] * bool(self.config["grid"])
        return {key: open_grid(self.root / grid_folder(key)) for key in keys if self.is_portable}

    def _read_by(self, pattern: str) -> dict[str, str]:
        """The files that the fit found at a path or a glob, with their checksums."""
        inputs = self.record["inputs"]
        if pattern in inputs:
            return {pattern: inputs[pattern]}
        return {name: digest for name, digest in inputs.items() if _matches(name, pattern)}

    def _copies(self, key: str, patterns: list[str]) -> list[Path]:
        copies = []
        for name, digest in (file for path in patterns for file in self._read_by(path).items()):
            path = self.root / copy_name(Path(name), digest)
            if not path.is_file() or f"sha256:{checksum(path)}" != digest:
                raise InputError(f"{path} is missing or damaged. Copy the fitted folder again.")
            copies.append(GivenData.of(name, path.read_bytes()) if _was_data(name) else path)
        return copies

    def _originals(self, key: str, patterns: list[str]) -> list[str]:
        """Where they were; or if they have moved with the folder, at the same place beside it."""
        written_to = self.config["output"]["directory"]

        def moved(name: str) -> str:
            return os.path.normpath(self.root / os.path.relpath(name, written_to))

        read = {name: digest for path in patterns for name, digest in self._read_by(path).items()}
        problems = []
        for place in (moved, str) if str(self.root) != written_to else (str,):
            expected = {place(name): digest for name, digest in read.items()}
            if not (problem := _change(key, list(map(place, patterns)), expected)):
                return list(map(place, patterns))
            problems.append((not any(map(os.path.exists, expected)), problem))
        raise InputError(
            f"{min(problems)[1]} since {self.root} was fitted. Restore the inputs as they were, or "
            "run that fit again. A fit with output.portable: true needs no input files."
        )


def _was_data(name: str) -> bool:
    """The folder may come from another system, whose absolute paths are not absolute here."""
    return name.endswith(".data") and not (name.startswith(("/", "\\")) or name[1] == ":")


def _unread(key: str, patterns: list[str]) -> list[str | Path]:
    """A portable folder has its grids' values, so their paths only name them."""
    return [GivenData(name) if _was_data(name) else name for name in patterns]


def _change(key: str, patterns: list[str], expected: Mapping[str, str]) -> str | None:
    """How the files at some paths differ from the `expected` checksums, if they do."""
    for name, digest in expected.items():
        try:
            if f"sha256:{checksum(Path(name))}" != digest:
                return f"{key}: {name} has changed"
        except OSError:
            return f"{key}: {name} has been removed, or made unreadable,"
    known = {Path(name).resolve() for name in expected}
    files = TableSource(path=tuple(map(Path, patterns))).files(key)
    return next(
        (f"{key}: {new} has been added" for new in files if new.resolve() not in known), None
    )


def _matches(name: str, pattern: str) -> bool:
    steps, wanted = Path(name).parts, Path(pattern).parts
    if "**" in wanted:
        first = wanted.index("**")
        return steps[:first] == wanted[:first] and fnmatchcase(steps[-1], wanted[-1])
    return len(steps) == len(wanted) and all(
        step == glob or fnmatchcase(step, glob) for step, glob in zip(steps, wanted, strict=True)
    )


def _with_paths(section: Any, key: str, locate: Locate) -> Any:
    """A section as `run.json` has it, with the `path` of each source in it located."""
    if not isinstance(section, dict):
        return section
    return {
        name: locate(key, value)
        if name == "path" and isinstance(value, list) and value
        else value
        if name == "where"
        else _with_paths(value, f"{key}.{name}", locate)
        for name, value in section.items()
    }
