"""The files that hold a run's posteriors: NumPy archives of plain arrays, with a short header."""

import datetime
import hashlib
import io
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from downscaler.errors import InputError
from downscaler.store.folder import STATE
from downscaler.store.ledger import POOLED, Ledger

POSTERIOR_VERSION = 1
_FORMAT = "downscaler posterior"


def posterior_name(stem: datetime.date | str) -> str:
    """Of a day's file, or with `POOLED`, of the pooled fit's."""
    return f"{STATE}/{POOLED}.npz" if stem == POOLED else f"{STATE}/days/{stem}.posterior.npz"


def header(model: str, fingerprint: str) -> dict[str, np.ndarray]:
    """`fingerprint` is a digest of all that the draws were fitted to."""
    values = {"format": _FORMAT, "version": POSTERIOR_VERSION, "model": model}
    return {name: np.asarray(value) for name, value in (values | {"inputs": fingerprint}).items()}


def refusal(path: Path, problem: str) -> InputError:
    """The error for a stored posterior that can't be used."""
    return InputError(
        f"{path} {problem}. Copy the fitted folder again, or mend it by running its fit again."
    )


def has_posterior(ledger: Ledger, stem: datetime.date | str) -> bool:
    """Whether the folder's ledger lists one. Earlier formats, and failed days, have none."""
    record = ledger.days.get(str(stem))
    return record is not None and posterior_name(stem) in record.files


def checked_bytes(ledger: Ledger, stem: datetime.date | str) -> bytes:
    """The contents of a listed posterior, which must be what its fit wrote."""
    path = ledger.folder.root / posterior_name(stem)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise refusal(path, f"can't be read: {error.strerror}") from None
    if hashlib.sha256(content).hexdigest() != ledger.days[str(stem)].files[posterior_name(stem)]:
        raise refusal(path, "is damaged, or is not the posterior that this fit wrote")
    return content


def read_posterior(
    ledger: Ledger, stem: datetime.date | str, model: str
) -> Mapping[str, np.ndarray]:
    """The arrays of a listed posterior. Its model's corrections must all have been made."""
    path, content = ledger.folder.root / posterior_name(stem), checked_bytes(ledger, stem)
    try:
        with np.lib.npyio.NpzFile(io.BytesIO(content), allow_pickle=False) as archive:
            arrays = {name: np.asarray(archive[name]) for name in archive.files}
    except (ValueError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error):
        raise refusal(path, "is not an archive of plain arrays") from None
    kind, version, name = (str(arrays.get(key)) for key in ("format", "version", "model"))
    if kind != _FORMAT or name != model:
        raise refusal(path, f"is not a posterior of model {model}")
    if version != str(POSTERIOR_VERSION):
        raise InputError(f"{path} has version {version[:20]}, from a newer downscaler. Upgrade.")
    return arrays
