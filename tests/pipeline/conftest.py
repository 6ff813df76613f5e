import pytest
from projects import Project, downscale


@pytest.fixture(scope="session")
def long_run(tmp_path_factory):
    """Inputs whose run lasts long enough to be interrupted, and its uninterrupted results."""
    project = Project(tmp_path_factory.mktemp("long_run"))
    downscale("simulate", "--output", project.folder, "--days", 12, "--monitors", 80)
    project.fit(model={"name": "svw"}, mcmc={"draws": 1200})
    return project
