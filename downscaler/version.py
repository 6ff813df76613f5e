"""The version of the package, and a digest of its code."""

import hashlib
from functools import cache
from pathlib import Path

VERSION = "0.3.0"


@cache
def code_digest() -> str:
    """Twelve hex digits that change whenever the package's source does, as `VERSION` does not
    between releases. They don't depend on where it is installed, or on its line ends."""
    package, digest = Path(__file__).parent, hashlib.sha256(VERSION.encode())
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        source = (package / name).read_bytes().replace(b"\r\n", b"\n")
        digest.update(hashlib.sha256(name.encode() + b"\0" + source).digest())
    return digest.hexdigest()[:12]
