"""Errors that keep a file's own text apart from the rest of their message."""

from dataclasses import dataclass

from downscaler.errors import InputError


@dataclass(frozen=True)
class Quoted:
    """Words that come from a file, or from a library that read it. `instead` takes their place
    when the file is confidential."""

    text: str
    instead: str = ""


class TableError(InputError):
    """A fault in a table. `discreet` is the message with nothing that the file holds.

    Whatever comes from the file must be a `Quoted` part. So must a header, which may be data.
    """

    def __init__(self, *parts: str | Quoted) -> None:
        super().__init__(
            "".join(piece if isinstance(piece, str) else piece.text for piece in parts)
        )
        self.discreet = "".join(
            piece if isinstance(piece, str) else piece.instead for piece in parts
        )
