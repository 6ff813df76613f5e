"""The names under which what the days share is stored."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from downscaler.models.fusion.lasting import Instruments, Lasting
from downscaler.models.fusion.record import Calibration, Reader
from downscaler.models.fusion.regressors import Scales
from downscaler.models.fusion.shared import Shared
from downscaler.models.stored import Arrays, Group, Schema, StoredArrays
from downscaler.stats.distributions.transforms import Transform
from downscaler.stats.vecchia.covariance import Covariance, Readings
from downscaler.stats.vecchia.field import Estimate, Field
from downscaler.stats.vecchia.likelihood import Coefficients
from downscaler.stats.vecchia.spread import Spread

_COVARIANCE = Schema(
    Covariance,
    broad="broad",
    fine="fine",
    broad_km="broad_km",
    fine_km="fine_km",
    broad_feature="broad_feature",
    fine_feature="fine_feature",
    site="site",
    gap="gap",
    noise="noise",
)
_COEFFICIENTS = Schema(Coefficients, mean="mean", covariance="covariance")
_READINGS = Schema(
    Readings,
    xyz="xyz",
    feature="feature",
    gap="gap",
    design="design",
    values="values",
    network="network",
    factor="factor",
    known="known",
)
_LEFT_OUT = Schema(Estimate, mean="mean", variance="variance", roughness="roughness")
_FIELD = Schema(
    Field,
    covariance=Group("covariance", _COVARIANCE),
    readings=Group("readings", _READINGS),
    coefficients=Group("coefficients", _COEFFICIENTS),
    left_out=Group("left_out", _LEFT_OUT),
    excess="excess",
    prior=Group("prior", _COEFFICIENTS),
    known="known",
)
_INSTRUMENTS = Schema(
    Instruments, xyz="xyz", network="network", effect="effect", factor="factor", habit="habit"
)
_PERSISTENT = Schema(
    Lasting,
    instruments=Group("instruments", _INSTRUMENTS),
    field=Group("field", _FIELD, "optional"),
    columns="columns",
)
_SCALES = Schema(
    Scales,
    centre="centre",
    spread="spread",
    value_centre="value_centre",
    value_spread="value_spread",
    proxies="proxies",
    grid="grid",
)
_READER = Schema(
    Reader,
    scales=Group("reader/scales", _SCALES),
    calibration=Group("reader/calibration", Schema(Calibration, bias="bias", slope="slope")),
)
_SHARED = Schema(
    Shared,
    covariance=Group("covariance", _COVARIANCE),
    coefficients=Group("coefficients", _COEFFICIENTS),
    lasting=Group("lasting", _PERSISTENT),
    spread=Group("spread", Schema(Spread, point="point")),
    usual="usual",
    unsure="unsure",
)


def to_arrays(shared: Shared) -> Arrays:
    """All but the transform, which the config gives."""
    return _READER.arrays(shared.reader) | _SHARED.arrays(shared)


def from_arrays(stored: StoredArrays, transform: Transform) -> Shared:
    """The inverse of `to_arrays`. It also reads the names of folder format 2."""
    if "shared.usual" in stored.arrays:
        stored = StoredArrays(_from_format_2(stored.arrays))
    shared = _SHARED.restore(stored, reader=_READER.restore(stored, transform=transform))
    persistent, field = shared.lasting, shared.lasting.field
    if field:
        field = replace(field, covariance=_with_plain_noise(field.covariance))
    covariance = _with_plain_noise(shared.covariance)
    return replace(shared, covariance=covariance, lasting=replace(persistent, field=field))


def _with_plain_noise(covariance: Covariance) -> Covariance:
    return replace(covariance, noise=tuple(map(float, covariance.noise)))


def _from_format_2(arrays: Mapping[str, np.ndarray]) -> Arrays:
    renamed = {
        name.removeprefix("shared.").replace(".", "/").replace("/field/", "/field/0/"): array
        for name, array in arrays.items()
    }
    return renamed | {"lasting/field/count": np.asarray(int("lasting/field/0/known" in renamed))}
