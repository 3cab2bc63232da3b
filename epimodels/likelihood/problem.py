"""All that the core needs to know of a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epimodels.estimate import BoolArray
from epimodels.likelihood.coordinates import Coordinates
from epimodels.likelihood.kernel import Kernel
from epimodels.likelihood.linalg import Subspace
from epimodels.likelihood.penalty import Penalized, Penalty, Smooth
from epimodels.likelihood.solver import Optimum, maximize
from epimodels.sampling.variance import Sampling


class Term(NamedTuple):
    """A term of the formula, and where its coefficients stand among all of them."""

    name: str
    variables: tuple[str, ...]
    columns: Sequence[int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A kernel, the coefficients that its working parameters stand for, and their terms.

    Coefficients in no term, such as an intercept or a scale, make up the null model.
    `sampling` describes the rows of the kernel's scores. `predictors` says, by label, where the
    design's coefficients stand in each linear predictor. The last `unlisted` are not in `params`.
    A fit's own problem has the `penalty` that was chosen for the `smooths`.
    """

    kernel: Kernel
    coordinates: Coordinates
    names: tuple[str, ...]
    terms: tuple[Term, ...]
    sampling: Sampling
    predictors: dict[str, slice] = field(default_factory=dict)
    unlisted: int = 0
    bic_size: float | None = None  # what BIC counts, if not the rows
    edge: str = "some parameters are at their bounds"  # what the edge means, for messages
    smooths: tuple[Smooth, ...] = ()
    penalty: Penalty | None = None
    other_peaks: Callable[[Kernel, Subspace, Optimum], Optimum] | None = None

    def highest(self, space: Subspace, found: Optimum) -> Optimum:
        """`found`, or a higher peak if the likelihood can have several."""
        return self.other_peaks(self.objective, space, found) if self.other_peaks else found

    @property
    def objective(self) -> Kernel:
        """What is maximized: the kernel, less any penalty."""
        return self.kernel if self.penalty is None else Penalized(self.kernel, self.penalty)

    @property
    def nobs(self) -> int:
        return self.sampling.nobs

    @property
    def listed(self) -> slice:
        return slice(len(self.names) - self.unlisted)

    @property
    def smooth_names(self) -> list[str]:
        """The coefficients of the penalized splines, which mean nothing one by one."""
        return [self.names[j] for smooth in self.smooths for j in smooth.columns]

    @property
    def rank(self) -> int:
        return self.coordinates.space.dimension

    def without(self, *terms: Term) -> BoolArray:
        """Which coefficients remain when `terms` are left out."""
        included = np.ones(len(self.names), dtype=bool)
        for term in terms:
            included[term.columns] = False
        return included

    def describe(self, columns: BoolArray) -> str:
        """Name some coefficients, and their terms where those are called otherwise."""
        names = [name for name, chosen in zip(self.names, columns, strict=True) if chosen]
        terms = [t.name for t in self.terms if columns[t.columns].any() and t.name not in names]
        shown = ", ".join(names[:12]) + (f" and {len(names) - 12} more" if len(names) > 12 else "")
        return f"{shown} (of {', '.join(terms)})" if terms else shown

    @cached_property
    def null(self) -> Optimum:
        space = self.coordinates.span(self.without(*self.terms))
        return self.highest(space, maximize(self.kernel, space, [self.kernel.start()]))
