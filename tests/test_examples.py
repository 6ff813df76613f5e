import pandas as pd
import pytest
from projects import ROOT, downscale


@pytest.mark.parametrize("config", sorted(ROOT.glob("configs/*.yaml")), ids=lambda path: path.stem)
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
    assert [*tmp_path.glob("RESULTS/*"), *tmp_path.glob("VALIDATION/*")]
