"""A progress bar for a terminal or a notebook, which a short run never shows."""

import contextlib
import sys
import threading
import time
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any, Self

QUIET_SECONDS = 2.0


class ProgressBar:
    """Counts steps, and shows them once the run has lasted `QUIET_SECONDS`.

    A console that is absent, closed or broken costs the bar and never the run.
    """

    def __init__(self, description: str, total: int, unit: str) -> None:
        self._options = {"desc": description, "total": total, "unit": unit, "leave": False}
        self._began, self._done = time.monotonic(), 0
        self._bar: Any = None

    def update(self, steps: int = 1) -> None:
        self._done += steps
        if self._bar is not None:
            _if_possible(lambda: self._bar.update(steps))
        elif sys.stderr is not None and time.monotonic() - self._began >= QUIET_SECONDS:
            self._bar = _if_possible(lambda: _bar_type()(initial=self._done, **self._options))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            _if_possible(self._bar.close)


def progress_bar(description: str, total: int, unit: str) -> ProgressBar:
    return ProgressBar(description, total, unit)


def _if_possible(write: Callable[[], Any]) -> Any:
    with contextlib.suppress(OSError, ValueError):
        return write()
    return None


@cache
def _bar_type() -> Any:
    with warnings.catch_warnings():  # a notebook without ipywidgets gets the text bar instead
        warnings.filterwarnings("ignore", "IProgress not found")
        from tqdm.auto import tqdm

    # tqdm's own lock would fix multiprocessing's start method, and its monitor is a lasting thread.
    lock = getattr(tqdm, "_lock", None) or threading.RLock()
    # Its finalizer can fail on a bar that a broken console left half made. We close bars ourselves.
    return type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": lock, "__del__": lambda bar: None})
