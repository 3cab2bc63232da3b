"""Contrasts, and the other names of patsy that a formula may use."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import patsy
from numpy.typing import NDArray

from epimodels.data.levels import find_levels, level_label, show_values
from epimodels.errors import FormulaError
from epimodels.formula.evaluate import Evaluator
from epimodels.formula.factors import R_CONTRASTS, Contrast

_FROM_PATSY = ("Treatment", "Sum", "Helmert", "Poly", "Diff", "cr", "cc", "te")
_NAMES = {name: getattr(patsy, name) for name in _FROM_PATSY}
_NAMES |= {f"contr.{kind}": Contrast(kind) for kind in R_CONTRASTS}


class Learner(Evaluator):
    """The evaluator of a fit's own rows, which knows patsy's names too."""

    defaults = Evaluator.defaults | _NAMES


def contrast_matrix(
    label: str, contrast: Any, levels: Sequence[Any]
) -> tuple[NDArray[np.float64], list[str]]:
    """The coding of a factor beside an intercept, (levels, columns), and R's column suffixes."""
    contrast = contrast() if isinstance(contrast, type) else contrast
    labels = [level_label(level) for level in levels]
    try:
        if isinstance(contrast, Contrast):
            by_position = contrast.n is None and (contrast.base or contrast.kind == "SAS")
            if by_position or isinstance(contrast.n, int | float):
                labels = [str(k + 1) for k in range(len(levels))]  # R has only their number then
            contrast = _in_patsy(contrast, levels)
        if isinstance(contrast, patsy.Treatment):
            reference = contrast.reference
            found = 0 if reference is None else int(find_levels([reference], levels)[0])
            if found < 0 and not isinstance(reference, int):
                raise ValueError(f"{show_values([reference])} is not a level")
            found = found if found >= 0 else range(len(levels))[reference]
            return np.delete(np.eye(len(levels)), found, 1), labels[:found] + labels[found + 1 :]
        if hasattr(contrast, "code_without_intercept"):
            contrast_columns = contrast.code_without_intercept(list(levels))
        else:
            contrast_columns = contrast
        matrix = np.array(getattr(contrast_columns, "matrix", contrast_columns), dtype=float)
        if matrix.ndim != 2 or len(matrix) != len(levels):
            raise ValueError("a contrast matrix needs one row for each level")
    except (patsy.PatsyError, TypeError, ValueError, IndexError) as error:
        raise FormulaError(
            f"{label}: {error}. The levels are {show_values(levels, 10)}. "
            'Write the contrast as in C(x, Treatment("b")) or C(x, Sum).'
        ) from None
    count = matrix.shape[1]
    if isinstance(contrast, patsy.Poly):
        return matrix, [".L", ".Q", ".C", *(f"^{k}" for k in range(4, count + 1))][:count]
    return matrix, [str(k + 1) for k in range(count)]


def _in_patsy(contrast: Contrast, levels: Sequence[Any]) -> Any:
    """R's first argument is the number of levels, where patsy's is the level to leave out."""
    n, count = contrast.n, len(levels)
    if isinstance(n, int | float | list) and (len(n) if isinstance(n, list) else n) != count:
        raise ValueError(f"contr.{contrast.kind}() takes the number of levels, which is {count}")
    if contrast.kind not in ("treatment", "SAS"):
        return _NAMES[contrast.kind.title()](*[n] * isinstance(n, str))
    if isinstance(n, str):
        return patsy.Treatment(n)
    base = count if contrast.kind == "SAS" else 1 if contrast.base is None else contrast.base
    if base not in range(1, count + 1):
        raise ValueError(f"base is a position among the levels, from 1 to {count}")
    return patsy.Treatment(levels[int(base) - 1])
