"""Which keys of a config say what its results are."""

from collections.abc import Iterator
from typing import Any

from downscaler.config.schema import Config


def settings_of(config: Config) -> dict[str, Any]:
    """The keys that say what the results are, by dotted name; not where the data are.

    Keys at their defaults are left out, so a key added by a later version changes nothing.
    """
    kept: dict[str, Any] = {"model": True, "mcmc": True}
    kept["prediction"] = {"locations", "vintage", "labels", "covariates"}
    kept["validation"] = {"percent", "folds", "by", "forecast_days"}
    kept["output"] = set(type(config.output).model_fields) - {
        "directory",
        "report",
        "portable",
        "benmap_offset",
        "draws",
    }
    kept["annual"] = {"rank", "season", "min_complete_percent"}
    kept |= {"areas": True} if config.prediction else {}
    settings = dict(_flatten(config.model_dump(mode="json", include=kept, exclude_defaults=True)))
    settings |= {
        key: list(names) for key in ("networks", "proxies") if (names := getattr(config, key))
    }
    if config.prediction:
        asked = {"exposures": config.prediction.is_cohort, "output.draws": config.output.draws}
        settings |= {key: True for key, value in asked.items() if value}
    # Summaries and draws are made anew by every run, so only whether there are any matters.
    return settings | {key: True for key in ("annual", "summaries") if getattr(config, key)}


def _flatten(keys: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in keys.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{key}.")
        elif key != "path":
            yield f"{prefix}{key}", value
