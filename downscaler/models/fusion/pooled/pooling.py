"""The fit of what the days share, in the order of its steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from downscaler.models.fusion import persistent, priors
from downscaler.models.fusion.covariates import Encoding
from downscaler.models.fusion.design import DayReadings, Design
from downscaler.models.fusion.instruments import Instruments
from downscaler.models.fusion.persistent import SiteTerm, seasons
from downscaler.models.fusion.pooled.covariate_effects import (
    importance,
    with_additive,
    with_basis,
    with_leading,
)
from downscaler.models.fusion.pooled.cross_validation import learn_variances
from downscaler.models.fusion.pooled.networks import Line, calibrated, rough_calibration
from downscaler.models.fusion.posterior import Shared
from downscaler.models.fusion.record import Calibration, Record, spaced
from downscaler.models.fusion.regressors import Scales, Terms
from downscaler.models.fusion.trust import evidence, poor_record, trust
from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.vecchia.coefficients import learn_coefficients
from downscaler.stats.vecchia.conditioning import condition
from downscaler.stats.vecchia.layers import LIKELIHOOD_READINGS, LayerFit, fit_layers
from downscaler.stats.vecchia.likelihood import Stack
from downscaler.stats.vecchia.sampler import CovariancePrior
from downscaler.stats.vecchia.site_means import site_means

_FEWEST_DAYS = 8  # of any sample of the days
_CHECKED_READINGS, _MOST_CHECKED_DAYS = 40_000, 400  # for the instruments' noise, and for (5)
_CHUNK_READINGS = 30_000  # that are held at once, in a pass over all the days
LEAST_TRUST = 0.5  # for a network's day to take part in the pooled fit
ROUNDS = 2  # in which u and the daily covariance are fitted in turn
AMPLIFIED = True  # whether the fixed covariates' effect changes in size from day to day


@dataclass(frozen=True)
class PooledFit:
    """`shared`, with what is only reported.

    `chains` has the prior and the draws, (draws, parameters), of covariance (2) and then of (3).
    `importance` is what the function of that name gives.
    """

    shared: Shared
    chains: list[tuple[CovariancePrior, np.ndarray]]
    lines: list[Line]
    importance: tuple[np.ndarray, np.ndarray]


def fit_pool(
    terms: Terms,
    records: Sequence[Record],
    length: ChainLength,
    rng: np.random.Generator,
    threads: int,
) -> PooledFit:
    """Fit what the days share, on the standardised scale. Each record is in its `order`."""
    records = [day for day in records if len(day.values)]
    design, covariates = _first_design(terms, records)
    daily, lines = _fit_reference(records, design, threads), list[Line]()
    if terms.domain.networks:
        design, _ = calibrated(records, design, daily)
        records, design = _without_failures(records, design, daily)
        design, covariates = _with_instruments(design, records)
        design, lines = calibrated(records, design, _refit(records, design, daily))
        daily = _refit(records, design, daily)
    design = with_additive(records, design, daily)
    fits, covariates = list[LayerFit](), covariates[:, design.encoding.fixed]
    if _is_long_enough(records, design):
        design = with_leading(records, design, daily, fixed_too=True)
        daily = _refit(records, design, daily) if len(design.leading) else daily
        design, daily, fits = _with_persistent(records, design, daily, covariates)
    elif len(design.encoding.fixed):
        design = with_basis(records, design, daily, covariates)
        design = with_leading(records, design, daily, fixed_too=False)
        daily = _refit(records, design, daily)

    chains = [(fit.prior, fit.sample(length, rng)) for fit in (daily, *fits)]
    covariance = daily.covariance
    grams = np.concatenate([daily.grams(_stack(days)) for _, days in _chunks(records, design)])
    coefficients = learn_coefficients(grams, [p for _, p in design.named_priors(len(records))])
    variances = learn_variances(_checked(records), design, covariance, coefficients)
    effects = importance(records, design, coefficients.given(grams)[0].mean(axis=0))
    return PooledFit(Shared(design, covariance, coefficients, variances), chains, lines, effects)


def _first_design(terms: Terms, records: Sequence[Record]) -> tuple[Design, np.ndarray]:
    """With the grid and the proxies as its only regressors; and `Encoding.of`'s means."""
    values = np.concatenate([day.values[day.network == 0] for day in records])
    scales = Scales.of(terms, [day.gridded for day in _checked(records)], values)
    slope, transform = np.ones(1 + len(terms.domain.networks)), terms.regressors.response_transform
    calibration = rough_calibration(records, Calibration(scales, transform, 0 * slope, slope))
    instruments = Instruments.of(records)
    encoding, means = Encoding.of(terms, records, instruments)
    return Design(terms, calibration, encoding, instruments, 0 * slope), means


def _with_instruments(design: Design, records: Sequence[Record]) -> tuple[Design, np.ndarray]:
    instruments = Instruments.of(records)
    encoding, means = Encoding.of(design.terms, records, instruments)
    return replace(design, encoding=encoding, instruments=instruments), means


def _fit_reference(records: Sequence[Record], design: Design, threads: int) -> LayerFit:
    """The daily covariance from the reference network alone, which no failed sensor can sway."""
    days = [day.only(day.network == 0) for day in records if 0 in day.network]
    layers = [design.readings(day).readings for day in _sample(days)]
    prior = priors.daily_prior(design.terms, layers, design.instruments.xyz)
    return fit_layers(layers, prior, [p for _, p in design.named_priors(len(days))], None, threads)


def _refit(records: Sequence[Record], design: Design, earlier: LayerFit) -> LayerFit:
    layers = [design.readings(day).readings for day in _sample(records)]
    terms = [prior for _, prior in design.named_priors(len(records))]
    return fit_layers(layers, earlier.prior, terms, earlier.mode, earlier.posterior.stack.threads)


def _without_failures(
    records: Sequence[Record], design: Design, daily: LayerFit
) -> tuple[list[Record], Design]:
    """The records without the networks' days that have more likely failed than not, and the design
    with each network's `poor_record`."""
    chunks = ([day.readings for day in days] for _, days in _chunks(records, design))
    fitted = design, daily.covariance, daily.coefficients
    log_ratios = np.vstack([evidence(*fitted, days)[1] for days in chunks])
    design = replace(design, poor_record=poor_record(log_ratios))
    sound = trust(log_ratios + design.poor_record) >= LEAST_TRUST
    kept = [day.only(networks[day.network]) for day, networks in zip(records, sound, strict=True)]
    return [day for day in kept if len(day.values)], design


def _is_long_enough(records: Sequence[Record], design: Design) -> bool:
    numbers = np.concatenate([np.unique(design.instruments.numbers(day)) for day in records])
    repeated = np.count_nonzero(np.bincount(numbers) >= persistent.FEWEST_DAYS)
    return bool(repeated >= persistent.FEWEST_SITES)


def _with_persistent(
    records: Sequence[Record], design: Design, daily: LayerFit, covariates: np.ndarray
) -> tuple[Design, LayerFit, list[LayerFit]]:
    """The design with u and the instruments' noise; the daily fit; and the fit of u's mean.

    Each round finds what is left at each instrument, and kriges that together with the u that was
    taken off. The seasons join after the first round, and need one more.
    """
    seasonal = len({day.date.month for day in records}) >= persistent.FEWEST_MONTHS
    fits: list[LayerFit] = []
    # The fixed covariates have served to set the other slopes, and now move to u.
    changing = ~design.encoding.fixed[design.leading]
    coefficients = daily.coefficients.only(np.append(np.ones(design.first_leading, bool), changing))
    design = replace(design, leading=design.leading[changing])
    for number in range(rounds := ROUNDS + seasonal):
        count, instruments = 3 if number and seasonal else 1, design.instruments
        chunks = (
            (_stack(days), _numbers(days), seasons([day.date for day in chunk], count))
            for chunk, days in _chunks(records, design)
        )
        shape, threads = (count, len(instruments)), daily.posterior.stack.threads
        estimates, variances = site_means(chunks, shape, daily.covariance, coefficients)
        terms, earlier, fits = [], fits, []
        for at, values in enumerate(estimates):
            if at < len(earlier):
                values = values + design.site_terms[at].at_instruments
                prior, start = earlier[at].prior, earlier[at].mode
            else:
                prior, start = (
                    priors.persistent_prior(design.terms, values, instruments.xyz),
                    None,
                )
            fitted = instruments, covariates, values, variances[at], prior, start, threads
            term, fit = SiteTerm.fit(*fitted, seasonal=at > 0)
            terms.append(term)
            fits.append(fit)
        design = replace(design, site_terms=terms)
        if number == rounds - 1:  # not before, or an instrument's seasons would pass for its noise
            design = _with_noise(_checked(records), design, daily)
            design = replace(design, amplified=AMPLIFIED and bool(covariates.shape[1]))
        daily = _refit(records, design, daily)
        coefficients = daily.coefficients
    return design, daily, fits[:1]


def _with_noise(records: Sequence[Record], design: Design, daily: LayerFit) -> Design:
    """With each instrument's own noise."""
    usual = replace(design.instruments, noise_factor=np.ones(len(design.instruments)))
    days = list(map(replace(design, instruments=usual).readings, records))
    fields = condition(daily.covariance, daily.coefficients, [day.readings for day in days])
    return replace(design, instruments=usual.with_noise(fields, _numbers(days)))


def _sample(records: Sequence[Record]) -> list[Record]:
    return spaced(records, LIKELIHOOD_READINGS, _FEWEST_DAYS, max(len(records), _FEWEST_DAYS))


def _checked(records: Sequence[Record]) -> list[Record]:
    return spaced(records, _CHECKED_READINGS, _FEWEST_DAYS, _MOST_CHECKED_DAYS)


def _chunks(
    records: Sequence[Record], design: Design
) -> Iterator[tuple[list[Record], list[DayReadings]]]:
    """All the days, some at a time, with their readings."""
    ends = np.cumsum([len(day.values) for day in records]) // _CHUNK_READINGS
    for numbers in np.split(np.arange(len(records)), np.flatnonzero(np.diff(ends)) + 1):
        chunk = [records[at] for at in numbers]
        yield chunk, list(map(design.readings, chunk))


def _stack(days: Sequence[DayReadings]) -> Stack:
    return Stack.of([day.readings for day in days])


def _numbers(days: Sequence[DayReadings]) -> np.ndarray:
    return np.concatenate([day.instrument for day in days])
