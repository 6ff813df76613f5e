import os
from pathlib import Path

import pytest
from projects import Project


@pytest.fixture(scope="session")
def real_data():
    folder = os.environ.get("DOWNSCALER_REAL_DATA")
    if not folder:
        pytest.skip("set DOWNSCALER_REAL_DATA to the folder of real data sets")
    return Path(folder).resolve()


@pytest.fixture
def project(tmp_path):
    return Project.synthetic(tmp_path)
