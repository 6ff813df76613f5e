"""The linear downscaler: the proxy is the value of the cell that holds the site."""

from downscaler.covariates.proxy import Proxy
from downscaler.models.base import Domain
from downscaler.models.daily import DailySettings


class LinearSettings(DailySettings):
    needs = "cell"

    def proxy(self, domain: Domain) -> Proxy:
        return Proxy()
