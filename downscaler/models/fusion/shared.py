"""What the days share, once it is learnt; and the check of its variances on sites left out."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from downscaler.models.fusion.lasting import Lasting
from downscaler.models.fusion.record import Reader, Record
from downscaler.stats.kriging.neighbours import scattered
from downscaler.stats.vecchia.covariance import Covariance, Readings
from downscaler.stats.vecchia.field import Field
from downscaler.stats.vecchia.likelihood import Coefficients
from downscaler.stats.vecchia.spread import Parts, Spread

_FOLDS, _FEW_ROWS = 6, 15_000
_STATE_ROWS = 300


@dataclass(frozen=True, eq=False)
class Shared:
    """`usual` is a typical variance of a day's prediction. `unsure` is the share of it that comes
    from not knowing the covariance's parameters."""

    reader: Reader
    covariance: Covariance
    coefficients: Coefficients
    lasting: Lasting
    spread: Spread = dataclasses.field(default_factory=Spread.unlearnt)
    usual: float = 1.0
    unsure: float = 0.0

    def field(self, readings: Readings) -> Field:
        """A day's field given its readings, from which u is first taken."""
        return Field.given(self.covariance, self.coefficients, self.lasting.taken_from(readings))


def learn_spread(shared: Shared, records: Sequence[Record], states: Sequence[Covariance]) -> Shared:
    """`shared` with equation (5) fitted to cross-validation errors.

    Each fold of the reference sites is predicted just as a new place would be. `states` are draws
    of the daily covariance, and the spread of their predictions gives `unsure`.
    """
    days = [shared.reader.readings(record)[0] for record in records]
    rows = sum(np.count_nonzero(readings.network == 0) for readings in days)
    folds = range(_FOLDS if len(days) < 100 or rows < _FEW_ROWS / 5 else _FOLDS // 2)
    estimates, errors, shares = [], [], list[float]()
    for fold in range(_FOLDS):
        instruments, field = shared.lasting.instruments, shared.lasting.field
        among = ~_held(instruments.xyz, instruments.network, fold)
        if field:
            layer = field.readings.take(np.flatnonzero(among))
            field = Field.given(
                field.covariance, field.prior, replace(layer, known=field.known[among])
            )
        lasting = replace(shared.lasting, field=field)
        for readings in days[fold % (_FOLDS // len(folds)) :: _FOLDS // len(folds)]:
            held = _held(readings.xyz, readings.network, fold)
            if not held.any():
                continue
            at, day = readings.take(held), shared.field(readings.take(~held))
            daily, persistent = day.at(at), lasting.at(at)
            habit = instruments.habit_near(at.xyz, among)
            estimates.append((daily, persistent, day.roughness, habit))
            errors.append(at.values - daily.mean - persistent.mean)
            if len(shares) < _STATE_ROWS:
                means = [replace(day, covariance=state).at(at).mean for state in states]
                shares += list(np.var(means, axis=0) / (daily.variance + persistent.variance))
    usual = float(np.median(np.concatenate([daily.variance for daily, *_ in estimates])))
    parts = [Parts.of(*estimate, usual) for estimate in estimates]
    whole = Parts(
        *(np.concatenate([getattr(piece, name) for piece in parts]) for name in vars(parts[0]))
    )
    spread = Spread.learn(whole, np.concatenate(errors))
    return replace(shared, spread=spread, usual=usual, unsure=float(np.mean(np.minimum(shares, 1))))


def _held(xyz: np.ndarray, network: np.ndarray, fold: int) -> np.ndarray:
    return (network == 0) & ((scattered(xyz) * 1009).astype(int) % _FOLDS == fold)
