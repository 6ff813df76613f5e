"""Fuse air-quality monitors with CMAQ output. The names here are the public API."""

import importlib
import logging
from typing import TYPE_CHECKING

from downscaler.errors import DownscalerError, FolderBusyError, InputError
from downscaler.version import VERSION as __version__

if TYPE_CHECKING:
    from downscaler.config.loading import load_config
    from downscaler.pipeline.compare import compare
    from downscaler.pipeline.fit import fit
    from downscaler.pipeline.predict import predict
    from downscaler.pipeline.report import report
    from downscaler.pipeline.result import Result, open

__all__ = [
    "DownscalerError",
    "FolderBusyError",
    "InputError",
    "Result",
    "__version__",
    "compare",
    "fit",
    "load_config",
    "open",
    "predict",
    "report",
]

# Imported on first use, so that `--help` and the worker processes start quickly.
_HOMES = {
    "load_config": "config.loading",
    "Result": "pipeline.result",
    "open": "pipeline.result",
    "fit": "pipeline.fit",
    "compare": "pipeline.compare",
    "predict": "pipeline.predict",
    "report": "pipeline.report",
}

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"downscaler.{_HOMES[name]}"), name)
