"""The fit of what the days share, in the order of its steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from downscaler.models.fusion.lasting import Instruments, Lasting, as_lasting, keys
from downscaler.models.fusion.networks import Line, calibrate, rough_calibration
from downscaler.models.fusion.record import Calibration, Reader, Record
from downscaler.models.fusion.regressors import Scales, Terms
from downscaler.models.fusion.shared import Shared, learn_spread
from downscaler.stats.distributions.temporal import SAME_SITE_KM
from downscaler.stats.kriging.neighbours import scattered
from downscaler.stats.samplers.chain_length import ChainLength
from downscaler.stats.vecchia.covariance import Covariance, Readings
from downscaler.stats.vecchia.field import Field
from downscaler.stats.vecchia.layers import LayerFit, fit_layers
from downscaler.stats.vecchia.likelihood import Stack, learn_coefficients
from downscaler.stats.vecchia.sampler import CovariancePrior
from downscaler.stats.vecchia.site_means import SiteMeans

FEWEST_DAYS, FEWEST_SITES = 3, 8  # for a persistent effect
_SAMPLED_ROWS, _FEWEST_SAMPLED_DAYS = 4_000, 8
_CHECKED_ROWS, _MOST_CHECKED_DAYS = 40_000, 400
_CHUNK_ROWS = 30_000
_ROUNDS = 2
_SPREAD, _BAND = 0.01, 1.0
_HABIT_PRIOR = 15  # days' worth


@dataclass(frozen=True)
class PooledFit:
    """`shared`, with the fits of the covariances (2) and (3), and each further network's line.

    The draws are (draws, parameters), as points of each fit's `CovariancePrior`.
    """

    shared: Shared
    daily: LayerFit
    lasting: LayerFit | None
    daily_draws: np.ndarray
    lasting_draws: np.ndarray | None
    lines: list[Line]


def fit_pool(
    terms: Terms,
    records: Sequence[Record],
    length: ChainLength,
    rng: np.random.Generator,
    threads: int,
) -> PooledFit:
    """Fit what the days share, on the standardised scale.

    First the daily covariance is fitted to a sample of the days. It is refitted in turn with the
    networks' lines, and then in turn with u. Last come the draws of both covariances, β and Λ from
    all the days, and (5) from held-out sites.
    """
    records = [day for day in records if len(day.values)]
    networks = len(terms.domain.networks)
    sample = _spaced(records, _SAMPLED_ROWS, _FEWEST_SAMPLED_DAYS)
    reader = _reader(terms, records)
    lasting = Lasting(_instruments(records), None, np.zeros(1, int))
    layers = [reader.readings(day)[0] for day in sample]
    prior = _daily_prior(terms, layers, lasting.instruments)
    mean_sd, spread_sd = np.where(terms.optional, 0.5, 2.0), np.where(terms.optional, 0.03, _SPREAD)
    spread_sd[0], mean_sd[2 : 1 + len(terms.grid)] = 0.4, _BAND
    sds = mean_sd, spread_sd, terms.optional
    daily = fit_layers(layers, prior, sds, _SAMPLED_ROWS, None, threads)

    lines, checked = [], _spaced(records, _CHECKED_ROWS, _FEWEST_SAMPLED_DAYS)
    checked = _spaced_count(checked, _MOST_CHECKED_DAYS)
    for _ in range(2 * bool(networks)):
        fit = daily.covariance, daily.coefficients
        lines = [
            calibrate(_shared_days(records, n), reader, n, *fit) for n in range(1, networks + 1)
        ]
        bias, slope = np.array([(0.0, 1.0), *((line.bias, line.slope) for line in lines)]).T
        reader = reader.recalibrated(Calibration(bias, slope))
        layers = [reader.readings(day)[0] for day in sample]
        daily = fit_layers(layers, prior, sds, _SAMPLED_ROWS, daily, threads)

    persistent = None
    for _ in range(_ROUNDS):
        lasting, persistent = _lasting(terms, records, reader, lasting, daily, persistent, threads)
        if persistent is None:
            break
        lasting = _with_habits(checked, reader, lasting, daily)
        layers = [lasting.taken_from(reader.readings(day)[0]) for day in sample]
        daily = fit_layers(layers, prior, sds, _SAMPLED_ROWS, daily, threads)
    grams = np.concatenate([daily.grams(stack) for stack, _ in _chunks(records, reader, lasting)])

    draws = daily.sample(length, rng)
    persistent_draws = persistent.sample(length, rng) if persistent else None
    covariance = prior.at(draws.mean(axis=0))
    shared = Shared(reader, covariance, learn_coefficients(grams, *sds), lasting)
    states = [prior.at(point) for point in draws[:: len(draws) // 6 + 1]]
    shared = learn_spread(shared, checked, states)
    return PooledFit(shared, daily, persistent, draws, persistent_draws, lines)


def _spaced(records: Sequence[Record], rows: int, fewest: int) -> list[Record]:
    """Days with about so many rows in all."""
    typical = np.mean([len(day.values) for day in records])
    return _spaced_count(records, max(int(rows / typical), fewest))


def _spaced_count(records: Sequence[Record], count: int) -> list[Record]:
    """Spread evenly, but not in step with a week or a one-in-three schedule."""
    golden = (np.arange(len(records)) * 0.6180339887) % 1
    return [records[at] for at in np.sort(np.argsort(golden)[:count])]


def _shared_days(records: Sequence[Record], number: int) -> list[Record]:
    both = [day for day in records if (day.network == number).any() and (day.network == 0).any()]
    return _spaced_count(_spaced(both, 5 * _CHECKED_ROWS, 2 * _FEWEST_SAMPLED_DAYS), 100)


def _reader(terms: Terms, records: Sequence[Record]) -> Reader:
    values = np.concatenate([day.values[day.network == 0] for day in records])
    raw = [day.raw for day in _spaced(records, 20 * _SAMPLED_ROWS, 30)]
    count, transform = len(terms.domain.networks), terms.regressors.response_transform
    plain = Calibration(np.zeros(count + 1), np.ones(count + 1))
    reader = Reader(Scales.of(terms, raw, values), transform, plain)
    days = [day for number in range(1, count + 1) for day in _shared_days(records, number)]
    return reader.recalibrated(rough_calibration(days, reader, count))


def _instruments(records: Sequence[Record]) -> Instruments:
    known = np.empty((0, 4))
    for record in records:
        rows = keys(record.xyz, record.network)
        while len(new := rows[KDTree(known).query(rows)[0] > SAME_SITE_KM] if len(known) else rows):
            new = np.unique(new, axis=0)
            twins = KDTree(new).query_pairs(SAME_SITE_KM, output_type="ndarray")[:, 1]
            known = np.vstack([known, np.delete(new, twins, axis=0)])
    network = np.unique(np.append(known[:, 3], 0), return_inverse=True)[1][:-1]
    order, size = np.lexsort((scattered(known[:, :3]), network)), len(known)
    return Instruments(
        known[order, :3], network[order], np.zeros(size), np.ones(size), np.zeros(size)
    )


def _lengths(instruments: Instruments) -> tuple[float, float]:
    """The priors' centres for the broad and the fine length, from the size of the network."""
    span = max(float(np.linalg.norm(np.ptp(instruments.xyz, axis=0))), 30.0)
    return min(span / 7, 250.0), min(span / 12, 70.0)


def _daily_prior(
    terms: Terms, layers: Sequence[Readings], instruments: Instruments
) -> CovariancePrior:
    departures = np.concatenate([layer.values - np.median(layer.values) for layer in layers])
    size = max(float(np.quantile(departures**2, 0.68)), 0.01)
    noise = (size / 10,) + (size / 4,) * len(terms.domain.networks)
    gap = 0.2 * bool(terms.domain.proxies)
    centre = Covariance(size / 4, size / 4, *_lengths(instruments), 2.5, 2.5, 0.0, gap, noise)
    sds: dict[str | int, float] = {"broad": 1.0, "fine": 1.0, "broad_km": 0.5, "fine_km": 0.5}
    sds |= {"broad_feature": 0.7, "fine_feature": 0.7} if terms.regressors.proxy else {}
    sds |= {"gap": 1.5} if gap else {}
    return CovariancePrior(centre, sds | dict.fromkeys(range(len(noise)), 1.5))


def _chunks(
    records: Sequence[Record], reader: Reader, lasting: Lasting
) -> Iterator[tuple[Stack, np.ndarray]]:
    """The days, some at a time, less the persistent effect; and each reading's instrument."""
    ends = np.cumsum([len(day.values) for day in records]) // _CHUNK_ROWS
    for numbers in np.split(np.arange(len(records)), np.flatnonzero(np.diff(ends)) + 1):
        stack = Stack.of([lasting.taken_from(reader.readings(records[at])[0]) for at in numbers])
        yield stack, lasting.instruments.number(stack.readings)


def _lasting(
    terms: Terms,
    records: Sequence[Record],
    reader: Reader,
    lasting: Lasting,
    daily: LayerFit,
    earlier: LayerFit | None,
    threads: int,
) -> tuple[Lasting, LayerFit | None]:
    """One step towards the instruments' means, and the field that they make."""
    instruments, size = lasting.instruments, len(lasting.instruments.xyz)
    means, counts = SiteMeans(size), np.zeros(size)
    sums, squares = np.zeros((2, len(terms.names), size))
    for stack, numbers in _chunks(records, reader, lasting):
        means.add(stack, numbers, daily.covariance, daily.coefficients)
        counts += np.bincount(np.unique(stack.layer * size + numbers) % size, minlength=size)
        for at, column in enumerate(stack.readings.design.T):
            sums[at] += np.bincount(numbers, column, size)
            squares[at] += np.bincount(numbers, column**2, size)
    if np.count_nonzero(counts >= FEWEST_DAYS) < FEWEST_SITES:
        return lasting, None
    design = (sums / np.maximum(sums[0], 1)).T
    steady = np.sum(squares - sums * design.T, axis=1) < 1e-9 * sums[0].sum()
    columns = np.flatnonzero(steady & (design.std(axis=0) > 0) | (np.arange(len(steady)) == 0))
    step, known = means.solve()
    places = as_lasting(instruments.xyz, design[:, columns])
    values = instruments.effect + step
    layer = Readings.at(places, values, instruments.network, np.ones(size), known)

    spread = max(float(np.quantile((values - np.median(values)) ** 2, 0.68)), 1e-3)
    noise = (0.0,) + (spread / 2,) * len(terms.domain.networks)
    broad_km, fine_km = _lengths(instruments)
    centre = Covariance(spread / 4, spread / 4, broad_km, fine_km / 2, 6, 3, spread / 4, 0.0, noise)
    # Wide, so that a scale which the sites' means don't show can vanish: an area's annual sd
    # depends on it, though a point's hardly does.
    sds: dict[str | int, float] = {
        "broad": 3.0,
        "fine": 3.0,
        "site": 1.5,
        "broad_km": 0.8,
        "fine_km": 1.5,
    }
    sds |= dict.fromkeys(range(1, len(noise)), 1.5)
    upper_sds: dict[str | int, float] = {"fine_km": 0.5}  # or it would stand in for the broad scale
    prior = earlier.prior if earlier else CovariancePrior(centre, sds, upper_sds)
    ones = np.ones(len(columns))
    coefficient_sds = ones, 1e-3 * ones, columns > 0
    fit = fit_layers([layer], prior, coefficient_sds, _SAMPLED_ROWS, earlier, threads)
    field = Field.given(fit.covariance, fit.coefficients, layer)
    effect = values - (values - field.left_out.mean) * known / np.maximum(
        field.left_out.variance + field.readings.known - known, known
    )
    return Lasting(replace(instruments, effect=effect), field, columns), fit


def _with_habits(
    records: Sequence[Record], reader: Reader, lasting: Lasting, daily: LayerFit
) -> Lasting:
    """Each instrument's own noise, shrunk to its network's."""
    instruments, size = lasting.instruments, len(lasting.instruments.xyz)
    plain = replace(lasting, instruments=replace(instruments, factor=np.ones(size)))
    totals = np.zeros((3, size))
    for record in records:
        readings = plain.taken_from(reader.readings(record)[0])
        field = Field.given(daily.covariance, daily.coefficients, readings)
        squares = (readings.values - field.left_out.mean) ** 2 / field.left_out.variance
        ratios = field.left_out.variance / daily.covariance.noise_of(readings)
        numbers = instruments.number(readings)
        capped = np.minimum(squares / np.exp(field.roughness), 12.0)
        totals += [np.bincount(numbers, summand, size) for summand in (None, capped, ratios)]
    counts, squares, ratios = totals
    usual = (np.bincount(instruments.network, squares) + 1) / (
        np.bincount(instruments.network, counts) + 1
    )
    habit = (squares / usual[instruments.network] + _HABIT_PRIOR) / (counts + _HABIT_PRIOR)
    factor = np.maximum(1 + (habit - 1) * ratios / np.maximum(counts, 1), habit**2)
    return replace(lasting, instruments=replace(instruments, factor=factor, habit=np.log(habit)))
