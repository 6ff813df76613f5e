"""The table of models. A new model is one file or folder, and one line here."""

from downscaler.models.fourth_highest.model import FourthHighestSettings
from downscaler.models.fusion.model import FusionSettings
from downscaler.models.gaussian.keys import GaussianKeys
from downscaler.models.kernel import KernelSettings
from downscaler.models.kriging import KrigingSettings
from downscaler.models.linear import LinearSettings
from downscaler.models.melding import MeldingSettings
from downscaler.models.multivariate.model import MultivariateSettings
from downscaler.models.settings import ModelSettings
from downscaler.models.space_time.model import SpaceTimeSettings
from downscaler.models.spectral import SpectralSettings
from downscaler.models.svw import SvwSettings
from downscaler.models.voronoi import CmaqSettings, FusedVnaSettings, VnaSettings

DEFAULT_MODEL = "svw"
BASELINE = "cmaq"  # which every comparison includes
FOR_PAIRED_INPUT, FOR_SPECIES, FOR_FUSING = "linear", "multivariate", "fusion"  # for messages

SHARED_KEYS = frozenset({"transform", "power", *GaussianKeys.model_fields})
"""The keys that mean the same to every model that has them."""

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
    "fusion": FusionSettings,
    "vna": VnaSettings,
    "evna": FusedVnaSettings,
    "avna": FusedVnaSettings,
    "cmaq": CmaqSettings,
}
WITH_JOINT_ERRORS = ", ".join(name for name, model in MODELS.items() if model.has_joint)
WITH_CATEGORIES = " or ".join(name for name, model in MODELS.items() if model.takes_categories)
