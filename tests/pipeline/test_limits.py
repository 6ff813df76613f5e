import numpy as np
import pandas as pd
import pytest
from projects import downscale

ALIASES = "a0: &a0 [x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9)
)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("#" * 1_000_001, "too large for a config"),
        (ALIASES, "once its aliases are expanded"),
        ("a: &a [*a]", "nested over 20 deep"),
        ("a: " + "[" * 5000 + "]" * 5000, "nested over 20 deep"),
    ],
    ids=["size", "aliases", "cycle", "depth"],
)
def test_an_outsize_config_is_refused(tmp_path, text, message):
    (tmp_path / "c.yaml").write_text(text)
    assert message in downscale("fit", tmp_path / "c.yaml", code=2).stderr


def test_too_many_draws_are_refused(project):
    assert "1000000" in project.fit(mcmc={"draws": 10**9}, code=2).stderr
    assert "10,000,000" in project.fit(mcmc={"draws": 10**6, "thin": 11}, code=2).stderr


def test_too_many_monitors_are_refused(project):
    crowd = {"Date": "2020-07-01", "Latitude": 34, "Longitude": -85, "Value": np.arange(10_001)}
    pd.DataFrame(crowd).to_csv(project.folder / "stations.csv", index=False)
    assert "2020-07-01 has 10,001 observations, over the limit" in project.fit(code=2).stderr


def test_the_limit_on_a_day_counts_the_networks(project):
    values = 40 + np.arange(199_990) / 1e4
    crowd = {"Date": "2020-07-02", "Latitude": 34, "Longitude": -85, "Value": values}
    pd.DataFrame(crowd).to_csv(project.folder / "crowd.csv", index=False)
    config = project.config(model="fusion", networks={"sensors": {"path": "crowd.csv"}})
    said = downscale("check", config, code=2).stderr
    assert "crowd.csv: 2020-07-02 has 200,0" in said and "199,990 of them in networks" in said
