import logging
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from downscaler.run_log import RunLogger
from downscaler.store.folder import open_folder

log = RunLogger("downscaler.test")


def test_two_runs_at_once_each_log_their_own_messages(tmp_path):
    both_open = threading.Barrier(2, timeout=60)

    def run(name):
        with open_folder(tmp_path / name) as folder:
            both_open.wait()
            log.warning("from %s", name)
            both_open.wait()
            return folder.warnings

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, "ab")) == [["from a"], ["from b"]]
    assert "from b" not in (tmp_path / "a/run.log").read_text()


def test_the_file_gets_every_level_and_the_callers_logging_keeps_its_own(tmp_path, caplog):
    with pytest.raises(ZeroDivisionError), open_folder(tmp_path):
        assert logging.getLogger("downscaler").level == logging.NOTSET
        log.debug("a detail")
        log.warning("a warning")
        log.info(1 / 0)
    assert caplog.messages == ["a warning"]
    written = (tmp_path / "run.log").read_text()
    assert "a detail" in written and "Traceback" in written
