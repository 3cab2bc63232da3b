"""Refitting a model many times: what is drawn, and the count of refits that fail."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from epimodels.answers.jobs import each_result
from epimodels.errors import ConvergenceWarning, DataError, warn
from epimodels.estimate import FloatArray
from epimodels.progress import progress_bar


class RefitError(Exception):
    """A refit gave no usable value. The message is the cause, in a few words."""


def generator(n: int, seed: int | None) -> tuple[np.random.Generator, int]:
    """Check the arguments, and give the random numbers with the seed that repeats them."""
    if not isinstance(n, Integral) or n < 2:
        raise ValueError(f"n={n!r} must be a whole number of repeats, such as 1000.")
    if seed is None:
        seed = int(np.random.default_rng().integers(2**32))
    if not isinstance(seed, Integral) or seed < 0:
        raise ValueError(f"seed={seed!r} must be a whole number, 0 or more.")
    return np.random.default_rng(seed), int(seed)


def refit_each(
    description: str, work: Callable[[Any], Any], draws: Iterable[Any], n: int, n_jobs: int | None
) -> tuple[FloatArray, dict[str, int]]:
    """`work` of each draw that succeeds, one a row, and the failures counted by cause."""
    values, failures = [], Counter[str]()
    with progress_bar(description, n, "fit") as bar:
        for found in each_result(partial(_attempt, work), draws, n, n_jobs, bar):
            if isinstance(found, RefitError):
                failures[str(found)] += 1
            elif isinstance(found, Exception):
                failures["data that cannot be fitted"] += 1
                if failures.total() == n:
                    raise DataError(f"Every refit failed. The last said: {found}") from found
            else:
                values.append(found)
    if len(values) < 2:
        raise DataError(f"{describe_failures(failures, n)} Simplify the model, or merge levels.")
    if failures:
        warn(
            f"{description}: {describe_failures(failures, n)} They are left out, and as they are "
            "often the extreme ones, the result may look more certain than it is.",
            ConvergenceWarning,
        )
    return np.array(values, dtype=float), dict(failures)


def _attempt(work: Callable[[Any], Any], draw: Any) -> Any:
    try:
        return work(draw)
    except (RefitError, DataError, np.linalg.LinAlgError) as error:
        return error


def describe_failures(failures: dict[str, int], n: int) -> str:
    causes = ", ".join(f"{cause}: {count:,}" for cause, count in failures.items())
    return f"{sum(failures.values()):,} of {n:,} refits failed ({causes})."
