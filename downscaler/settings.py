"""What every section of the config has in common."""

import difflib
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo


class Section(BaseModel):
    """An immutable group of config keys that refuses unknown ones."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _from_config_folder(path: Path, info: ValidationInfo) -> Path:
    folder = (info.context or {}).get("folder", Path.cwd())
    return Path(folder, path.expanduser()).resolve()


ConfigPath = Annotated[Path, AfterValidator(_from_config_folder)]
"""A path that starts at the `folder` of the validation context, when it is relative."""


def nearest(word: object, known: Iterable[str]) -> str:
    """A sentence that suggests the known word most like `word`, or else lists them."""
    words = list(known)
    close = difflib.get_close_matches(str(word).lower(), words, n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(words)}."


def as_list(given: object) -> object:
    """Lets a key that takes a list take one item bare."""
    return given if given is None or isinstance(given, list | tuple) else [given]
