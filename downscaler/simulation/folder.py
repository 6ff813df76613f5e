"""`downscale simulate`: a folder of synthetic inputs, whole or not at all."""

import tempfile
from dataclasses import asdict
from pathlib import Path

import numpy as np

from downscaler.errors import DownscalerError, InputError
from downscaler.simulation import annual, daily, species
from downscaler.simulation.scene import Design, lambert_network

FILES = ("stations.csv", "grid.csv", "truth.csv", "README.txt", "config.yaml")

_KINDS = {"daily": daily, "species": species, "annual": annual}
_README = """\
These data are synthetic. Nothing here was measured or came from CMAQ.

  downscale simulate --output DIR {options}

{files}config.yaml   Run it with `downscale fit config.yaml`.
"""


def simulate(design: Design, folder: Path, *, kind: str = "daily", overwrite: bool = False) -> None:
    """Write `FILES` into the folder. None takes its name until all are whole."""
    try:
        if not overwrite and (taken := [name for name in FILES if (folder / name).exists()]):
            raise InputError(
                f"{folder} already holds {', '.join(taken)}. "
                "Choose another --output, or add --overwrite."
            )
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder, prefix=".simulate-") as scratch:
            _write_all(design, kind, Path(scratch))
            for name in FILES:
                Path(scratch, name).replace(folder / name)
    except OSError as error:
        raise DownscalerError(f"Cannot write to {folder}: {error.strerror or error}.") from None


def _write_all(design: Design, kind: str, folder: Path) -> None:
    rng, module = np.random.default_rng(design.seed), _KINDS[kind]
    module.write(design, lambert_network(design, rng), folder, rng)
    given = ({} if kind == "daily" else {"kind": kind}) | asdict(design)
    options = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in given.items())
    readme = _README.format(options=options, files=module.README)
    (folder / "README.txt").write_text(readme, encoding="utf-8")
    (folder / "config.yaml").write_text(module.CONFIG, encoding="utf-8")
