"""From a config file, or a mapping, to a checked `Config`."""

import os
from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from downscaler.config.data_keys import has_data, with_data_as_paths
from downscaler.config.schema import Config
from downscaler.config.yaml_text import Document, Key, read_text
from downscaler.errors import InputError
from downscaler.models.registry import DEFAULT_MODEL, MODELS
from downscaler.settings import nearest, quoted, shortened
from downscaler.wording import worded_errors

Source = str | os.PathLike[str] | Mapping[str, Any]
_MOST_CHARACTERS = 1500  # of a message, whichever section wrote it


@worded_errors()
def load_config(
    source: Source,
    overrides: Mapping[str, Any] | None = None,
) -> Config:
    """Read and check a config: a YAML file, or a mapping with the same keys.

    `overrides` maps dotted keys, such as `mcmc.draws`, to values; None removes a key or a
    section. Relative paths start at the file's folder, or at the working folder for a mapping.
    `data`, in place of a `path`, takes a DataFrame, or for a grid an xarray object.
    Raises `InputError`.
    """
    keys, document = read_keys(source, overrides or {})
    if keys.get("fit") and "stations" not in keys:
        raise InputError(f"{document.name} names a finished fit. Give it to `downscale predict`.")
    config = checked_config(keys, document, folder_of(source), overrides or {})
    if not has_data(keys):
        return config
    # No file holds the inputs, so the folder must.
    return config.model_copy(update={"output": config.output.model_copy(update={"portable": True})})


def folder_of(source: Source) -> Path:
    """Where a config's relative paths start."""
    return Path.cwd() if isinstance(source, Mapping) else Path(source).absolute().parent


def checked_config(
    keys: dict[str, Any], document: Document, folder: Path, overrides: Mapping[str, Any]
) -> Config:
    """From what `read_keys` gives."""
    while True:
        try:
            return Config.model_validate(keys, context={"folder": folder})
        except ValidationError as error:
            faults = error.errors()
        # Some keys give null a meaning of their own, so it removes only those that refuse it.
        nulls = [key for fault in faults for key in _refused_nulls(fault, keys, document)]
        if not nulls:
            break
        keys = reduce(_without, nulls, keys)
    # A misspelt key also shows as a missing one, so unknown keys come first.
    first = min(faults, key=lambda fault: fault["type"] != "extra_forbidden")
    where = _where(first["loc"], document, overrides)
    raise InputError(shortened(f"{where}: {_problem(first, keys)}", _MOST_CHARACTERS))


def _refused_nulls(fault: ErrorDetails, keys: dict[str, Any], document: Document) -> list[Key]:
    """The key that a fault names, if it is null; or the null keys of the section that it names."""
    key, value = fault["loc"][:0], keys
    for step in fault["loc"]:
        if not (isinstance(value, Mapping) and step in value):
            break
        key, value = (*key, step), value[step]
    if value is not None:
        inner = value.items() if isinstance(value, Mapping) else ()
        return [(*key, name) for name, given in inner if given is None and fault["loc"] == key]
    # A null that matches nothing, in the file or in any model, is a misspelling.
    known = fault["type"] != "extra_forbidden" or key in document.lines
    return [key] if known or (key[:-1] == ("model",) and _models_with(key[-1])) else []


def _without(section: Any, key: Key) -> Any:
    if len(key) == 1 or key[0] not in section:
        return {name: value for name, value in section.items() if name != key[0]}
    return dict(section) | {key[0]: _without(section[key[0]], key[1:])}


def _models_with(key: str | int) -> list[str]:
    return [name for name, model in MODELS.items() if key in model.model_fields]


def read_keys(source: Source, overrides: Mapping[str, Any]) -> tuple[dict[str, Any], Document]:
    """The keys as given, unchecked, and where each was found."""
    if isinstance(source, Mapping):
        document, keys = Document("config"), dict(source)
    elif not isinstance(source, str | os.PathLike):
        kind = type(source).__name__
        raise InputError(f"config: give a YAML file's path or a mapping of keys, not {kind}.")
    else:
        document = Document(str(source))
        keys = document.parse(read_text(Path(source)))
        if not isinstance(keys, dict):
            raise InputError(f"{source}: a config has sections such as `stations:`; this has none.")
    for dotted, value in overrides.items():
        keys = _with(keys, dotted.split("."), value, dotted.split(".")[0] in Config.model_fields)
    return with_data_as_paths(keys), document


def parse_override(text: str) -> tuple[str, Any]:
    """`section.key=value`, with the value read as YAML."""
    dotted, equals, value = text.partition("=")
    if not (equals and dotted.strip()):
        raise InputError(
            f"--set {shortened(text)}: write it as section.key=value, as in mcmc.draws=5000."
        )
    # A glob or a strftime pattern is not valid YAML unless it is quoted.
    bare = value.startswith(("*", "%"))
    return dotted.strip(), value if bare else Document(f"--set {dotted}").parse(value)


def _with(section: Any, path: list[str], value: Any, known: bool) -> Any:
    """`known` is whether the path starts at a section of the config."""
    if not path:
        return value
    if isinstance(section, str) and path[0] in ("stations", "grid"):  # transform's short form
        section = {"stations": section, "grid": section}
    keys = dict(section) if isinstance(section, Mapping) else {}
    inner = keys.get(path[0])
    if path in (["path"], ["data"]) and value is not None:  # each takes the place of the other
        keys = {name: kept for name, kept in keys.items() if name not in ("path", "data")}
    if path[0] == "model" and isinstance(inner, str):  # model's short form
        inner = {"name": inner}
    if known and value is None and inner is None and path[1:]:  # there is nothing to remove
        return keys
    return keys | {path[0]: _with(inner, path[1:], value, known)}


def _where(key: Key, document: Document, overrides: Mapping[str, Any]) -> str:
    dotted = ".".join(shortened(name) for name in key if isinstance(name, str))
    if any(f"{dotted}.".startswith(f"{name}.") for name in overrides):
        return f"{document.name}, override of {dotted}"
    known = (key[:end] for end in range(len(key), 0, -1) if key[:end] in document.lines)
    line = document.lines.get(next(known, ()))
    return ", ".join(filter(None, [document.name, f"line {line}" if line else "", dotted]))


def _problem(error: ErrorDetails, keys: dict[str, Any]) -> str:
    kind, message = error["type"], error["msg"]
    if kind == "extra_forbidden":
        return _unknown_key(error["loc"], keys)
    if kind == "missing":
        return "this key is required. Add it."
    if kind == "model_type":
        return f"expected keys and values, indented below it, not {quoted(error['input'])}."
    if kind == "too_long":
        most, count = error["ctx"]["max_length"], error["ctx"]["actual_length"]
        return f"give at most {most:,} items" + (f", not {count:,}." if count else ".")
    if kind == "value_error":
        message = _with_short_values(message.removeprefix("Value error, "), error["input"])
        return message if message.endswith((".", "?")) else f"{message}."
    message = message.partition(", unable to parse")[0]
    return f"{message.replace('Input should', 'must', 1)}, not {quoted(error['input'])}."


def _with_short_values(message: str, given: Any) -> str:
    """A section's own message may quote what it was given, or any part of that."""
    if isinstance(given, Mapping | list | tuple | str):
        message = message.replace(repr(given), quoted(given))
    if isinstance(given, str):
        return message.replace(given, shortened(given))
    entries = [*given, *given.values()] if isinstance(given, Mapping) else ()
    return reduce(_with_short_values, given if isinstance(given, list) else entries, message)


def _unknown_key(key: Key, keys: dict[str, Any]) -> str:
    section: type[BaseModel] = Config
    for depth, step in enumerate(key[:-1]):
        if (depth, step) == (0, "model"):
            section = MODELS[keys["model"].get("name", DEFAULT_MODEL).lower()]
        elif isinstance(step, str) and step in section.model_fields:
            section = _section_in(section.model_fields[step].annotation) or section
    if key[:-1] == ("model",) and (owners := _models_with(key[-1])):
        return f"only {', '.join(owners)} can take this key. Remove it, or change model.name."
    for name, field in section.model_fields.items():
        if (inner := _section_in(field.annotation)) and key[-1] in inner.model_fields:
            return f"unknown key here. Did you mean {name}.{key[-1]}?"
    return f"unknown key. {nearest(key[-1], section.model_fields)}"


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)
