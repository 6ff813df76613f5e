"""Which of a folder's days a run may keep."""

from downscaler.corrections import Correction
from downscaler.errors import InputError
from downscaler.store.ledger import Ledger


def is_current(ledger: Ledger, name: str, fingerprint: str) -> bool:
    """Whether the stored day is whole, and is what this run would make."""
    record = None if ledger.overwrite else ledger.days.get(name)
    if record is None or record.fingerprint != fingerprint or ledger.lacks(record):
        return False
    return bool(record.files) and ledger.is_intact(record)  # a failed day has no files


def outdated_days(ledger: Ledger) -> dict[Correction, set[str]]:
    """For each correction, the stored days that were made without it."""
    outdated: dict[Correction, set[str]] = {}
    for date in () if ledger.overwrite else ledger.dates:
        for correction in ledger.lacks(ledger.days[date]) if ledger.days[date].files else ():
            outdated.setdefault(correction, set()).add(date)
    return outdated


def check_kept_days(ledger: Ledger, dates: set[str]) -> None:
    """Refuse to put new days beside stored ones that can't stand in one file with them."""
    for record in (ledger.days[date] for date in sorted(dates) if ledger.days[date].files):
        for correction in ledger.lacks(record):
            raise InputError(
                f"the output folder's {record.date} must be made anew, because "
                f"{correction.reason}; but the inputs no longer have that day. Put it back, or "
                "use --overwrite or another folder."
            )
        for what, value in ledger.basis.items():
            if record.basis.get(what) != value:
                raise InputError(
                    f"the output folder holds {record.date} with other {what}, and this run would "
                    "not refit it. Fit all the folder's days, or use --overwrite or another folder."
                )
