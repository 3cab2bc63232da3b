import io
import subprocess
import sys

import pytest

from epimodels import progress


class Broken(io.StringIO):
    def write(self, text):
        raise BrokenPipeError


def closed():
    (stream := io.StringIO()).close()
    return stream


@pytest.mark.parametrize("console", [None, closed(), Broken()])
def test_a_run_needs_no_console(monkeypatch, console):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", console)
    with progress.progress_bar("Work", 3, "step") as bar:
        for _ in range(3):
            bar.update()
    assert bar._done == 3


def test_a_bar_leaves_no_thread_and_no_start_method():
    script = (
        "import multiprocessing, threading; from epimodels import progress;"
        "progress.QUIET_SECONDS = 0\n"
        "with progress.progress_bar('Work', 2, 'step') as bar: bar.update()\n"
        "print(threading.active_count(), multiprocessing.get_start_method(allow_none=True))"
    )
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout.split() == ["1", "None"]
    assert "Work" in run.stderr


def test_a_bar_starts_its_clock_at_zero(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    with progress.progress_bar("Work", 3, "step") as bar:
        bar.update()
    assert "[00:00<" in capsys.readouterr().err
