"""YAML to plain values, with the line of every key.

Scalars follow YAML 1.2, so `no` and `2010-12-31` stay text and `010` is ten.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from downscaler.errors import InputError
from downscaler.inputs.text.opening import encoding_of
from downscaler.settings import shortened

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000  # counted after aliases are expanded
MAX_DEPTH = 20
_MOST_CHARACTERS = 200  # of the parser's message, which may quote the text

Key = tuple[str | int, ...]
_SPACING = re.compile(r"(?:^|[:,-])[ \xa0]+|[ \xa0]+(?=#|\r?$)", re.MULTILINE)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}


@dataclass
class Document:
    name: str
    lines: dict[Key, int] = field(default_factory=dict)
    values_seen: int = 0

    def parse(self, text: str) -> Any:
        try:
            node = yaml.compose(text, yaml.SafeLoader)
            return None if node is None else self._value(node, ())
        except yaml.MarkedYAMLError as error:
            line = (error.problem_mark.line if error.problem_mark else 0) + 1
            problem = shortened(str(error.problem), _MOST_CHARACTERS)
            if "'`'" in problem:
                raise InputError(
                    f"{self.name}, line {line}: remove the backticks of the code fence."
                ) from None
            raise InputError(
                f"{self.name}, line {line}: not valid YAML ({problem}). Indent with "
                "spaces, and put text with backslashes or any of : # * % [ { in single quotes."
            ) from None
        except yaml.YAMLError as error:
            raise InputError(
                f"{self.name}: not YAML text ({str(error).splitlines()[0]})."
            ) from None
        except RecursionError:
            raise self._too_deep() from None

    def _too_deep(self) -> InputError:
        return InputError(f"{self.name}: nested over {MAX_DEPTH} deep. Does an alias hold itself?")

    def _value(self, node: yaml.Node, key: Key) -> Any:
        self.values_seen += 1
        if self.values_seen > MAX_VALUES:
            raise InputError(
                f"{self.name}: over {MAX_VALUES:,} values once its aliases are expanded. "
                "Use fewer aliases, or a glob for a long list of files."
            )
        if len(key) > MAX_DEPTH:
            raise self._too_deep()
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, key)
        if isinstance(node, yaml.SequenceNode):
            return [self._value(item, (*key, index)) for index, item in enumerate(node.value)]
        return node.value if getattr(node, "style", None) else _plain(node.value)

    def _mapping(self, node: yaml.MappingNode, key: Key) -> dict[str, Any]:
        written: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for name_node, value_node in node.value:
            name, line = name_node.value, name_node.start_mark.line + 1
            if not isinstance(name, str):
                raise InputError(f"{self.name}, line {line}: a key must be a plain word.")
            if name in written:
                raise InputError(
                    f"{self.name}, line {line}: {shortened(name)} is set twice. Remove one."
                )
            if name == "<<":
                bases = self._value(value_node, key)
                for base in bases if isinstance(bases, list) else [bases]:
                    if not isinstance(base, dict):
                        raise InputError(f"{self.name}, line {line}: << takes keys and values.")
                    merged = base | merged
            else:
                self.lines[*key, name] = line
                written[name] = self._value(value_node, (*key, name))
        return merged | written


def _plain(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"[-+]?[0-9]{1,30}", text):
        return int(text)
    if re.fullmatch(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", text):
        return float(text)
    return text


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the config {path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES:,} bytes, too large for a config. Is it one?")
    try:
        text = data.decode(*encoding_of(data))
    except UnicodeError:
        raise InputError(f"{path} is damaged or cut short. Save it again, in UTF-8.") from None
    # Text copied from a web page has no-break spaces where YAML needs plain ones.
    return _SPACING.sub(lambda run: run[0].replace("\xa0", " "), text)
