"""What the import rules can't say of the package's layout."""

import ast
import re

import pytest
from projects import ROOT

from downscaler.models.registry import MODELS

PACKAGE = ROOT / "downscaler"
FOLDERS = sorted({path.parent for path in PACKAGE.rglob("*.py")})


def test_each_folder_states_its_job_and_is_small():
    for folder in FOLDERS:
        job = ast.get_docstring(ast.parse((folder / "__init__.py").read_text()))
        assert job and "\n" not in job, folder
        assert len([path for path in folder.iterdir() if path.is_file()]) <= 16, folder


def test_the_architecture_page_names_every_folder():
    page = (ROOT / "docs/architecture.md").read_text()
    assert [folder.name for folder in FOLDERS[1:] if f"{folder.name}/`" not in page] == []


@pytest.mark.parametrize(
    "folder", ["pipeline", "config", "products", "fitting", "dataset", "store", "execution"]
)
def test_no_text_above_the_models_names_one(folder):
    name = re.compile(rf"\b({'|'.join(MODELS)})\b")
    for path in (PACKAGE / folder).rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text()))
        texts = [node.value for node in nodes if isinstance(node, ast.Constant)]
        assert [text for text in texts if name.search(str(text))] == [], path
