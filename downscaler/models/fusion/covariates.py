"""The covariates as standardised columns. A category has a column for each of its levels."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from downscaler.models.fusion.instruments import Instruments
from downscaler.models.fusion.record import Record
from downscaler.models.fusion.regressors import Terms

BEYOND_SDS = 1.0  # an effect goes on for so far beyond the monitors' range, and is then level
_FIXED_SHARE = 1e-6  # of a column's variance that may lie within instruments, for it to be fixed


@dataclass(frozen=True)
class Encoding:
    """Each array is (columns,). `source` is the covariate's position in `Terms.covariates`, and
    `level` is empty for a number. `fixed` says whether it never changes at an instrument.
    """

    source: np.ndarray
    level: np.ndarray
    centre: np.ndarray
    sd: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    fixed: np.ndarray

    @classmethod
    def of(
        cls, terms: Terms, records: Sequence[Record], instruments: Instruments
    ) -> tuple["Encoding", np.ndarray]:
        """The encoding, and each instrument's mean of its columns, (instruments, columns). A
        column that is the same in all the records tells nothing, and is left out."""
        levels = [terms.domain.categories.get(name, ("",)) for name in terms.covariates]
        source = np.repeat(np.arange(len(levels)), list(map(len, levels))).astype(int)
        level = np.array([name for names in levels for name in names], str)
        origin = _columns(terms, source, level, records[0].covariates[:1])
        sums, squares = np.zeros((2, len(instruments), len(source)))
        counts, (lowest, highest) = np.zeros((len(instruments), 1)), np.zeros((2, len(source)))
        for record in records if len(source) else ():
            columns = _columns(terms, source, level, record.covariates) - origin
            for totals, values in ((counts, 1), (sums, columns), (squares, columns**2)):
                np.add.at(totals, instruments.numbers(record), values)
            lowest, highest = (
                np.minimum(lowest, columns.min(0)),
                np.maximum(highest, columns.max(0)),
            )
        means, total = sums / np.maximum(counts, 1), max(counts.sum(), 1)
        mean = sums.sum(axis=0) / total
        variance = squares.sum(axis=0) / total - mean**2
        fixed = (squares - sums * means).sum(axis=0) / total <= _FIXED_SHARE * variance
        # Levels stay 1 apart, so that a rare one is not made extreme.
        sd, used = np.where(level == "", np.sqrt(abs(variance)), 1.0), highest > lowest
        low, high = ((end - mean)[used] / sd[used] for end in (lowest, highest))
        centre = (mean + origin[0])[used]
        encoding = cls(source[used], level[used], centre, sd[used], low, high, fixed[used])
        return encoding, (means - mean)[:, used] / sd[used]

    def columns(self, terms: Terms, covariates: np.ndarray) -> np.ndarray:
        """(sites, columns), from what `DayTerms.covariates` gives."""
        scores = (_columns(terms, self.source, self.level, covariates) - self.centre) / self.sd
        return np.clip(scores, self.lowest - BEYOND_SDS, self.highest + BEYOND_SDS)

    def names(self, terms: Terms) -> list[str]:
        """Of the columns: `elevation`, or `site_type=Rural`."""
        pairs = zip(self.source, self.level, strict=True)
        return [terms.covariates[at] + f"={level}" * bool(level) for at, level in pairs]


def _columns(
    terms: Terms, source: np.ndarray, level: np.ndarray, covariates: np.ndarray
) -> np.ndarray:
    """Levels are found by name, since a later run may number them otherwise."""
    columns = covariates[:, source].astype(float)
    for at in np.flatnonzero(level != ""):
        names = terms.domain.categories.get(terms.covariates[source[at]], ())
        codes = [code for code, name in enumerate(names) if name.casefold() == level[at].casefold()]
        columns[:, at] = np.isin(columns[:, at], codes)
    return columns
