"""A config for each model of a comparison, from the one that the user wrote."""

from collections.abc import Mapping, Sequence
from typing import Any

from downscaler.config.loading import Source, load_config, parse_override, read_keys
from downscaler.config.schema import Config
from downscaler.dataset.sections import SCHEMES
from downscaler.errors import InputError
from downscaler.inputs.monitors.layouts import text_columns
from downscaler.models.registry import (
    BASELINE,
    DEFAULT_MODEL,
    FOR_PAIRED_INPUT,
    MODELS,
    SHARED_KEYS,
)
from downscaler.settings import as_list, in_any_case, listing, nearest


def contenders(
    source: Source, models: Sequence[str], overrides: dict[str, Any]
) -> dict[str, Config]:
    """The config's model keeps all its keys. The others take those that mean the same to them."""
    keys = read_keys(source, overrides)[0]
    given = _model_keys(keys)
    configured = in_any_case(given.get("name", DEFAULT_MODEL), MODELS)
    if isinstance(models, str):
        raise InputError(f"--models: give a list of names, as in {models.split(',')}.")
    labels = (label.partition(":") for label in models)
    models = [in_any_case(name, MODELS) + colon + rest for name, colon, rest in labels]
    if not models:
        raise InputError(f"--models: name at least one, as in {DEFAULT_MODEL},{FOR_PAIRED_INPUT}.")
    for name in (*(label.split(":")[0] for label in models), configured):
        if not isinstance(name, str) or name not in MODELS:
            raise InputError(f"no model has the name {name!r}. {nearest(name, MODELS)}")
    validation = keys.get("validation") or {}
    if isinstance(validation, Mapping) and not set(SCHEMES) & set(validation):
        overrides |= {"prediction": None, "validation.folds": 5}

    def load(label: str) -> Config:
        name, *changes = label.split(":")
        shared = SHARED_KEYS & set(MODELS[name].model_fields)
        # A key that the config's model doesn't know is kept, so that it is reported.
        known = MODELS[configured].model_fields
        kept = {
            k: v for k, v in given.items() if name == configured or k in shared or k not in known
        }
        rest = {key: value for key, value in overrides.items() if key.split(".")[0] != "model"}
        changed = dict(parse_override(f"model.{change}") for change in changes)
        if not MODELS[name].has_draws:
            rest["summaries"] = None
        if not MODELS[name].fuses:
            rest |= {"networks": None, "proxies": None}

        def with_keys(model: Mapping[str, Any]) -> Config:
            return load_config(source, rest | {"model": {**model, "name": name}} | changed)

        if not kept.get("covariates") or MODELS[name].takes_categories:
            return with_keys(kept)
        bare = with_keys(kept | {"covariates": []})
        categories = _categories(given, bare)
        numeric = [column for column in _listed(given, "covariates") if column not in categories]
        if name != configured and len(numeric) > bare.model.most_covariates:
            return bare
        return with_keys(kept | {"covariates": numeric})

    configs = {name: load(name) for name in models}
    ranks = {config.annual.rank for config in configs.values() if config.annual}
    if len(ranks) > 1 or len({config.model.species_names for config in configs.values()}) > 1:
        raise InputError(
            "--models: all must fit the same values, of one rank and the same species."
        )
    if annual := next(filter(None, (config.annual for config in configs.values())), None):
        overrides["annual.rank"] = annual.rank  # so that all fit the same values
        configs = {name: load(name) for name in models}
    if any(
        (config.grid or config.paired) and not config.model.species_names
        for config in configs.values()
    ):
        configs[BASELINE] = load(BASELINE)
    return configs


def _model_keys(keys: Mapping[str, Any]) -> Mapping[str, Any]:
    given = keys.get("model") or {}
    return given if isinstance(given, Mapping) else {"name": given}


def _listed(given: Mapping[str, Any], key: str) -> list[Any]:
    """The items of a key of the model that takes a list, still unchecked."""
    items = as_list(given.get(key))
    return list(items) if isinstance(items, list | tuple) else []


def _categories(given: Mapping[str, Any], config: Config) -> list[str]:
    """Those that the `given` keys of a model declare, or list as covariates that are text."""
    declared, names = _listed(given, "categories"), _listed(given, "covariates")
    others = [name for name in names if isinstance(name, str) and name not in declared]
    return [*map(str, declared), *text_columns(config.stations, others)]


def lacks(config: Config, source: Source, overrides: Mapping[str, Any] | None) -> str:
    """A note of the sections and covariates that a model ran without."""
    keys = read_keys(source, overrides or {})[0]
    unused = [key for key in ("networks", "proxies") if keys.get(key) and not getattr(config, key)]
    given, model = _model_keys(keys), config.model
    categories = [] if model.takes_categories else _categories(given, config)
    numeric = [name for name in _listed(given, "covariates") if name not in categories]
    if len(numeric) > model.most_covariates and not set(numeric) & set(model.covariate_names):
        unused.append("covariates")
    elif categories:
        unused.append(f"the categor{'ies' if categories[1:] else 'y'} {listing(categories)}")
    return f"ran without {' and '.join(unused)}" if unused else ""
