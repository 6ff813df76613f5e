import os
import pty
import subprocess
import termios
from contextlib import suppress

from projects import DATES, DOWNSCALE, downscale


def test_a_pipe_gets_a_plain_line_for_each_day(project):
    lines = project.fit().stderr
    assert all(f"\n{date}: ok" in lines for date in DATES)
    assert "\r" not in lines


def test_a_terminal_gets_a_bar(project):
    master, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    process, shown = subprocess.Popen([DOWNSCALE, "fit", project.config()], stderr=terminal), b""
    os.close(terminal)
    with suppress(OSError), open(master, "rb", buffering=0) as screen:
        while chunk := screen.read(4096):
            shown += chunk
    assert process.wait() == 0
    assert b"0/5" in shown
    assert f"{DATES[0]}: ok".encode() not in shown


def test_a_mistake_is_one_line_with_exit_code_2(tmp_path):
    message = downscale("fit", tmp_path / "absent.yaml", code=2).stderr
    assert message.startswith("error: cannot read the config")
    assert message.count("\n") == 1


def test_simulated_inputs_fit_as_they_are(tmp_path):
    downscale("simulate", "--output", tmp_path, "--days", 1)
    assert "--overwrite" in downscale("simulate", "--output", tmp_path, code=2).stderr
    downscale("fit", tmp_path / "config.yaml")
    assert (tmp_path / "out/RESULTS/Predictions_2020-07-01.csv").exists()
