"""What a day's fit gave little weight to, for the user to be told."""

import numpy as np

from downscaler.models.base import Discount
from downscaler.models.fusion.design import DayReadings, Design
from downscaler.models.fusion.record import Record
from downscaler.stats.vecchia.field import Field

REPORTED_WEIGHT = 0.25
"""What has less than this share of its usual weight is listed. No prediction depends on it."""


def instrument_weights(design: Design) -> np.ndarray:
    """Each instrument's weight, (instruments,), which is 1 for a usual one. It is low for one that
    is noisy, and for a sensor whose mean its neighbours contradict."""
    weights = 1 / design.instruments.noise_factor
    for term in design.site_terms[:1]:
        weights *= np.where(design.instruments.network, 1 - term.field.local_share, 1.0)
    return weights


def discounts(
    design: Design, record: Record, order: np.ndarray, given: DayReadings, field: Field
) -> list[Discount]:
    """Of a `record` whose rows are in this `order`. A reading is listed for one reason at most."""
    calibration, network, readings = design.calibration, record.network, field.readings
    names = [None, *design.terms.domain.networks]
    reference = calibration.original(field.left_out.mean + given.persistent)
    expected = calibration.bias[network] + calibration.slope[network] * reference
    values = record.values.copy()
    values[network == 0] = calibration.transform.inverse(values[network == 0])
    rows = order - network.searchsorted(network)  # each network's rows were together before too

    listed = []
    of_day = readings.trust * given.readings.noise_factor / readings.noise_factor
    for number in np.unique(network[of_day < REPORTED_WEIGHT]):
        members = network == number
        value, usual = (float(np.median(array[members])) for array in (values, expected))
        listed.append(
            Discount("day", names[number], None, value, usual, float(of_day[members].min()))
        )

    of_instrument = np.where(given.instrument < 0, 1, instrument_weights(design)[given.instrument])
    of_reading = 1 - field.local_share
    low = np.minimum(of_reading, of_instrument) < REPORTED_WEIGHT
    for at in np.flatnonzero(low & (of_day >= REPORTED_WEIGHT)):
        which = names[network[at]], int(rows[at]), float(values[at]), float(expected[at])
        if not network[at] and of_reading[at] < REPORTED_WEIGHT:
            listed.append(Discount("local", *which, float(of_reading[at])))
        elif of_instrument[at] < REPORTED_WEIGHT:
            listed.append(Discount("instrument", *which, float(of_instrument[at])))
        else:
            listed.append(Discount("reading", *which, float(of_reading[at])))
    return listed
