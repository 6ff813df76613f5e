"""Python's messages speak of arguments, and the command's of flags."""

import re

import pytest
from projects import ROOT, downscale

import downscaler
from downscaler import InputError
from downscaler.wording import worded


def test_a_folder_of_other_settings(project):
    project.fit()
    config = project.config(mcmc={"draws": 50})
    with pytest.raises(InputError, match=r"Use overwrite=True to replace"):
        downscaler.fit(config)
    assert "Use --overwrite to replace" in downscale("fit", config, code=2).stderr


def test_a_warning(project, caplog):
    project.fit()
    project.edit("grid.csv", lambda grid: grid[grid["Date"] != "2020-07-05"])
    assert "; --overwrite removes them" in project.fit().stderr
    downscaler.fit(project.config())
    assert "; overwrite=True removes them" in caplog.text


def test_models_and_commands(project):
    for models, message in (
        ([], "^models: name at least one"),
        ("vna,svw", r"^models: give a list of names, as in \['vna', 'svw'\]"),
        (["svw:transform"], r"^models, model\.transform: write it as"),
    ):
        with pytest.raises(InputError, match=message):
            downscaler.compare(project.config(), models)
    assert "--models: " in downscale("compare", project.config(), "--models", ",", code=2).stderr
    with pytest.raises(InputError, match=r"Give it to `downscaler\.predict`"):
        downscaler.fit({"fit": "out"})


def test_every_flag_in_a_message_has_a_wording():
    """`simulate` has no function in the API."""
    for path in (ROOT / "downscaler").rglob("*.py"):
        if path.parent.name != "simulation" and path.name not in ("wording.py", "__init__.py"):
            for flag in re.findall(r"""(?<=[" '])--[a-z]+""", path.read_text()):
                assert "--" not in worded(f"{flag} model.name"), path


@pytest.mark.parametrize(
    "message", ["/a/stations.data, line 4: check stations.path", "cannot write /a/--overwrite/b"]
)
def test_a_files_name_is_left_alone(message):
    assert worded(message) == message
