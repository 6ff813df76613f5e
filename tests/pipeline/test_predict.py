"""`predict` gives the files that `fit` does, from stored posteriors alone."""

import hashlib
import io
import json
import pickle
import shutil
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
import yaml
from people import COHORT, MEAN
from projects import DATES, DOWNSCALE, Project, downscale, wait_for
from released.stored import FORMATS, unpack

from downscaler.fitting.tasks import PartTask, PoolTask
from downscaler.models.gaussian.daily import DailyModel
from downscaler.models.melding import Melding
from downscaler.models.registry import MODELS
from downscaler.outputs.staging import Staging
from downscaler.store.folder import open_folder

SHORT = {"mcmc": {"draws": 40, "burn": 20}}
SPECIES = {"name": "multivariate", "species": {name: name for name in ("PM25", "SO4", "EC")}}
YEARS = {
    "stations": {"path": "stations.csv", "columns": {"year": "Year"}},
    "grid": {"path": "grid.csv", "columns": {"year": "Year"}},
}
FUSED = {
    "networks": {"sensors": {"path": "sensors.csv"}},
    "proxies": {"aod": {"path": "aod.csv", "columns": {"value": "AOD"}}},
}
PAIRED = {"stations": {"path": "paired.csv", "columns": {"model": "Model"}}, "grid": None}
FITS = {name: {"model": name} for name in MODELS} | {
    "svw": {"model": {"name": "svw", "transform": "sqrt"}},
    "svw pooled": {"model": {"name": "svw", "pooling": "pooled"}},
    "sparse": {"model": {"name": "linear", "min_monitors": 100, "transform": "log"}},
    "matern": {"model": {"name": "linear", "covariance": "matern"}},
    "spectral": {"model": {"name": "spectral", "bases": 3, "knots": 4}},
    "fusion": {"model": {"name": "fusion", "transform": "sqrt"}} | FUSED,
    **{v: {"model": {"name": "space_time", "variant": v}} for v in ("1", "2a", "4", "5a")},
    "multivariate": {
        "stations": {"path": "stations.csv", "columns": {"species": "Species"}},
        "model": SPECIES | {"transform": "log", "seasons": True},
    },
    "fourth_highest": YEARS | {"model": "fourth_highest"},
}
KINDS = {"multivariate": "species", "fourth_highest": "annual"}
AT_STATIONS = {"prediction": {"locations": "stations"}}
HOMES = {"locations": "file", "path": "neighbourhoods.csv"}
QUESTIONS = {
    "grid": {"output": {"formats": ["netcdf", "parquet"], "quantiles": 0.9, "bias": True}},
    "counties": {"prediction": {"locations": "counties"}, "output": {"layout": "one_file"}},
    "tracts": {"prediction": {"locations": "tracts", "path": "tracts.txt"}, "summaries": MEAN},
    "block_groups": {
        "prediction": {"locations": "block_groups", "path": "groups.txt"},
        "areas": {"by": "county"},
    },
    "areas": {
        "prediction": HOMES,
        "areas": {"by": "District"},
        "summaries": MEAN,
        "output": {"draws": 5, "thresholds": 55},
    },
    "cohort": {
        "prediction": {
            "locations": "file",
            "path": "cohort.csv",
            "columns": COHORT | {"start": "start_date", "end": "end_date"},
        }
    },
}


def config_of(project, **sections):
    keys = {"fit": "out", "run": {"workers": 1}} | sections
    keys["output"] = {"directory": "predicted"} | keys.get("output", {})
    (path := project.folder / "predict.yaml").write_text(yaml.safe_dump(keys))
    return path


def predict(project, *flags, code=0, **sections):
    return downscale("predict", config_of(project, **sections), *flags, code=code)


def everything_in(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


@contextmanager
def nothing_sampled():
    with pytest.MonkeyPatch.context() as patch:
        for kind in (DailyModel, Melding):
            patch.setattr(kind, "sample", None)
        for kind in (PoolTask, PartTask):
            patch.setattr(kind, "run", None)
        yield


def assert_as_fit(project, fit, question):
    before = everything_in(project.out)
    with nothing_sampled():
        predict(project, **question)
    assert everything_in(project.out) == before
    output = question.get("output", {}) | {"directory": "direct"}
    project.fit(**SHORT | fit | question | {"output": output})
    assert project.results("predicted") == project.results("direct")


@pytest.mark.slow_except("svw", "matern", "vna")
@pytest.mark.parametrize("name", FITS)
def test_every_model_predicts_what_its_fit_would(project, name):
    if name in KINDS:
        downscale("simulate", f"--kind={KINDS[name]}", "--output", project.folder / "other")
        project = Project(project.folder / "other")
    project.fit(**SHORT, **FITS[name], **AT_STATIONS)
    question = {"summaries": MEAN} if MODELS.get(name, MODELS["svw"]).has_draws else {}
    assert_as_fit(project, FITS[name], question)


@pytest.mark.slow_except("areas-svw", "cohort-svw")
@pytest.mark.parametrize("name", ["svw", "5a"])
@pytest.mark.parametrize("kind", QUESTIONS)
def test_every_kind_of_location_is_as_the_fit_would_give_it(project, kind, name):
    (project.folder / "tracts.txt").write_text(
        "GEOID\tINTPTLAT\tINTPTLONG\n13001020100\t34\t-85\n13003020100\t34.5\t-84\n"
    )
    (project.folder / "groups.txt").write_text(
        "STATEFP,COUNTYFP,TRACTCE,BLKGRPCE,POPULATION,LATITUDE,LONGITUDE\n"
        "13,001,020100,1,900,34,-85\n13,001,020100,2,500,34.1,-85\n"
    )
    project.fit(**SHORT, **FITS[name], **AT_STATIONS)
    assert_as_fit(project, FITS[name], QUESTIONS[kind])


def test_paired_input_predicts_at_a_file_of_pairs(project):
    project.fit(**SHORT, **PAIRED)
    at_pairs = {"locations": "file", "path": "paired.csv", "columns": {"model": "Model"}}
    assert_as_fit(project, PAIRED, {"prediction": at_pairs})


@pytest.mark.slow
def test_a_large_network_is_restored_to_the_same_bytes(tmp_path):
    """Its correlation matrix is projected, and the targets go by tiles."""
    size = ["--rows=70", "--columns=70", "--monitors=500", "--days=1"]
    downscale("simulate", "--output", tmp_path, *size)
    project, fit = Project(tmp_path), {"model": {"name": "svw", "knots": 4}}
    project.fit(**SHORT, **fit, **AT_STATIONS)
    with np.load(next(project.out.glob(".downscaler/days/*.posterior.npz"))) as stored:
        assert stored["projection/count"] == 1
    assert_as_fit(project, fit, {})


def test_a_held_pool_serves_as_it_is(project):
    keys = SHORT | {"model": "fusion", "run": {"workers": 1, "hold_pooled": True}}
    whole = (project.folder / "stations.csv").read_bytes()
    project.edit("stations.csv", lambda rows: rows[rows["Date"] < DATES[-1]])
    project.fit(**keys)
    (project.folder / "stations.csv").write_bytes(whole)
    project.fit(**keys)
    with nothing_sampled():
        predict(project)
    assert project.results("predicted") == project.results()


def test_only_the_fitted_days_are_predicted_unless_more_are_asked(project):
    project.fit(**SHORT, run={"workers": 1, "dates": DATES[:2]})
    predict(project)
    assert len(list(project.folder.glob("predicted/RESULTS/*"))) == 2
    assert "3 day(s) are fitted again" in predict(project, run={"dates": DATES[::4]}).stderr


def with_netcdf_grid(project):
    latitude, longitude = np.arange(30, 39, 0.5), np.arange(-92, -78, 0.5)
    values = np.random.default_rng(0).uniform(40, 60, (5, len(latitude), len(longitude)))
    axes = {"time": np.array(DATES, "M8[ns]"), "lat": latitude, "lon": longitude}
    xr.DataArray(values, axes, name="O3").to_netcdf(project.folder / "grid.nc")
    return {"grid": {"path": "grid.nc"}, "model": "svw"}


def with_a_covariate(project):
    for name in ("stations.csv", "grid.csv"):
        project.edit(name, lambda rows: rows.assign(Height=(rows["Latitude"] * 997 % 50).round()))
    return {"model": {"name": "linear", "covariates": "Height"}, "stations": {"path": "stati*.csv"}}


@pytest.mark.slow_except("with_a_covariate")
@pytest.mark.parametrize("inputs", [with_netcdf_grid, with_a_covariate, lambda _: FITS["fusion"]])
def test_a_portable_folder_predicts_with_no_inputs(tmp_path, inputs):
    project, elsewhere = Project.synthetic(tmp_path / "here"), Project(tmp_path / "there")
    keys = SHORT | inputs(project)
    project.fit(**keys, **AT_STATIONS, output={"portable": True})
    project.fit(**keys, output={"directory": "direct", "formats": "netcdf"})
    direct = project.results("direct")
    shutil.copytree(project.out, elsewhere.out)
    shutil.rmtree(project.folder)
    with nothing_sampled():
        predict(elsewhere, output={"formats": "netcdf"})
    assert elsewhere.results("predicted") == direct

    day = next(elsewhere.out.glob(".downscaler/inputs/grid/*.f32"))
    day.write_bytes(day.read_bytes()[::-1])
    assert f"{day} is missing or damaged" in predict(elsewhere, "--overwrite", code=2).stderr


def test_a_portable_folder_never_holds_a_cohort_and_can_cease_to_be_portable(project):
    project.fit(**SHORT, **QUESTIONS["cohort"], output={"portable": True})
    address = (project.folder / "cohort.csv").read_text().splitlines()[1].split(",")[1].encode()
    assert not any(address in content for content, _ in everything_in(project.out).values())
    project.fit(**SHORT, **QUESTIONS["cohort"])
    assert project.record["days"]["fitted"] == 0
    assert not everything_in(project.out / ".downscaler/inputs")


@pytest.mark.parametrize("change", ["has changed", "has been removed", "has been added"])
def test_changed_inputs_are_refused(project, change):
    shutil.copy(project.folder / "held_out.csv", project.folder / "stations_more.csv")
    project.fit(**SHORT, stations={"path": "stations*.csv"})
    if change == "has changed":
        project.edit("grid.csv", lambda rows: rows.assign(Value=rows["Value"] + 1))
    elif change == "has been removed":
        (project.folder / "stations_more.csv").unlink()
    else:
        shutil.copy(project.folder / "held_out.csv", project.folder / "stations_new.csv")
    assert change in predict(project, code=2).stderr


class Runs:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return self.marker.touch, ()


def replace_posterior(project, content, in_the_ledger_too):
    name, record = f".downscaler/days/{DATES[1]}.posterior.npz", f".downscaler/days/{DATES[1]}.json"
    (project.out / name).write_bytes(content)
    if in_the_ledger_too:
        entry = json.loads((project.out / record).read_text())
        entry["files"][name] = hashlib.sha256(content).hexdigest()
        (project.out / record).write_text(json.dumps(entry))


def test_a_damaged_or_foreign_posterior_is_refused_and_runs_no_code(project):
    project.fit(**SHORT)
    first, second = sorted(project.out.glob(".downscaler/days/*.posterior.npz"))[:2]
    whole, marker = second.read_bytes(), project.folder / "ran"

    def changed(**arrays):
        stored = dict(np.load(io.BytesIO(whole))) | arrays
        np.savez(file := io.BytesIO(), **{k: v for k, v in stored.items() if v is not None})
        return file.getvalue()

    for content, in_the_ledger_too, message in [
        (whole[:-100], False, "is damaged"),
        (first.read_bytes(), False, "is not the posterior that this fit wrote"),
        (pickle.dumps(Runs(marker)), True, "is not an archive of plain arrays"),
        (changed(beta=np.array([Runs(marker)])), True, "is not an archive of plain arrays"),
        (changed(model="svw"), True, "is not a posterior of model linear"),
        (changed(version=2), True, "from a newer downscaler"),
        (changed(**{"chain/tau2": None}), True, "lacks the array chain/tau2"),
    ]:
        replace_posterior(project, content, in_the_ledger_too)
        said = predict(project, "--overwrite", code=2).stderr
        assert message in said and second.name in said
    assert not marker.exists()
    second.unlink()
    assert "can't be read" in predict(project, "--overwrite", code=2).stderr


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fit": None}, "fit: give the folder"),
        ({"fit": "."}, "is not a folder that `downscale fit` wrote"),
        ({"model": "svw"}, "model: this belongs to a fit"),
        ({"output": {"portable": True}}, "output.portable: this belongs to a fit"),
        ({"output": {"directory": "out"}}, "never changes"),
        ({"output": {"directory": "out/inner"}}, "never changes"),
        ({"prediction": {"locations": "moon"}}, "line 5, prediction.locations"),
    ],
)
def test_a_bad_config_is_refused(project, keys, message):
    project.fit(model="vna")
    assert message in predict(project, code=2, **keys).stderr


def test_only_a_finished_fit_that_predicts_serves(project):
    project.fit(model="vna", validation={"folds": 2})
    assert "holds a validation" in predict(project, code=2).stderr
    project.fit("--overwrite", model="vna")
    predict(project)
    again = {"fit": "predicted", "output": {"directory": "again"}}
    assert "was itself predicted from" in predict(project, code=2, **again).stderr
    assert "downscale predict" in downscale("fit", config_of(project), code=2).stderr
    (project.out / "run.json").unlink()
    assert "run it again" in predict(project, code=2).stderr


@pytest.mark.parametrize("model", ["linear", "kernel"])
def test_a_stop_at_any_write_is_mended_by_the_next_run(project, monkeypatch, model):
    project.fit(**SHORT, model=model)
    publish, due = Staging.publish, [0]

    def fill_the_disk_when_due(*arguments):
        due[0] -= 1
        if due[0] == 0:
            raise OSError(28, "No space left on device")
        publish(*arguments)

    monkeypatch.setattr(Staging, "publish", fill_the_disk_when_due)
    for writes in (1, 2, 3, 4, 6, 9):
        due[0] = writes
        assert "No space left" in predict(project, code=1).stderr
    predict(project)
    assert project.results("predicted") == project.results()
    assert "to fit: 0" in predict(project).stderr


def test_too_little_disk_and_a_second_run_are_refused(project, monkeypatch):
    project.fit(**SHORT)
    with open_folder(project.folder / "predicted"):
        assert "another run" in predict(project, code=4).stderr
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1000))
    assert "free" in predict(project, code=1).stderr
    assert not list(project.folder.glob("predicted/RESULTS/*"))


@pytest.mark.slow
def test_a_killed_prediction_resumes_to_the_same_bytes(long_run, tmp_path):
    project = Project(tmp_path)
    config = config_of(project, fit=str(long_run.out), run={"workers": 2})
    with subprocess.Popen([DOWNSCALE, "predict", config]) as process:
        wait_for(lambda: any(tmp_path.glob("predicted/.downscaler/days/*.json")))
        process.kill()
    downscale("predict", config)
    assert project.results("predicted") == long_run.results()


@pytest.mark.slow_except("format_1-daily", "format_2-fusion_held")
@pytest.mark.parametrize(
    "archive",
    [
        pytest.param(path, id=f"{release.name}-{kind}")
        for release in FORMATS
        for kind in ("daily", "pooled", "sparse", "annual", "summaries", "fusion", "fusion_held")
        if (path := release / f"folders/{kind}.tar.xz").exists()
    ],
)
def test_a_folder_of_an_earlier_format_serves(tmp_path, archive):
    unpack(archive, tmp_path)
    project, before = Project(tmp_path), everything_in(tmp_path / "out")
    said = predict(project).stderr
    assert everything_in(project.out) == before
    assert "fitted again" in said
    keys = yaml.safe_load((tmp_path / "config.yaml").read_text())
    project.fit(**keys | {"summaries": None, "output": {"directory": "direct"}})
    assert project.results("predicted") == project.results("direct")
