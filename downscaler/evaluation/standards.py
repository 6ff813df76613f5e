"""The forms of the US standards (40 CFR 50, appendices N and U), as keys of a summary."""

from dataclasses import dataclass
from typing import Any, Literal

StandardName = Literal["ozone_2015", "pm25_annual_2024", "pm25_daily_2006"]
COMPLETE_PERCENT = 75


def percent_complete(held: int, days: int) -> int:
    """Rounded to a whole percent, halves up, as EPA does. Only all the days make 100."""
    return min((200 * held + days) // (2 * days), 100 if held == days else 99)


def is_complete(held: int, days: int, least_percent: float) -> bool:
    """A limit that is not a whole percent asks for the exact share."""
    exact = 100 * held / days
    return (exact if least_percent % 1 else percent_complete(held, days)) >= least_percent


@dataclass(frozen=True)
class Standard:
    """`level` is in ppb for ozone, and in µg/m³ for PM2.5."""

    pollutant: Literal["ozone", "pm25"]
    level: float
    keys: dict[str, Any]

    def under(self, given: dict[str, Any]) -> dict[str, Any]:
        """The standard's keys, less those that make no sense beside the ones `given`."""
        keys = self.keys | {"years": 3, "min_complete_percent": COMPLETE_PERCENT}
        if given.get("period", "year") != "year":
            del keys["years"]
        if given.get("truncate") or given.get("statistic") == "days_above":
            keys.pop("round_to", None)
        if given.get("round_to") or given.get("statistic") == "days_above":
            keys.pop("truncate", None)
        return keys | given


STANDARDS: dict[str, Standard] = {
    "ozone_2015": Standard(
        "ozone", 70, {"statistic": "highest", "truncate": True, "season": ("05-01", "09-30")}
    ),
    "pm25_annual_2024": Standard(
        "pm25", 9, {"statistic": "mean", "by_quarter": True, "round_to": 0.1}
    ),
    "pm25_daily_2006": Standard(
        "pm25", 35, {"statistic": "percentile", "by_quarter": True, "round_to": 1}
    ),
}
