"""The names under which what the days share is stored."""

from downscaler.models.fusion.covariates import Encoding
from downscaler.models.fusion.design import Design
from downscaler.models.fusion.instruments import Instruments
from downscaler.models.fusion.persistent import SiteTerm
from downscaler.models.fusion.posterior import Shared
from downscaler.models.fusion.record import Calibration
from downscaler.models.fusion.regressors import Scales, Terms
from downscaler.models.fusion.variances import Variances
from downscaler.models.stored import Arrays, Group, Schema, StoredArrays, grouped
from downscaler.stats.regression.additive import Additive
from downscaler.stats.regression.covariate_kernel import CovariateBasis, CovariateKernel
from downscaler.stats.vecchia.coefficients import Coefficients
from downscaler.stats.vecchia.covariance import Covariance, Readings
from downscaler.stats.vecchia.field import Estimate, Field
from downscaler.stats.vecchia.variance_model import VarianceModel


def _as(*names: str) -> dict[str, str]:
    """For fields that are stored under their present names."""
    return {name: name for name in names}


_LENGTHS = "broad_km", "fine_km", "broad_feature", "fine_feature"
_COVARIANCE = Schema(
    Covariance,
    **_as("broad", "fine", *_LENGTHS, "site", "gap", "noise"),
    **_as("stretch_east", "stretch_northeast", "axes"),
)
_COEFFICIENTS = Schema(Coefficients, **_as("mean", "covariance"))
_READINGS = Schema(
    Readings,
    **_as("xyz", "feature", "gap", "design", "values", "network"),
    **_as("noise_factor", "extra_variance", "trust"),
)
_FIELD = Schema(
    Field,
    covariance=Group("covariance", _COVARIANCE),
    coefficients=Group("coefficients", _COEFFICIENTS),
    readings=Group("readings", _READINGS),
    left_out=Group(
        "left_out", Schema(Estimate, **_as("mean", "variance", "log_scale", "local_variance"))
    ),
    **_as("local_variance", "log_ratio", "radius_km"),
)
_BASIS = Schema(
    CovariateBasis,
    kernel=Group("kernel", Schema(CovariateKernel, **_as("linear", "curved", "rate", "relevance"))),
    **_as("anchors", "projection", "omitted"),
)
_SITE_TERM = Schema(
    SiteTerm, field=Group("field", _FIELD), basis=Group("basis", _BASIS, "optional")
)
_SCALES = Schema(Scales, **_as("centre", "sd", "value_centre", "value_sd", "grid"))
_CALIBRATION = Schema(Calibration, scales=Group("scales", _SCALES), **_as("bias", "slope"))
_ENCODING = Schema(Encoding, **_as("source", "level", "centre", "sd", "lowest", "highest", "fixed"))
_INSTRUMENTS = Schema(Instruments, **_as("xyz", "network", "noise_factor", "log_scale"))
_DESIGN = Schema(
    Design,
    encoding=Group("encoding", _ENCODING),
    instruments=Group("instruments", _INSTRUMENTS),
    additive=Group("additive", Schema(Additive, **_as("knots", "coefficients")), "optional"),
    basis=Group("basis", _BASIS, "optional"),
    site_terms=Group("site_terms", _SITE_TERM, "many"),
    **_as("poor_record", "leading", "amplified"),
)
_VARIANCE_MODEL = Schema(VarianceModel, **_as("powers", "skew", "tail_sd"))
_VARIANCES = Schema(
    Variances,
    daily=Group("daily", _VARIANCE_MODEL),
    persistent=Group("persistent", _VARIANCE_MODEL),
    usual="usual",
)
_SHARED = Schema(
    Shared,
    covariance=Group("covariance", _COVARIANCE),
    coefficients=Group("coefficients", _COEFFICIENTS),
    variances=Group("variances", _VARIANCES),
)


def to_arrays(shared: Shared) -> Arrays:
    """All but the terms and the transform, which the config gives."""
    calibration = grouped("calibration", _CALIBRATION.arrays(shared.design.calibration))
    return calibration | _DESIGN.arrays(shared.design) | _SHARED.arrays(shared)


def from_arrays(stored: StoredArrays, terms: Terms) -> Shared:
    """The inverse of `to_arrays`."""
    transform = terms.regressors.response_transform
    calibration = _CALIBRATION.restore(stored.under("calibration"), transform=transform)
    design = _DESIGN.restore(stored, terms=terms, calibration=calibration)
    return _SHARED.restore(stored, design=design)
