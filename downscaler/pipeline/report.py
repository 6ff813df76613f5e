"""`downscale report`: the report's files, put into a finished run's folder."""

import json
import os
from pathlib import Path

from downscaler.errors import InputError
from downscaler.run_log import RunLogger
from downscaler.store.folder import STATE, open_folder
from downscaler.store.ledger import RUN_FILE, Ledger
from downscaler.wording import worded_errors

log = RunLogger(__name__)

PAGE, FIGURES = "report.html", "FIGURES"


def is_report(name: str) -> bool:
    return name == PAGE or name.startswith(f"{FIGURES}/")


@worded_errors()
def report(directory: str | os.PathLike[str]) -> Path:
    """Write `report.html` and its figures into the output folder of `fit` or `compare`.

    Returns the page's path. Raises `InputError` unless the folder holds a finished run.
    """
    root = Path(directory).absolute()
    mend = "Name the output folder of a run; if its run stopped early, run it again first."
    if not ((root / STATE).is_dir() or (root / RUN_FILE).is_file()):
        raise InputError(f"{root} is not a folder of downscaler's results. {mend}")
    with open_folder(root) as folder:
        try:
            settings = json.loads((root / RUN_FILE).read_bytes())["settings"]
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            raise InputError(f"{root / RUN_FILE} is missing or spoilt. {mend}") from None
        return publish_report(Ledger(folder, settings, overwrite=False))


def publish_report(ledger: Ledger) -> Path:
    from downscaler.reporting.page import build_report  # which loads Matplotlib
    from downscaler.reporting.run_folder import RunFolder

    folder = ledger.folder
    page, figures = build_report(RunFolder(folder.root, STATE))
    files = {f"{FIGURES}/{name}.png": image for name, image in figures.items()}
    files[PAGE] = page.encode()
    ledger.withdraw(is_report)
    ledger.claim(files)
    for name, content in files.items():
        ledger.publish(name, folder.staging.write([content]))
    log.info("report: %s", folder.root / PAGE)
    return folder.root / PAGE
