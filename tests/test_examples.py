import json
import os
import re
import shutil
import subprocess
import sys

import pandas as pd
import pytest
from projects import DOWNSCALE, ROOT, downscale

import downscaler

each_example = pytest.mark.parametrize(
    "config", sorted(ROOT.glob("configs/*.yaml")), ids=lambda path: path.stem
)


@each_example
def test_each_example_loads(config):
    resolved = downscaler.load_config(config).model_dump(mode="json")
    assert downscaler.load_config(resolved).model_dump(mode="json") == resolved


@pytest.mark.slow_except("pm25_published", "validate_file")
@each_example
def test_each_example_runs(config, tmp_path):
    settings = ["mcmc.draws=300", "mcmc.burn=100"]
    if "locations: tracts" in config.read_text():  # in place of the download
        (tmp_path / "tracts.txt").write_text(
            "GEOID\tINTPTLAT\tINTPTLONG\n01001020100\t32.5\t-86.5\n"
        )
        settings += ["prediction.vintage=null", f"prediction.path={tmp_path / 'tracts.txt'}"]
    flags = [f"--set={setting}" for setting in settings]
    downscale("fit", config, "--output", tmp_path, "--workers", 1, *flags)
    assert "failed" not in set(pd.read_csv(tmp_path / "days.csv")["status"])
    resolved = json.loads((tmp_path / "run.json").read_text())["config"]
    assert downscaler.load_config(resolved).model_dump(mode="json") == resolved
    assert [*tmp_path.glob("RESULTS/*"), *tmp_path.glob("VALIDATION/*")]


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(f"docs/{name}.md" for name in ("questions", "tutorial", "api", "people", "predict")),
    ],
)
def test_the_commands_of_a_page_run(page, tmp_path):
    """A YAML block is saved under the name in its first comment."""
    for name in ("configs", "sample_data"):
        shutil.copytree(ROOT / name, tmp_path / name)
    shutil.copy(ROOT / "Makefile", tmp_path)
    (tmp_path / "tracts_2020.txt").write_text(  # in place of the download
        "GEOID\tINTPTLAT\tINTPTLONG\n01001020100\t32.5\t-86.5\n"
    )
    (tmp_path / "block_groups_2020.txt").write_text(
        "GEOID,POPULATION,INTPTLAT,INTPTLONG\n010010201001,5,32.5,-86.5\n010010201002,7,32.6,-86.5\n"
    )
    environment = os.environ | {
        "PATH": f"{DOWNSCALE.parent}{os.pathsep}{os.environ['PATH']}",
        "DOWNSCALER_CACHE": str(tmp_path),
        "MAKEFLAGS": "",
    }
    # Make uses the tests' own installation, and would otherwise start the tests again.
    make = f"make() {{ command make -o setup BIN='{DOWNSCALE.parent}' PYTEST=true \"$@\"; }}\n"
    commands = 0
    for language, text in blocks(page):
        if language == "yaml" and (name := re.match(r"# (\S+\.yaml)", text)):
            (tmp_path / name[1]).write_text(text)
        elif language in ("sh", "python"):
            command = (
                ["bash", "-ec", make + text] if language == "sh" else [sys.executable, "-c", text]
            )
            subprocess.run(command, cwd=tmp_path, env=environment, check=True)
            commands += 1
    assert commands
    assert list(tmp_path.glob("out/**/run.json"))


@pytest.mark.slow
@pytest.mark.parametrize("paper", ["spectral", "space_time", "species", "fourth_highest"])
def test_each_reproduction_runs_with_no_outside_data(paper, tmp_path):
    script = ROOT / "reproduce" / f"{paper}.py"
    subprocess.run([sys.executable, script, "--quick", "--output", tmp_path], check=True)
    tables = (tmp_path / "tables.md").read_text()
    assert "synthetic" in tables
    assert not re.search(r"\bnan\b", tables)


def test_every_link_between_the_docs_leads_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                slugs = [
                    re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings
                ]
                assert anchor in slugs, (page, name, anchor)
