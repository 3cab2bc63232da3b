"""Let a Dask worker reuse freed memory while it runs a task of ours.

Dask starts workers with MALLOC_TRIM_THRESHOLD_ set. glibc then takes every array above 128 kB
fresh from the system, and a pass over blocks of rows spends most of its time on page faults.
"""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

_TRIM, _MMAP = -1, -3  # mallopt's numbers for the two thresholds
_REUSING = {_TRIM: 2**26, _MMAP: 2**25}  # as high as glibc goes when left to itself
_lock, _running = threading.Lock(), 0


@contextmanager
def reusing_memory() -> Iterator[None]:
    """The worker gets its own settings back when the last of its threads leaves."""
    _count_tasks(1)
    try:
        yield
    finally:
        _count_tasks(-1)


def _count_tasks(change: int) -> None:
    global _running
    if not (own := _settings_at_start()):
        return
    with _lock:
        _running += change
        for setting, value in own.items():
            ctypes.CDLL(None).mallopt(setting, max(value, _REUSING[setting] if _running else 0))


@cache
def _settings_at_start() -> dict[int, int]:
    """Empty unless the thresholds are fixed, since glibc's own tuning cannot be turned on again."""
    try:
        # Not os.environ: Dask sets the variable in the user's process too, where it has no effect.
        entries = Path("/proc/self/environ").read_bytes().split(b"\0")
        given = dict(entry.partition(b"=")[::2] for entry in entries)
        trim, mmap = given[b"MALLOC_TRIM_THRESHOLD_"], given.get(b"MALLOC_MMAP_THRESHOLD_", 2**17)
        settings = {_TRIM: int(trim), _MMAP: int(mmap)}
    except (OSError, KeyError, ValueError):
        return {}
    can_be_restored = all(0 <= value < 2**31 for value in settings.values())
    return settings if can_be_restored and hasattr(ctypes.CDLL(None), "mallopt") else {}
