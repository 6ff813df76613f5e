"""Each model's docstring says where its terms are computed, and those places exist."""

import inspect
import pkgutil
import re

import pytest

from downscaler.models.registry import MODELS

# A dotted name in backticks, relative to the package. Those under `model.` are config keys.
LOCATION = re.compile(r"`((?!model\.)\w+(?:\.\w+)+)`")


def locations(settings):
    return LOCATION.findall(inspect.getmodule(settings).__doc__ or "")


def exists(location):
    try:
        pkgutil.resolve_name(f"downscaler.{location}")
    except (ImportError, AttributeError):
        return False
    return True


@pytest.mark.parametrize("name", MODELS)
def test_docstring_says_where_terms_are_computed(name):
    assert locations(MODELS[name])


@pytest.mark.parametrize("name", MODELS)
def test_every_location_in_the_docstring_exists(name):
    assert [place for place in locations(MODELS[name]) if not exists(place)] == []
