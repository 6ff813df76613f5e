"""The config keys that say where a table is and how it is laid out."""

import datetime
import difflib
import glob
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, field_validator

from downscaler.errors import InputError
from downscaler.given import GivenData
from downscaler.inputs.text.dates import date_pattern
from downscaler.settings import ConfigPath, Section, in_any_case

REQUIRED_ROLES = ("date", "latitude", "longitude", "value")
LABEL_ROLES = ("site", "fold", "species")
ROLES = (*REQUIRED_ROLES, *LABEL_ROLES, "model", "year", "time", "start", "end")
SKIP = "other"

Delimiter = Literal["comma", "space", "tab", "semicolon", "pipe"]


class Layout(Section):
    """How a text table is laid out. Whatever is absent is detected."""

    columns: dict[str, int | str] | tuple[str, ...] | None = None
    delimiter: Delimiter | None = None
    header_lines: int | None = Field(default=None, ge=0, le=10_000, strict=True)
    date_format: str | None = None
    encoding: str | None = None
    sheet: Annotated[str, BeforeValidator(str)] | None = None

    @property
    def declared(self) -> dict[str, int | str]:
        """Each role in `columns`, with its header name or 1-based position. A year is a date."""
        given = self.columns or {}
        if isinstance(given, tuple):
            given = {role: at for at, role in enumerate(given, 1) if role != SKIP}
        return {"date" if role == "year" else role: column for role, column in given.items()}

    @property
    def yearly(self) -> bool:
        return "year" in (self.columns or ())

    @field_validator("columns", mode="before")
    @classmethod
    def _check_columns(cls, columns: Any) -> Any:
        # Checked here, since a failed union would give one message for each of its members.
        if isinstance(columns, dict):
            columns = {role: column for role, column in columns.items() if column is not None}
            for role, column in columns.items():
                _check_role(role, ROLES)
                named = isinstance(column, str) and column.strip()
                if not (named or (type(column) is int and column >= 1)):
                    raise ValueError(
                        f"{role} needs a header name or a position from 1, not {column!r}"
                    )
        elif isinstance(columns, list | tuple):
            columns = [in_any_case(role, (*ROLES, SKIP)) for role in columns]
            for role in columns:
                _check_role(role, (*ROLES, SKIP))
                if role != SKIP and columns.count(role) > 1:
                    raise ValueError(f"{role} is listed twice; write {SKIP} to skip a column")
        elif columns is not None:
            raise ValueError("map each role to a column, or list one role for each column")
        if "year" in (columns or ()) and "date" in columns:
            raise ValueError(
                "give the date role for daily values, or year for annual ones; not both"
            )
        return columns

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except LookupError:
            raise ValueError(f"unknown encoding {name!r}; name one such as cp1251 or gbk") from None
        return name

    @field_validator("date_format", mode="before")
    @classmethod
    def _check_date_format(cls, spelling: Any) -> Any:
        if spelling is None:
            return None
        # YAML turns a bare 2010-12-31 into a date.
        text = spelling.isoformat() if isinstance(spelling, datetime.date) else str(spelling)
        date_pattern(text)
        return text


class TableSource(Layout):
    """One table, in one file or many. `path` takes a path, a glob, or a list of them."""

    path: tuple[ConfigPath, ...]

    @field_validator("path", mode="before")
    @classmethod
    def _as_many(cls, path: Any) -> Any:
        paths = path if isinstance(path, list | tuple) else [path]
        if not paths or not all(isinstance(entry, str | Path) and str(entry) for entry in paths):
            raise ValueError("give a file, a glob, or a list of them")
        return paths

    def files(self, key: str) -> list[Path]:
        """The files in the order given, each once, with globs expanded and sorted."""
        by_target: dict[Path, Path] = {}
        for path in self.path:
            try:
                for file in _expand(path, key):
                    by_target.setdefault(file.resolve(), file)
            except OSError as error:
                raise InputError(f"{key}.path: cannot read {path}: {error.strerror}.") from None
        return list(by_target.values())


def _check_role(role: object, known: tuple[str, ...]) -> None:
    if role not in known:
        typed = str(role).lower()
        near = [name for name in known if name.startswith(typed)]
        near += difflib.get_close_matches(typed, known)
        hint = f" (did you mean {near[0]}?)" if near else ""
        raise ValueError(f"unknown role {role!r}{hint}; the roles are {', '.join(known)}")


def _expand(path: Path, key: str) -> list[Path]:
    if isinstance(path, GivenData) and path.content is None:
        raise InputError(f"{path} is not in a pickled config. Pass the mapping, and load it here.")
    if path.is_file():
        return [path]
    if path.is_dir():
        raise InputError(f"{key}.path: {path} is a folder. Name its files, as in {path / '*.csv'}.")
    # Folders that exist are taken literally, as their names may hold brackets.
    root = next(parent for parent in path.parents if parent.is_dir())
    pattern = str(path.relative_to(root))
    names = sorted(glob.glob(pattern, root_dir=root, recursive=True))
    if files := [root / name for name in names if (root / name).is_file()]:
        return files
    problem = (
        f"{path} does not exist" if glob.escape(pattern) == pattern else f"no file matches {path}"
    )
    raise InputError(f"{key}.path: {problem}. Relative paths start at the config's folder.")
