"""Bayesian ordinary kriging: the monitors alone, with no proxy."""

from downscaler.models.base import Domain
from downscaler.models.daily import DailySettings


class KrigingSettings(DailySettings):
    needs = "nothing"

    def proxy(self, domain: Domain) -> None:
        return None
