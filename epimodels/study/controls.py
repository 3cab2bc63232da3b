"""Nested case-control sets, drawn from the risk sets of a cohort without listing them."""

from typing import Any

import numpy as np
import pandas as pd

from epimodels.answers.resampling import generator
from epimodels.data.table import Table
from epimodels.design import ModelFrame, Scope, Surv, read_frame
from epimodels.design.terms import possible_columns
from epimodels.errors import DataError, FormulaError
from epimodels.estimate import IntArray
from epimodels.formula.syntax import parse
from epimodels.sampling.drawing import Drawing
from epimodels.sampling.sample import Sample, varies_within
from epimodels.study.matching import check_count, plain_frame


class NestedControls(Sample):
    """The sets of `sample_controls`. The conditional likelihood needs no weights for them.

    Attributes
    ----------
    data : DataFrame
        The rows drawn, under their own index labels, with `set`, `case` (1 or 0) and `set_time`,
        the time of the case's event.
    seed : int
        The seed that repeats the draw.
    """

    def __init__(self, data: pd.DataFrame, seed: int, lines: list[str]) -> None:
        super().__init__(data, Drawing(np.ones(len(data))))
        self.seed, self._lines = seed, lines

    def __repr__(self) -> str:
        return "\n".join(self._lines)

    def _read(self, formula: str, scope: Scope, options: dict[str, Any]) -> ModelFrame:
        """Only a comparison of each case with its own controls says anything of the cohort."""
        if not options.get("design", True):  # a closed form could not allow for clusters here
            options["specials"] = ["strata"]
        frame = read_frame(formula, self.data, scope=scope, **options)
        columns = Table(self.data).keys
        if not any(name in columns for name in possible_columns([parse(formula)], columns)):
            return frame  # as `table_one` reads it, to describe the rows
        sets, cases = (self.data[name].to_numpy()[frame.positions] for name in ("set", "case"))
        if frame.strata is None or varies_within(frame.strata.codes, sets).any():
            raise _not_a_cohort()
        if isinstance(frame.response, Surv) and (frame.response.event != cases).any():
            raise _not_a_cohort()
        return frame

    def _reused(self) -> Table:
        raise _not_a_cohort()


def _not_a_cohort() -> DataError:
    return DataError(
        "Nested case-control sets have too many cases to stand for the cohort, so each must be "
        'compared with its own controls, as in ConditionalLogit("case ~ x + strata(set)", sets). '
        "For risks and curves use the cohort. To describe the rows themselves, use sets.data."
    )


def sample_controls(formula: str, data: Any, *, n: int, seed: int | None = None) -> NestedControls:
    """Draw controls for each case from those at risk at its time: incidence-density sampling.

    Each case has a set of its own. Its controls are drawn without replacement from all other rows
    of its stratum with start < time <= stop, so later cases and those tied with it can be drawn,
    and one person can be in several sets. The odds ratios of ``ConditionalLogit("case ~ x +
    strata(set)", sets)`` estimate the cohort's hazard ratios.

    In R: ``Epi::ccwc(entry, exit, fail, controls = n, match = ...)``, which joins tied cases.

    Parameters
    ----------
    formula : str
        ``Surv(time, event) ~ 1``, or ``Surv(start, stop, event) ~ strata(sex)`` for late entry and
        for matching.
    data : DataFrame
        The cohort.
    n : int
        The controls for each case. A smaller risk set is taken whole, and a case with nobody else
        at risk is left out.
    seed : int, optional
        The same seed gives the same sets.

    Examples
    --------
    >>> import epimodels as em
    >>> lung = em.datasets.load("lung")
    >>> sets = em.sample_controls("Surv(time, status) ~ strata(sex)", lung, n=2, seed=1)
    >>> sets.data[["set", "case", "set_time"]].head(3).to_numpy().tolist()
    [[1.0, 1.0, 5.0], [1.0, 0.0, 5.0], [1.0, 0.0, 5.0]]
    """
    check_count("n", n)
    rng, seed = generator(2, seed)
    cohort = plain_frame("sample_controls", data, adds=["set", "case", "set_time"])
    frame = read_frame(formula, cohort, specials=["strata"], design=False)
    surv = frame.surv()
    if frame.recipe.terms:
        names = ", ".join(frame.variables)
        raise FormulaError(
            f"The right side of {formula!r} says only what to match on. Write strata({names}), or "
            "1 for no matching, and give the covariates to ConditionalLogit."
        )
    cases = np.flatnonzero(surv.event)
    cases = cases[np.argsort(surv.stop[cases], kind="stable")]
    sets, controls = _draw_controls(frame, cases, n, rng) if len(cases) else (cases, cases)
    if not len(controls):
        raise DataError(
            f"{formula!r} has {len(cases):,} events, and none with anyone else at risk. Check the "
            "status, or match on less."
        )
    sizes = np.bincount(sets, minlength=len(cases))
    used = np.flatnonzero(sizes)
    sets, rows = np.concatenate([used, sets]), np.concatenate([cases[used], controls])
    order = np.argsort(sets, kind="stable")
    drawn = cohort.iloc[frame.positions[rows[order]]].assign(
        set=np.cumsum(sizes > 0)[sets[order]],
        case=(order < len(used)).astype(int),
        set_time=surv.stop[cases[sets[order]]],
    )
    counts = {
        f"Sets with fewer than {n}, as few were at risk": np.count_nonzero(sizes[used] < n),
        "Cases left out, as nobody else was at risk": len(cases) - len(used),
        "Rows left out for missing values": frame.n_missing,
    }
    title = f"Nested case-control sets: {len(used):,} cases and {len(controls):,} controls"
    notes = [f"{text}: {count:,}" for text, count in counts.items() if count]
    return NestedControls(drawn, seed, [f"{title} (seed {seed})", *notes])


def _draw_controls(
    frame: ModelFrame, cases: IntArray, n: int, rng: np.random.Generator
) -> tuple[IntArray, IntArray]:
    """The number in `cases` and the row of each control.

    In order of stratum and exit, the rows that have not left by a time are a range. Those of them
    at risk are the ones that entered first, so a control is the k-th to enter, for a random k.
    """
    surv = frame.surv()
    times, exits = np.unique(surv.stop, return_inverse=True)
    entries = 0 if surv.start is None else np.searchsorted(times, surv.start, side="right")
    strata = np.zeros(frame.n, int) if frame.strata is None else frame.strata.codes.astype(int)
    bases = strata * len(times)
    exits, entries = bases + exits, bases + entries  # the last and the first time at risk
    by_exit, by_entry = np.argsort(exits, kind="stable"), np.argsort(entries, kind="stable")
    lows = np.searchsorted(exits[by_exit], exits[cases])
    highs = np.searchsorted(exits[by_exit], bases[cases] + len(times))
    at_risk = np.searchsorted(entries[by_entry], exits[cases], side="right") - lows

    # One more than is needed, in case the case itself is among them.
    sets, places = _distinct_numbers(at_risk, min(n + 1, int(at_risk.max())), rng)
    ranks = np.argsort(by_entry)[by_exit]
    rows = by_entry[_kth_smallest(ranks, lows[sets], highs[sets], places)]
    others = rows != cases[sets]
    sets, rows = sets[others], rows[others]
    first = np.arange(len(sets)) - np.searchsorted(sets, sets) < n
    return sets[first], rows[first]


def _distinct_numbers(
    sizes: IntArray, count: int, rng: np.random.Generator
) -> tuple[IntArray, IntArray]:
    """Up to `count` different numbers below each size, in random order, with their size's place."""
    drawn = np.full((len(sizes), count), -1)
    for k in range(count):  # Floyd's algorithm
        top = np.maximum(sizes - count + k, -1)
        trial = np.minimum(rng.integers(np.maximum(top, 0) + 1), top)
        drawn[:, k] = np.where((drawn[:, :k] == trial[:, None]).any(axis=1), top, trial)
    drawn = rng.permuted(drawn, axis=1)
    return np.nonzero(drawn >= 0)[0], drawn[drawn >= 0]


def _kth_smallest(values: IntArray, lows: IntArray, highs: IntArray, ks: IntArray) -> IntArray:
    """Each ``sorted(values[low:high])[k]``, found a bit at a time, as in a wavelet matrix."""
    for bit in reversed(range(int(values.max()).bit_length())):
        is_zero = (values >> bit) & 1 == 0
        zeros = np.concatenate([[0], np.cumsum(is_zero)])
        within = zeros[highs] - zeros[lows]
        is_small = ks < within
        ks = np.where(is_small, ks, ks - within)
        lows = np.where(is_small, zeros[lows], zeros[-1] + lows - zeros[lows])
        highs = np.where(is_small, zeros[highs], zeros[-1] + highs - zeros[highs])
        values = np.concatenate([values[is_zero], values[~is_zero]])
    return values[lows]
