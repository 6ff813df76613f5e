"""The space-time downscalers of Berrocal, Gelfand and Holland (2010)."""

from downscaler.models.space_time.model import SpaceTimeSettings as SpaceTimeSettings
