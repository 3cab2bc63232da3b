"""The rows that one variable has in a baseline table."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epimodels.estimate import BoolArray, FloatArray
from epimodels.estimators.baseline.summaries import Levels, Numbers, with_total
from epimodels.report.paper import Row
from epimodels.report.paper.cells import UNKNOWN, decimals_for, fixed, percent
from epimodels.report.paper.disclosure import HIDDEN, hidden_cells, hidden_parts, is_small


@dataclass(frozen=True, eq=False)
class Layout:
    """The people in each group, and the least count to show. Cells end with that of all groups."""

    sizes: FloatArray
    least: int

    @cached_property
    def hidden_groups(self) -> BoolArray:
        everyone = is_small(self.sizes.sum(), self.least)
        return np.append(hidden_parts(self.sizes, self.least), everyone)

    def hidden(self, counts: FloatArray) -> BoolArray:
        """Of kinds of people x groups. The hidden groups act as one, since their sum is known."""
        whole = self.hidden_groups[:-1]
        found = hidden_cells(
            np.column_stack([counts[:, ~whole], counts[:, whole].sum(axis=1)]), self.least
        )
        hidden = np.ones((len(counts), len(whole) + 1), dtype=bool)
        hidden[:, np.flatnonzero(~whole)], hidden[:, -1] = found[:, :-2], found[:, -1]
        return hidden | self.hidden_groups

    def heads(self) -> list[str]:
        return _cells([fixed(size) for size in with_total(self.sizes)], self.hidden_groups)


def number_rows(
    label: str, numbers: Numbers, layout: Layout, *, skewed: bool, digits: int | None
) -> tuple[list[Row], bool]:
    """The rows, and whether anything in them is hidden."""
    missing = layout.sizes - numbers.people[:-1]
    kinds = _telling_counts(numbers) if layout.least else numbers.people[None, :-1]
    hidden = layout.hidden(np.vstack([kinds, missing]))
    # The mean of a measurement says nothing of how many people lack it.
    is_safe = len(kinds) == 1 and not is_small(kinds, layout.least).any()
    unsafe = np.asarray(layout.hidden_groups if is_safe else hidden.any(axis=0))
    if len(layout.sizes) > 1 and not skewed and hidden.any():
        # But the groups' means and the overall mean give the shares of the known values.
        unsafe = np.append(unsafe[:-1], unsafe[-1] or hidden[-1, :-1][~unsafe[:-1]].any())
    if digits is None:
        spread = np.sqrt(numbers.variances[-1])
        digits = int(spread < 100) if spread > 1 or not spread > 0 else decimals_for(spread, 2)
        if skewed and not (numbers.values % 1).any():
            digits = None
    if skewed:
        quartiles = numbers.quartiles().T
        digits = int((np.nan_to_num(quartiles) % 1).any()) if digits is None else digits
        texts = ["{} ({} to {})".format(*(fixed(x, digits) for x in row)) for row in quartiles]
    else:
        pairs = np.column_stack([numbers.means, np.sqrt(numbers.variances)])
        texts = ["{} ({})".format(*(fixed(x, digits or 0) for x in row)) for row in pairs]
    texts = [text if n else UNKNOWN for text, n in zip(texts, numbers.people, strict=True)]
    row = Row(f"{label}, {'median (IQR)' if skewed else 'mean (SD)'}", _cells(texts, unsafe))
    return [row, *_missing_rows(missing, hidden[-1])], bool(hidden.any())


def _telling_counts(numbers: Numbers) -> FloatArray:
    """The counts that a mean and SD could give away: of each of a few values, or of exceptions."""
    values, groups = numbers.values, numbers.groups
    distinct, kinds = np.unique(values, return_inverse=True)
    counts = np.bincount(kinds, groups.counts)
    if len(distinct) > 3:
        commonest = counts.argmax()
        kinds = (kinds != commonest) * (2 * counts[commonest] > counts.sum())
    size = (int(kinds.max(initial=0)) + 1) * groups.count
    tally = np.bincount(kinds * groups.count + groups.codes, groups.counts, size)
    return tally.reshape(-1, groups.count).astype(float)


@np.errstate(divide="ignore", invalid="ignore")
def level_rows(
    label: str, names: list[str], levels: Levels, layout: Layout, *, by_row: bool, total: bool
) -> tuple[list[Row], bool]:
    """The rows, with one for their `total` if asked, and whether anything in them is hidden."""
    missing = layout.sizes - levels.people.sum(axis=0)
    hidden = layout.hidden(np.vstack([levels.people, missing]))
    people, totals = with_total(levels.people), with_total(levels.totals)
    if total:  # which with the size of the group would give the missing count
        names = [*names, "Total"]
        people, totals = with_total(people.T).T, with_total(totals.T).T
    if by_row:
        shares, withheld = totals / totals[:, -1:], hidden[: len(names), -1:]
    else:
        shares, withheld = totals / with_total(levels.totals).sum(axis=0), hidden[-1]
    # A percentage and its count give the denominator.
    shares = np.where(withheld, np.nan, shares)
    rows = [Row(f"{label}, n (%)")]
    for name, counts, parts, secret in zip(names, people, shares, hidden, strict=False):
        texts = [
            fixed(count) + f" ({percent(share)})" * (not np.isnan(share))
            for count, share in zip(counts, parts, strict=True)
        ]
        rows.append(Row(name, _cells(texts, secret), indent=True))
    name = "No value" if "Missing" in names else "Missing"
    return rows + _missing_rows(missing, hidden[-1], name), bool(hidden.any())


def _missing_rows(missing: FloatArray, hidden: BoolArray, name: str = "Missing") -> list[Row]:
    cells = _cells([fixed(count) for count in with_total(missing)], hidden)
    return [Row(name, cells, indent=True)] if missing.any() else []


def _cells(texts: list[str], hidden: Any) -> list[str]:
    return [HIDDEN if secret else text for text, secret in zip(texts, hidden, strict=True)]
