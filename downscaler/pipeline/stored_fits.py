"""Draws from an earlier run, in place of sampling them again."""

import datetime
from dataclasses import dataclass
from functools import cached_property

from downscaler.fitting.fingerprints import posterior_fingerprint
from downscaler.fitting.plan import Plan
from downscaler.models.base import SampledModel
from downscaler.models.stored import MissingArrayError, Storable, StoredArrays, stored_summary
from downscaler.run_log import RunLogger
from downscaler.store.ledger import POOLED, Ledger
from downscaler.store.posteriors import has_posterior, posterior_name, read_posterior, refusal

log = RunLogger(__name__)


@dataclass(frozen=True)
class StoredFits:
    """The posteriors in the folder of `ledger`, as far as they serve `plan`.

    A pooled fit that is `held` serves days that it was not fitted to.
    """

    ledger: Ledger
    plan: Plan
    held: bool

    @cached_property
    def pool(self) -> SampledModel | None:
        """The pooled fit, if the folder has the one that the plan would make."""
        return self.restored(POOLED) if self._serves(POOLED) else None

    @property
    def held_fingerprint(self) -> str | None:
        """That of the pooled fit, if it is held."""
        return self.ledger.days[POOLED].fingerprint if self.held and self.pool else None

    def days(self, dates: list[datetime.date]) -> set[datetime.date]:
        """Those whose draws the folder has. Each file is checked, and the log says what lacks."""
        served = {date for date in dates if self._serves(date)}
        reason = "is of an earlier format, or did not fit them from the inputs as they are now read"
        if self.plan.settings.sampled == "pooled" and not self.pool:
            log.warning(f"the days' shared parameters are fitted again: the fitted folder {reason}")
        if self.plan.settings.sampled != "daily":
            return set()
        if lacking := len(dates) - len(served):
            log.warning(f"{lacking:,} day(s) are fitted again: the fitted folder {reason}")
        return served

    def _serves(self, stem: datetime.date | str) -> bool:
        plan = self.plan
        if not has_posterior(self.ledger, stem):
            return False
        made_with = self.ledger.days[str(stem)].corrections
        if any(correction.name not in made_with for correction in plan.settings.corrections):
            return False
        arrays = read_posterior(self.ledger, stem, plan.settings.name)
        if stem == POOLED and self.held:
            basis, offset = self.ledger.days[POOLED].basis, plan.settings.transform.offset
            scale = plan.dataset.units, str(offset) if offset else None
            return (basis.get("units"), basis.get("offsets")) == scale
        date = stem if isinstance(stem, datetime.date) else None
        return str(arrays.get("inputs")) == posterior_fingerprint(plan, date)

    def arrays(self, date: datetime.date) -> StoredArrays:
        """A day's draws, for its task to restore. A fault in them is refused here."""
        return self._read(date)[0]

    def restored(self, stem: datetime.date | str) -> SampledModel:
        """The draws of a day, or with `POOLED`, of the pooled fit."""
        return self._read(stem)[1]

    def _read(self, stem: datetime.date | str) -> tuple[StoredArrays, SampledModel]:
        model, path = self.plan.model, self.ledger.folder.root / posterior_name(stem)
        assert isinstance(model, Storable)
        stored = StoredArrays(read_posterior(self.ledger, stem, self.plan.settings.name))
        try:
            return stored, model.restored(stored, stored_summary(stored))
        except MissingArrayError as error:
            raise refusal(path, f"lacks the array {error}") from None
        except (TypeError, ValueError, IndexError):
            raise refusal(path, "has an array of the wrong kind or shape") from None
