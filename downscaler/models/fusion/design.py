"""The regressors xt of equation (1), and a day's readings as its field sees them."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from downscaler.models.fusion import priors
from downscaler.models.fusion.covariates import Encoding
from downscaler.models.fusion.instruments import Instruments
from downscaler.models.fusion.persistent import FEWEST_DAYS, SiteTerm, seasons
from downscaler.models.fusion.record import Calibration, Record
from downscaler.models.fusion.regressors import Terms
from downscaler.stats.regression.additive import Additive
from downscaler.stats.regression.covariate_kernel import CovariateBasis
from downscaler.stats.vecchia.coefficients import TermPrior
from downscaler.stats.vecchia.covariance import Places, Readings


class DayReadings(NamedTuple):
    """`readings` are calibrated, standardised and less u. The arrays are (readings,): the number
    of each one's `instrument`, or -1; u there; and u's `SiteTerm.trend`.
    `level` is `Scales.level` at the readings."""

    readings: Readings
    instrument: np.ndarray
    persistent: np.ndarray
    trend: np.ndarray
    level: float | None


@dataclass(frozen=True, eq=False)
class Design:
    """The fit adds the optional parts one after another. `poor_record` is what the function of that
    name in `trust` gives.

    `additive` is the effect of the covariates that change from day to day. The fixed covariates
    are in `site_terms`, which are u and its seasonal amplitudes; or with no u, in `basis`.
    `leading` has the covariates' columns that are regressors as they are. If `amplified`, the last
    regressor is g, the part of u that the covariates give, and its coefficient is γt.
    """

    terms: Terms
    calibration: Calibration
    encoding: Encoding
    instruments: Instruments
    poor_record: np.ndarray
    additive: Additive | None = None
    basis: CovariateBasis | None = None
    site_terms: list[SiteTerm] = field(default_factory=list)
    leading: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    amplified: bool = False

    def named_priors(self, days: int) -> list[tuple[str, TermPrior]]:
        """Each regressor's name and prior, for a fit to so many `days`."""
        terms, names = self.terms, self.encoding.names(self.terms)
        named = [("intercept", priors.INTERCEPT)]
        named += [(name, priors.GRID if name == "grid" else priors.CONTRAST) for name in terms.grid]
        named += [(name, priors.PROXY) for name in terms.proxies]
        named += [(f"bias_{name}", priors.NETWORK_BIAS) for name in terms.domain.networks]
        named += [("changing_covariates", priors.ADDITIVE)] * bool(self.additive)
        if self.basis:  # one or two days would meet their own readings again in a pooled prior
            prior = priors.BASIS._replace(pooled=days >= FEWEST_DAYS)
            named += [("", prior)] * self.basis.projection.shape[1]
        named += [(names[at], priors.COVARIATE) for at in self.leading]
        return named + [("fixed_covariates", priors.AMPLIFICATION)] * self.amplified

    @property
    def first_bias(self) -> int:
        """The position among the regressors of the first further network's bias."""
        return 1 + len(self.terms.grid) + len(self.terms.proxies)

    @property
    def first_leading(self) -> int:
        """The position among the regressors of the first of the `leading` columns."""
        return len(self.named_priors(1)) - self.amplified - len(self.leading)

    def places(
        self, gridded: Places, columns: np.ndarray, trend: np.ndarray, network: np.ndarray
    ) -> tuple[Places, np.ndarray]:
        """The places of `Scales.places` with all their regressors; and the variance that `basis`
        leaves out there, (places,).

        `columns` is from `Encoding.columns`. `trend` is u's, and like `network` is (places,).
        """
        fixed, omitted = self.encoding.fixed, np.zeros(len(gridded))
        parts = [gridded.design, network[:, None] == np.arange(1, len(self.calibration.bias))]
        if self.additive:
            parts.append(self.additive.effects(columns[:, ~fixed]).sum(axis=1))
        if self.basis:
            regressors, omitted = self.basis.at(columns[:, fixed])
            parts.append(regressors)
        parts += [columns[:, self.leading]] + [trend] * self.amplified
        return replace(gridded, design=np.column_stack(parts)), omitted

    def readings(self, record: Record) -> DayReadings:
        """Of a record that is in its `order`. A new instrument's u is kriged, and the variance of
        that is added to its noise."""
        numbers, scales = self.instruments.numbers(record), self.calibration.scales
        columns, network = self.encoding.columns(self.terms, record.covariates), record.network
        persistent, trend, extra = self._persistent(record, numbers, columns)
        level = scales.level(record.gridded[network == 0] if 0 in network else record.gridded)
        gridded = scales.places(record.xyz, record.gridded, level)
        places = self.places(gridded, columns, trend, network)[0]
        values = self.calibration.standard(record) - persistent
        readings = Readings.at(places, values, network.astype(int))
        factor = np.where(numbers < 0, 1.0, self.instruments.noise_factor[numbers])
        readings = replace(readings, noise_factor=factor, extra_variance=extra)
        return DayReadings(readings, numbers, persistent, trend, level)

    def _persistent(self, record: Record, numbers: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """(3, readings): u, its `trend`, and its variance at an instrument that is new."""
        persistent, trend, variance = results = np.zeros((3, len(numbers)))
        new, season = np.flatnonzero(numbers < 0), seasons([record.date], len(self.site_terms))[0]
        for at, (term, multiplier) in enumerate(zip(self.site_terms, season, strict=True)):
            effect, of_covariates = term.at_instruments[numbers], term.trend[numbers]
            if len(new):
                kriged = term.at(record.xyz[new], columns[new][:, self.encoding.fixed])
                offset = np.array(term.field.covariance.noise)[record.network[new]]
                effect[new], of_covariates[new] = kriged.estimate.mean, kriged.trend
                variance[new] += multiplier**2 * (kriged.estimate.variance + offset)
            persistent += multiplier * effect
            trend += of_covariates * (at == 0)
        return results
