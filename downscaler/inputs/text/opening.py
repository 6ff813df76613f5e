"""Opening a file as text: the one place that knows of compression, encodings and line ends."""

import codecs
import errno
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, TextIO

from downscaler.errors import InputError
from downscaler.inputs.archives import limited
from downscaler.inputs.text.errors import Quoted, TableError
from downscaler.inputs.text.workbooks import parquet_text, workbook_text

MAX_LINE_CHARACTERS = 1_000_000


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    stray = error.object[error.start : error.end]
    return stray.decode("cp1252", errors="replace"), error.end


# The first accent of a legacy file may come long after its first line.
codecs.register_error("downscaler-1252", _as_windows_1252)


def encoding_of(start: bytes) -> tuple[str, str]:
    """The codec and the error handler for text that begins with these bytes."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32", "strict"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16", "strict"
    # With no mark, UTF-16 shows in the zero beside each ASCII letter.
    zeros = [byte == 0 for byte in start[:8]]
    if zeros in ([False, True] * 4, [True, False] * 4):
        return "utf-16-be" if zeros[0] else "utf-16-le", "strict"
    return "utf-8-sig", "downscaler-1252"


@contextmanager
def open_text(
    path: Path, encoding: str | None = None, sheet: str | None = None
) -> Iterator[TextIO]:
    """The file's text, unpacked and decoded, with every line end turned into a newline."""
    try:
        with ExitStack() as stack:
            stream = _unpack(path, stack, sheet)
            start = stream.peek(8)
            _refuse_other_formats(path, start)
            codec, errors = encoding_of(start)
            # A byte-order mark knows better than the config.
            if encoding and codec == "utf-8-sig" and not start.startswith(codecs.BOM_UTF8):
                codec, errors = encoding, "strict"
            yield stack.enter_context(io.TextIOWrapper(stream, encoding=codec, errors=errors))
    except UnicodeError as error:
        raise TableError(
            f"Cannot decode {path}",
            Quoted(f" ({error})"),
            ". Save it in UTF-8, or check the encoding key.",
        ) from None
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise TableError(
            f"{path} is damaged or cut short", Quoted(f" ({error})"), ". Copy or download it again."
        ) from None
    except OSError as error:
        reason = Quoted(str(error.strerror or error), os.strerror(error.errno or errno.EIO))
        raise TableError(f"Cannot read {path}: ", reason, ".") from None
    except TableError:
        raise
    except InputError as error:  # the limit on expansion, which names the file alone
        raise TableError(str(error)) from None


def is_unicode(path: Path) -> bool:
    """Whether the whole file decodes with no help from Windows-1252."""
    try:
        with open_text(path, "utf-8") as text:
            while text.read(1 << 20):
                pass
    except InputError:
        return False
    return True


def read_line(text: TextIO, path: Path) -> str:
    """The rest of the current line. The limit keeps a file with no line ends out of memory."""
    line = text.readline(MAX_LINE_CHARACTERS + 1)
    if len(line) > MAX_LINE_CHARACTERS:
        raise TableError(
            f"{path} has a line of over {MAX_LINE_CHARACTERS:,} characters. "
            "Give a text table with one row on each line."
        )
    return line


def read_blocks(
    path: Path, skip: int, size: int, encoding: str | None = None, sheet: str | None = None
) -> Iterator[bytes]:
    """The text after `skip` lines, as UTF-8 blocks of about `size` that end with a line."""
    with open_text(path, encoding, sheet) as text:
        for _ in range(skip):
            read_line(text, path)
        while block := text.read(size):
            block += read_line(text, path)
            yield block.encode()


def _refuse_other_formats(path: Path, start: bytes) -> None:
    if re.match(rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', start):
        raise TableError(
            f"{path} is JSON, such as the AQS API returns, which is not supported. Download the "
            "days from AirData as CSV, or save the records under its Data key as a CSV table."
        )
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise TableError(f"{path} is an old or locked Excel workbook. Save it as .xlsx or CSV.")


def _unpack(path: Path, stack: ExitStack, sheet: str | None) -> Any:
    file = stack.enter_context(path.open("rb"))
    # By content, since a browser may unpack a file and keep its name.
    magic = file.peek(4)
    if magic.startswith(b"\x1f\x8b"):
        return limited(stack.enter_context(gzip.GzipFile(fileobj=file)), file, path)
    if magic.startswith(b"PAR1") and not magic[4:5].isalnum():
        return parquet_text(file, path)
    if magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        archive = stack.enter_context(zipfile.ZipFile(file))
        if "[Content_Types].xml" in archive.namelist():
            return workbook_text(archive, path, sheet)
        return limited(stack.enter_context(_only_member(archive, path)), file, path)
    return file


def _only_member(archive: zipfile.ZipFile, path: Path) -> IO[bytes]:
    names = [
        member.filename
        for member in archive.infolist()
        if not member.is_dir() and not Path(member.filename).name.startswith(".")
    ]
    if "content.xml" in names:
        raise TableError(f"{path} is an OpenDocument workbook. Save it as .xlsx or CSV.")
    if len(names) != 1:
        raise TableError(
            f"{path} holds {len(names)} files, and a zip must hold exactly one. "
            "Unpack it and name the files to read."
        )
    try:
        return archive.open(names[0])
    except RuntimeError as error:  # A password, or an unknown kind of compression.
        raise TableError(
            f"Cannot unpack {path}", Quoted(f": {error}"), ". Unpack it and name its file."
        ) from None
