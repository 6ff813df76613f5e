"""Messages in the terms of whoever reads them.

They are written for the command, with its flags, and for files, with their lines. Here they are
reworded for a caller in Python, who has arguments, and for `data`, which has rows.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from downscaler.errors import DownscalerError

_IN_COMMAND = ContextVar("in command", default=False)

_FOR_PYTHON = {
    r"(?<!\S)--overwrite\b": "overwrite=True",
    r"^--models\b": "models",
    r"^--set (?=model\.)": "models, ",  # only a model's label has keys that are parsed from text
    r"`downscale (fit|predict|compare|report)`": r"`downscaler.\1`",
}
_DATA = re.compile(
    r"(?<![^\s(])((?:stations|grid|validation|prediction|networks|proxies|model\.species)"
    r"(?:\.[^,:]+?)??)\.data\b"
)
_FOR_DATA = {
    r"\b{key}\.data, line\b": r"\g<key>.data, row",
    r"^({key}\.data, row .* on) line\b": r"\1 row",
    r"\bgrid\.path: (?={key}\.data)": "",
    r"\b{key}\.path: (?=(?P=key)\.data)": "",
    r"\b{key}\.path\b": r"\g<key>.data",
    r"\b{key}\.data is netCDF": r"\g<key>.data is an array",
    r"\b{key}\.data is not netCDF": r"\g<key>.data is a table",
    r"( and|, or check) {key}\.header_lines": "",
    r" \(check {key}\.delimiter\)|, and check {key}\.delimiter": "",
    r" The row has no numbers: .* {key}\.header_lines to \d+\.": "",
    r" If it has no header, set {key}\.header_lines to 0\.": "",
}


def worded(message: str) -> str:
    for pattern, replacement in () if _IN_COMMAND.get() else _FOR_PYTHON.items():
        message = re.sub(pattern, replacement, message)
    for key in dict.fromkeys(_DATA.findall(message)):
        for pattern, replacement in _FOR_DATA.items():
            first, *rest = pattern.split("{key}")
            named = f"{first}(?P<key>{re.escape(key)}){re.escape(key).join(rest)}"
            message = re.sub(named, replacement, message)
    return message


@contextmanager
def worded_errors() -> Iterator[None]:
    """A decorator for each public function. The log words its own messages."""
    try:
        yield
    except DownscalerError as error:
        error.args = (worded(str(error)),)
        raise


@contextmanager
def as_command() -> Iterator[None]:
    """Let this thread's messages keep their flags meanwhile."""
    token = _IN_COMMAND.set(True)
    try:
        yield
    finally:
        _IN_COMMAND.reset(token)
