"""Real processes, killed and starved. None may leave a partial file or an orphan."""

import errno
import os
import resource
import shutil
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import psutil
import pytest
from projects import DATES, DOWNSCALE, Project, downscale, wait_for

from downscaler.models.gaussian.daily import DailyModel
from downscaler.outputs.staging import Staging
from downscaler.store.folder import open_folder


@contextmanager
def running(long_run, out):
    command = [DOWNSCALE, "fit", long_run.folder / "config.yaml", "--output", out, "--workers", "2"]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.kill()


def days_done(out):
    return len(list(out.glob("RESULTS/*.csv")))


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.slow
@pytest.mark.parametrize(
    ("how", "after_days"),
    [(signal.SIGKILL, 0), (signal.SIGKILL, 1), (signal.SIGKILL, 6), (signal.SIGTERM, 3)],
)
def test_a_killed_run_resumes_to_the_same_bytes(long_run, tmp_path, how, after_days):
    project, whole = Project(tmp_path), long_run.results()
    with running(long_run, project.out) as process:
        wait_for(lambda: len(process.children()) == 2 and days_done(project.out) >= after_days)
        workers = process.children(recursive=True)
        process.send_signal(how)
        assert process.wait() == (1 if how == signal.SIGTERM else -how)
        wait_for(lambda: all(map(is_gone, workers)), seconds=20)
        assert "Traceback" not in process.stderr.read()
    assert project.results().items() < whole.items()
    assert not (project.out / "run.json").exists()

    downscale("fit", long_run.folder / "config.yaml", "--output", project.out)
    assert project.results() == whole
    assert project.record["days"]["kept"] >= after_days
    assert not (project.out / ".downscaler/scratch").exists()


@pytest.mark.slow_except("by_day-False")
@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("layout", ["by_day", "one_file"])
def test_a_stop_before_any_rename_is_mended_by_the_next_run(
    project, monkeypatch, layout, overwrite
):
    keys = {"output": {"layout": layout}, "run": {"workers": 1, "dates": DATES[:2]}}
    flags, publish, left = ["--overwrite"] * overwrite, Staging.publish, [-1]

    def fail_when_due(self, staged, final):
        left[0] -= 1
        if left[0] == -1:
            raise OSError(errno.ENOSPC, "No space left on device")
        publish(self, staged, final)

    monkeypatch.setattr(Staging, "publish", fail_when_due)
    project.fit(**keys)
    whole, renames = project.results(), -1 - left[0]
    assert renames >= 9
    earlier = project.folder / "earlier"
    if overwrite:
        shutil.rmtree(project.out)
        project.fit(validation={"percent": 10}, run=keys["run"])
        shutil.copytree(project.out, earlier)
    for stop in range(renames):
        shutil.rmtree(project.out)
        if overwrite:
            shutil.copytree(earlier, project.out)
        left[0] = stop
        assert "No space left on device" in project.fit(*flags, code=1, **keys).stderr
        assert project.results().items() <= whole.items()
        project.fit(**keys)
        assert project.results() == whole


@pytest.mark.slow
def test_a_killed_worker_is_replaced(long_run, tmp_path):
    project = Project(tmp_path)
    with running(long_run, project.out) as process:
        wait_for(lambda: days_done(project.out))
        process.children()[0].kill()
        assert "its worker died" in process.stderr.read()
        assert process.wait() == 0
    assert project.results() == long_run.results()


@pytest.mark.slow
def test_a_write_that_the_system_refuses_leaves_no_partial_file(project):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))  # under Predictions.csv

    config = project.config(output={"layout": "one_file"})
    project.fit("--output", project.folder / "whole", output={"layout": "one_file"})
    result = subprocess.run([DOWNSCALE, "fit", config], preexec_fn=limit, capture_output=True)
    assert result.returncode == 1
    assert b"File too large" in result.stderr
    assert b"Traceback" not in result.stderr
    assert project.results().items() < project.results("whole").items()
    downscale("fit", config)
    assert (project.results(), project.record["days"]["kept"]) == (project.results("whole"), 5)


@pytest.mark.parametrize("layout", ["by_day", "one_file"])
def test_too_little_disk_is_refused_before_any_fit(project, monkeypatch, layout):
    project.fit("--output", project.folder / "whole", output={"layout": layout})
    size = project.stored_bytes("whole")
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=size))
    assert "results need about" in project.fit(code=1, output={"layout": layout}).stderr
    assert not project.results()
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=2 * size))
    project.fit(output={"layout": layout})


def test_an_unwritable_folder_is_refused(project, monkeypatch):
    assert (
        "cannot write to" in project.fit("--output", project.folder / "grid.csv/a", code=2).stderr
    )

    def denied(path, *arguments, **options):  # permission bits don't bind the superuser
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(Path, "mkdir", denied)
    assert "Permission denied" in project.fit(code=2).stderr


@pytest.mark.slow_except("1")
@pytest.mark.parametrize("workers", [1, 2])
def test_one_failing_day_does_not_stop_the_others(project, workers):
    keys = {"model": {"name": "linear", "transform": "log"}, "run": {"workers": workers}}
    project.fit(**keys)
    good = (project.folder / "grid.csv").read_bytes()
    project.edit(
        "grid.csv", lambda rows: rows.assign(Value=rows["Value"] * (rows["Date"] != DATES[1]))
    )
    assert "1 of 5 days failed" in project.fit("--quiet", code=3, **keys).stderr
    days = project.read("days.csv")
    assert list(days["status"]) == ["ok", "failed", "ok", "ok", "ok"]
    assert "every value is zero" in days["reason"][1]
    assert not any(DATES[1] in name for name in project.results())
    (project.folder / "grid.csv").write_bytes(good)
    project.fit(**keys)
    assert project.record["days"]["fitted"] == 1


def test_a_bug_in_one_day_goes_to_the_log_and_is_tried_again(project, monkeypatch):
    fit = DailyModel.sample
    with monkeypatch.context() as patch:
        patch.setattr(
            DailyModel,
            "sample",
            lambda self, day, *rest: fit(self, day, *rest) if day.date.day > 1 else 1 / 0,
        )
        assert "Traceback" not in project.fit(code=3).stderr
    assert "Traceback" in (project.out / "run.log").read_text()
    project.fit()
    assert project.record["days"] == {"fitted": 1, "kept": 4, "status": {"ok": 5}}


def test_a_second_run_at_the_same_time_exits_4(project):
    with open_folder(project.out) as folder:
        (folder.staging.scratch / "in_use").touch()
        result = subprocess.run([DOWNSCALE, "fit", project.config()], capture_output=True)
        assert (folder.staging.scratch / "in_use").exists()
    assert result.returncode == 4
    assert b"another run" in result.stderr
    project.fit()


@pytest.mark.slow
def test_cron_gets_silence_and_the_log_gets_everything(project):
    project.edit(
        "stations.csv",
        lambda rows: rows.assign(Latitude=rows["Latitude"].mask(rows.index == 0, 60)),
    )
    config = project.config(prediction={"locations": "counties"}, output={"directory": "año"})
    bare = {"PATH": "/usr/bin:/bin", "LC_ALL": "C", "HOME": os.devnull}
    command = [DOWNSCALE, "fit", config, "--quiet", "--workers", "2"]
    result = subprocess.run(
        command, env=bare, cwd="/", stdin=subprocess.DEVNULL, capture_output=True
    )
    assert (result.returncode, result.stdout, result.stderr) == (0, b"", b"")
    log = (project.folder / "año/run.log").read_text(encoding="utf-8")
    assert "WARNING 1 of 61 monitors" in log
    assert all(f"{date}: ok" in log for date in DATES)
    counties = pd.read_csv(project.folder / f"año/RESULTS/Predictions_{DATES[0]}.csv")
    assert "Doña Ana County" in set(counties["County Name"])


@pytest.mark.slow
def test_the_run_that_compiles_gives_the_bytes_of_those_that_load_its_cache(project):
    config = project.config(model={"name": "svw"}, run={"dates": DATES[:1] * 2})
    environment = os.environ | {"NUMBA_CACHE_DIR": str(project.folder / "compiled")}
    for name in ("first", "second"):
        command = [DOWNSCALE, "fit", config, "--output", project.folder / name]
        subprocess.run(command, env=environment, check=True)
    assert project.results("first") == project.results("second")
