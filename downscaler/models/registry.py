"""The table of models. A new model is one file and one line here."""

from downscaler.models.base import ModelSettings
from downscaler.models.fourth_highest import FourthHighestSettings
from downscaler.models.kernel import KernelSettings
from downscaler.models.kriging import KrigingSettings
from downscaler.models.linear import LinearSettings
from downscaler.models.melding import MeldingSettings
from downscaler.models.multivariate.model import MultivariateSettings
from downscaler.models.space_time import SpaceTimeSettings
from downscaler.models.spectral import SpectralSettings
from downscaler.models.svw import SvwSettings
from downscaler.models.voronoi import CmaqSettings, FusedVnaSettings, VnaSettings

DEFAULT_MODEL = "svw"
MODELS: dict[str, type[ModelSettings]] = {
    "svw": SvwSettings,
    "linear": LinearSettings,
    "kernel": KernelSettings,
    "kriging": KrigingSettings,
    "spectral": SpectralSettings,
    "space_time": SpaceTimeSettings,
    "melding": MeldingSettings,
    "multivariate": MultivariateSettings,
    "fourth_highest": FourthHighestSettings,
    "vna": VnaSettings,
    "evna": FusedVnaSettings,
    "avna": FusedVnaSettings,
    "cmaq": CmaqSettings,
}
