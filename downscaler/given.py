"""Data that a caller gives in place of a file."""

import errno
import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

# Python 3.11 can subclass only the system's own kind of path.
if TYPE_CHECKING:
    _SystemPath = Path
else:
    _SystemPath = type(Path())


class GivenData(_SystemPath):
    """A file that exists only in memory, so that the readers of files read it too.

    It is named by its key, as `stations.data`; a config's other paths are absolute. `content` is
    a table's Parquet bytes, or an object that reads as a `netCDF4.Dataset` does.
    """

    content: Any = None

    @classmethod
    def of(cls, name: str, content: Any) -> "GivenData":
        given = cls(name)
        given.content = content
        return given

    @property
    def is_table(self) -> bool:
        return isinstance(self.content, bytes)

    def is_file(self, **options: Any) -> bool:
        return True

    def open(self, *mode: Any, **options: Any) -> Any:
        """Always for reading bytes."""
        if not self.is_table:
            raise OSError(errno.EINVAL, "it is not a table")
        return io.BufferedReader(io.BytesIO(self.content))

    def __reduce__(self) -> tuple[Any, ...]:
        """Workers get a model's keys, and need no copy of the grids that those name."""
        return GivenData, (str(self),)

    def __deepcopy__(self, copies: Any) -> "GivenData":
        return self
