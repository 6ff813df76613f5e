"""What every section of the config has in common."""

import difflib
import reprlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationInfo, WrapValidator, model_validator

from downscaler.given import GivenData

_MOST_LISTED, _MOST_CHARACTERS = 60, 80  # so that a message fits on a screen


class Section(BaseModel):
    """An immutable group of config keys that refuses unknown ones."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _match_choices(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        known = {key: _choices(field.annotation) for key, field in cls.model_fields.items()}
        return {key: in_any_case(value, known.get(key, ())) for key, value in given.items()}


def _choices(annotation: Any) -> list[str]:
    parts = get_args(annotation)
    if get_origin(annotation) is Literal:
        return [choice for choice in parts if isinstance(choice, str)]
    return [word for argument in parts for word in _choices(argument)]


def in_any_case(given: Any, choices: Iterable[str]) -> Any:
    """The choice that a word, or each word of a list, spells; or else what was given."""
    if type(given) in (list, tuple) and (choices := list(choices)):
        return [in_any_case(word, choices) for word in given]
    alike = (word for word in choices if isinstance(given, str) and word.lower() == given.lower())
    return next(alike, given)


def _from_config_folder(path: Any, as_path: Callable[[Any], Path], info: ValidationInfo) -> Path:
    if isinstance(path, GivenData):
        return path
    folder = (info.context or {}).get("folder", Path.cwd())
    return Path(folder, as_path(path).expanduser()).resolve()


ConfigPath = Annotated[Path, WrapValidator(_from_config_folder)]
"""A path that starts at the `folder` of the validation context, when it is relative."""


def nearest(word: object, known: Iterable[str]) -> str:
    """A sentence that suggests the known word most like `word`, or else lists them."""
    words = list(known)
    close = difflib.get_close_matches(str(word).lower(), words, n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {listing(words)}."


def listing(names: Iterable[str]) -> str:
    """Names for a message: the first of them, if there are very many."""
    words = list(names)
    more = f" and {len(words) - _MOST_LISTED:,} more" if len(words) > _MOST_LISTED else ""
    return ", ".join(map(shortened, words[:_MOST_LISTED])) + more


def shortened(text: str, most: int = _MOST_CHARACTERS) -> str:
    """With its middle left out, if it is over `most` characters."""
    return text if len(text) <= most else f"{text[: most // 2]}...{text[-(most // 2) :]}"


def quoted(value: object) -> str:
    """A user's value for a message, cut short if it is long."""
    whole = repr(value)
    return whole if len(whole) <= _MOST_CHARACTERS else shortened(reprlib.repr(value))


def as_list(given: object) -> object:
    """Lets a key that takes a list take one item bare."""
    return given if given is None or isinstance(given, list | tuple) else [given]
