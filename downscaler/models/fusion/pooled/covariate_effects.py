"""The fit of the covariates' effects that are not part of u, and how much each one matters."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from downscaler.models.fusion.design import Design
from downscaler.models.fusion.priors import lengths_km
from downscaler.models.fusion.record import Record, spaced
from downscaler.stats.regression.additive import KNOT_LEVELS, Additive
from downscaler.stats.regression.covariate_kernel import learn_basis
from downscaler.stats.vecchia.layers import LayerFit
from downscaler.stats.vecchia.likelihood import Stack

MOST_LEADING = 8  # columns that have a slope of their own on each day
_MOST_READINGS, _MOST_NUMBERS = 40_000, 10_000_000  # in the additive model's basis
_FEWEST_DAYS, _MOST_DAYS = 8, 1000
_JUDGED_READINGS = 10_000  # by which the leading columns are chosen
_JUDGED_PLACES = 200  # at which a covariate's importance is measured


def with_additive(records: Sequence[Record], design: Design, daily: LayerFit) -> Design:
    """With the effects of the covariates that change from day to day.

    They are learnt from each instrument's departures from its own mean, so that none is credited
    with what persists at a site for other reasons. Such an effect need not hold between sites, so
    each is multiplied by the share of its covariate's variance that lies within them.
    """
    changing = ~design.encoding.fixed
    if not changing.any():
        return design
    readings = min(_MOST_READINGS, _MOST_NUMBERS // (changing.sum() * len(KNOT_LEVELS)))
    records = spaced(records, readings, _FEWEST_DAYS, _MOST_DAYS)
    days, prior = list(map(design.readings, records)), daily.coefficients
    stack, numbers = Stack.of([d.readings for d in days]), np.hstack([d.instrument for d in days])
    additive = Additive.flat(x := _columns(design, records)[:, changing])
    residuals = stack.readings.values - stack.readings.design @ prior.mean
    columns = np.column_stack([additive.basis(x), residuals])
    columns -= _means(columns, numbers, len(design.instruments))[numbers]

    conditional, sd = stack.conditionals(daily.covariance)
    white = stack.whiten(conditional, sd)
    weights = stack.student_weights(white, prior)
    columns = (columns - conditional @ columns) * (np.sqrt(weights) / sd)[:, None]
    gram, covariances = columns.T @ columns, prior.given(stack.grams(white, weights))[1]
    for day, covariance in enumerate(covariances):  # each day's coefficients are integrated out
        rows = slice(*stack.layer.searchsorted([day, day + 1]))
        cross = white[rows, :-1].T * np.sqrt(weights[rows]) @ columns[rows]
        gram -= cross.T @ covariance @ cross
    additive = additive.fitted(gram[:-1, :-1], gram[:-1, -1])
    within = x - _means(x, numbers, len(design.instruments))[numbers]
    shares = within.var(axis=0) / np.maximum(x.var(axis=0), 1e-12)
    return replace(
        design, additive=Additive(additive.knots, additive.coefficients * shares[:, None])
    )


def with_leading(
    records: Sequence[Record], design: Design, daily: LayerFit, fixed_too: bool
) -> Design:
    """With the columns that follow the day's residuals most closely among each day's regressors.
    They are chosen from those that change, or from the fixed ones too."""
    records = spaced(records, _JUDGED_READINGS, _FEWEST_DAYS, _MOST_DAYS)
    x = np.vstack([_centred(_columns(design, [record])) for record in records])
    residuals = np.hstack([_residuals(design, record, daily) for record in records])
    closeness = abs(residuals @ x) / (np.linalg.norm(x, axis=0) + 1e-9)
    order = np.argsort(-closeness, kind="stable")
    order = order[fixed_too | ~design.encoding.fixed[order]]
    return replace(design, leading=np.sort(order[:MOST_LEADING]))


def with_basis(
    records: Sequence[Record], design: Design, daily: LayerFit, covariates: np.ndarray
) -> Design:
    """With the fixed covariates among each day's regressors, for a run too short to have u.
    `covariates` is (instruments, fixed columns)."""
    if not covariates.shape[1]:
        return design
    xyz, numbers = design.instruments.xyz, np.hstack(list(map(design.instruments.numbers, records)))
    residuals = np.hstack([_residuals(design, record, daily) for record in records])
    means = _means(residuals[:, None], numbers, len(xyz))[:, 0]
    basis = learn_basis(covariates, means, np.zeros(len(xyz)), xyz, lengths_km(xyz)[1])
    return replace(design, basis=basis)


def importance(
    records: Sequence[Record], design: Design, coefficients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each column's importance and mean slope, both (columns,), on the standardised scale.

    The importance is the sd of the part of the fitted effect that is lost when the column is
    shuffled among the readings. `coefficients` are the mean ones of the design's regressors.
    """
    x = _columns(design, spaced(records, _JUDGED_READINGS, _FEWEST_DAYS, _MOST_DAYS))
    rng = np.random.default_rng(0)  # a fixed shuffle, so that no seed changes the table
    x, shuffled = (x[rng.integers(len(x), size=_JUDGED_PLACES)] for _ in range(2))
    effect, results = _effect(design, coefficients), np.zeros((2, x.shape[1]))
    fitted = effect(x)
    for at, unit in enumerate(np.eye(x.shape[1])):
        lost = effect(np.where(unit, shuffled, x)) - fitted
        moved = shuffled[:, at] - x[:, at]
        results[:, at] = np.sqrt(np.mean(lost**2) / 2), lost @ moved / max(moved @ moved, 1e-12)
    return results[0], results[1]


def _effect(design: Design, coefficients: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The function from the covariates' columns, (places, columns), to their whole effect."""
    fixed, basis = design.encoding.fixed, design.basis
    first = design.first_bias + len(design.terms.domain.networks)
    of_basis = coefficients[first + bool(design.additive) :]
    if design.site_terms:
        mean = design.site_terms[0]
        basis, of_basis = mean.basis, mean.field.coefficients.mean[1:]

    slopes = coefficients[design.first_leading :][: len(design.leading)]

    def effect(x: np.ndarray) -> np.ndarray:
        total = x[:, design.leading] @ slopes
        if design.additive:
            total += coefficients[first] * design.additive.effects(x[:, ~fixed]).sum(axis=1)
        if basis:
            dual = basis.projection @ of_basis[: basis.projection.shape[1]]
            total += basis.kernel(x[:, fixed], basis.anchors) @ dual
        return total

    return effect


def _residuals(design: Design, record: Record, daily: LayerFit) -> np.ndarray:
    """The readings less their trend in the regressors that `daily` has, about their median."""
    readings, mean = design.readings(record).readings, daily.coefficients.mean
    return _centred(readings.values - readings.design[:, : len(mean)] @ mean)


def _centred(values: np.ndarray) -> np.ndarray:
    return values - np.median(values, axis=0)


def _columns(design: Design, records: Sequence[Record]) -> np.ndarray:
    return design.encoding.columns(design.terms, np.vstack([day.covariates for day in records]))


def _means(columns: np.ndarray, numbers: np.ndarray, count: int) -> np.ndarray:
    """Each instrument's mean of `columns`, (readings, columns), as (`count`, columns)."""
    shares = 1 / np.bincount(numbers)[numbers]
    rows = np.arange(len(numbers))
    return sparse.csr_array((shares, (numbers, rows)), (count, len(numbers))) @ columns
