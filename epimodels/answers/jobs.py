"""The same work on many items, here or through joblib, with the results in order."""

import io
import os
import pickle
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from numbers import Integral
from typing import Any

from epimodels.errors import warn
from epimodels.formula.memory import Memory
from epimodels.progress import ProgressBar

_BATCH_SECONDS = 0.5  # long beside the cost of sending the work, and short for the progress bar
_IMPORT = uuid.uuid4().hex  # with the process id, it tells this process from any other


def each_result(
    work: Callable[..., Any],
    items: Iterable[Any],
    count: int,
    n_jobs: int | None,
    bar: ProgressBar,
    steps: int = 0,
) -> Iterator[Any]:
    """`work` of each of `count` items. They are drawn here, so `n_jobs` changes no result.

    If one item takes several `steps` of the bar, `work` takes a function to call after each.
    """
    jobs, items = _read_jobs(n_jobs), iter(items)
    size = 1
    for item in islice(items, count if jobs == 1 else int(not steps)):
        began = time.perf_counter()
        found = work(item, bar.update) if steps else work(item)
        size = int(_BATCH_SECONDS / max(time.perf_counter() - began, 1e-4))
        bar.update(not steps)
        yield found
    if jobs == 1:
        return
    import joblib

    size, packed = max(min(size, count // (8 * jobs)), 1), _packed(work)
    batches = iter(lambda: list(islice(items, size)), [])
    tasks = (joblib.delayed(_run)(packed, batch, (_IMPORT, os.getpid())) for batch in batches)
    run = joblib.Parallel(n_jobs, return_as="generator", batch_size=1, max_nbytes=None)
    answers = run(tasks)
    try:
        for results, warned in answers:
            for message, category in warned:
                warn(message, category)
            bar.update(len(results) * max(steps, 1))
            yield from results
    finally:
        with warnings.catch_warnings():  # after an error, joblib warns of the tasks that it drops
            warnings.simplefilter("ignore")
            answers.close()


def _read_jobs(n_jobs: int | None) -> int:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs={n_jobs!r} must be a number of jobs, or -1 for every core.")
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):
        return 1
    import joblib

    return int(joblib.effective_n_jobs(n_jobs))


def _packed(work: Any) -> bytes:
    """Pickled once, with any function of a notebook, be it the statistic or in the formula."""
    import joblib.externals.loky  # noqa: F401 (an older joblib holds cloudpickle as its own)

    library = sys.modules.get("joblib.externals.cloudpickle") or sys.modules["cloudpickle"]

    class Packer(library.Pickler):  # type: ignore[misc, name-defined]
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, Memory):  # which by itself would drop such functions
                return Memory, tuple(vars(value).values())
            return super().reducer_override(value)

    Packer(file := io.BytesIO()).dump(work)
    return file.getvalue()


def _run(packed: bytes, batch: list[Any], caller: tuple[str, int]) -> tuple[list[Any], list[Any]]:
    """The results, and the warnings that could not reach the user from here."""
    work, warned = pickle.loads(packed), list[Any]()
    with ExitStack() as stack:
        if caller != (_IMPORT, os.getpid()):
            warned = stack.enter_context(_RECORDER.recording())
        return [work(item) for item in batch], warned


class _Recorder:
    """Records warnings by thread. ``catch_warnings`` alone fails in a worker of several threads."""

    def __init__(self) -> None:
        self._lock, self._undo = threading.Lock(), ExitStack()
        self._records: dict[int, list[Any]] = {}

    def _note(self, message: Any, category: Any, *where: Any) -> None:
        self._records.get(threading.get_ident(), []).append((str(message), category))

    @contextmanager
    def recording(self) -> Iterator[list[Any]]:
        with self._lock:
            if not self._records:
                self._undo.enter_context(warnings.catch_warnings(action="always"))
                warnings.showwarning = self._note  # type: ignore[assignment]
            record = self._records[threading.get_ident()] = []
        try:
            yield record
        finally:
            with self._lock:
                del self._records[threading.get_ident()]
                if not self._records:
                    self._undo.close()


_RECORDER = _Recorder()
