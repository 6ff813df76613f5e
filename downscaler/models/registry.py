"""The table of models. A new model is one file and one line here."""

from downscaler.models.base import ModelSettings
from downscaler.models.kriging import KrigingSettings
from downscaler.models.linear import LinearSettings
from downscaler.models.svw import SvwSettings

DEFAULT_MODEL = "svw"
MODELS: dict[str, type[ModelSettings]] = {
    "svw": SvwSettings,
    "linear": LinearSettings,
    "kriging": KrigingSettings,
}
