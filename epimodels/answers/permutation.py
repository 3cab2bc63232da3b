"""A test of terms that shuffles their variables among the rows, and refits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from epimodels.answers.resampling import (
    RefitError,
    generator,
    refit_each,
)
from epimodels.design import Factor, ModelFrame
from epimodels.errors import DataError, FormulaError
from epimodels.estimate import FloatArray, HypothesisTest, IntArray
from epimodels.likelihood.constraints import find_term, unknown_name
from epimodels.likelihood.formula_model import FormulaLikelihood
from epimodels.likelihood.problem import Term
from epimodels.sampling.people import people_of
from epimodels.sampling.units import Units


@dataclass(frozen=True, eq=False, repr=False)
class PermutationTest(HypothesisTest):
    """The result of `permutation_test`.

    Attributes
    ----------
    statistic, df, pvalue, method
        As in any `HypothesisTest`. `method` says what was shuffled, and how many refits failed.
    replicates : ndarray
        The statistic after each shuffle whose refit succeeded.
    n, n_failed : int
        The shuffles made, and those that are left out.
    seed : int
        The seed that makes them again.
    """

    replicates: FloatArray
    n: int
    n_failed: int
    seed: int


@dataclass(frozen=True, eq=False)
class Shuffle:
    """Units trade values within `blocks`. Row i is in `unit[i]`. `first` is a row of each."""

    description: str
    unit: IntArray
    first: IntArray
    blocks: IntArray
    is_within_clusters: bool = False

    def sources(self, random: np.random.Generator) -> IntArray:
        """For each row, the row whose values it takes."""
        partners = np.empty(len(self.first), dtype=np.intp)
        order = random.permutation(len(self.first))
        shuffled = order[np.argsort(self.blocks[order], kind="stable")]
        partners[np.argsort(self.blocks, kind="stable")] = shuffled
        return self.first[partners[self.unit]]


def permutation_test(
    model: FormulaLikelihood,
    names: list[str],
    test: Callable[[ModelFrame | None], HypothesisTest],
    n: int,
    seed: int | None,
    n_jobs: int | None,
) -> PermutationTest:
    """`test` is that of the terms `names` in a refit to other rows, or in the fit itself."""
    random, seed = generator(n, seed)
    frame = model._in_memory("permutation_test")
    labels = _own_variables(frame, model._problem.terms, names)
    shuffle = _shuffle(frame, labels, model._units)
    observed = test(None)
    if not (observed.df and np.isfinite(observed.statistic)):
        raise DataError(f"{', '.join(names)} has no test statistic in this fit: see its summary.")

    def statistic(sources: IntArray) -> float:
        moved = {label: frame.variables[label].take(sources) for label in labels}
        found = test(frame.with_variables(moved)).statistic
        if not np.isfinite(found):
            raise RefitError("a statistic that is not finite")
        return found

    shuffles = (shuffle.sources(random) for _ in range(n))
    values = refit_each("Permutations", statistic, shuffles, n, n_jobs)[0]
    values.flags.writeable = False
    if shuffle.is_within_clusters and np.median(values) > special.chdtri(observed.df, 0.05):
        raise DataError(
            f"{', '.join(names)} varies mostly between clusters, so shuffling it within them "
            "leaves its effect in place. Give each cluster one value, such as the arm that it was "
            "assigned to, or use score_test."
        )
    as_extreme = np.count_nonzero(values >= observed.statistic * (1 - 1e-7) - 1e-7)
    failed = int(n) - len(values)
    method = f"{observed.method} by {n:,} permutations of {shuffle.description}"
    method += f", {failed:,} failed" * bool(failed)
    pvalue = (1 + int(as_extreme)) / (1 + len(values))
    return PermutationTest(observed.statistic, None, pvalue, method, values, int(n), failed, seed)


def _own_variables(frame: ModelFrame, terms: Sequence[Term], names: list[str]) -> list[str]:
    """The variables that can be shuffled while every other term stays as it is."""
    sources, tested = frame.recipe.sources, []
    for name in names:
        if (found := find_term(name, terms)) is None:
            raise unknown_name(name, "term", [term.name for term in terms])
        tested.append(found)
    others = [term for term in terms if term not in tested]
    own: dict[str, None] = {}
    for term in tested:
        free = [v for v in term.variables if not any(v in other.variables for other in others)]
        moved = set(free or term.variables)
        read = {column for label in moved for column in sources[label]}
        sharing = [
            other.name
            for other in others
            if any(label in moved or read & set(sources[label]) for label in other.variables)
        ]
        if sharing:
            raise FormulaError(
                f"{term.name} cannot be shuffled without changing {', '.join(sharing)}. Test them "
                f"together, as in {[*names, sharing[0]]!r}, or use lr_test."
            )
        coding = frame.recipe._coding
        for node in coding.plan.all_nodes(("offset", "time")):
            if read.intersection(coding.reads.get(node.label, ())):
                raise FormulaError(
                    f"{term.name} cannot be shuffled without changing {node.label}. Use lr_test."
                )
        own |= dict.fromkeys(free)
    return list(own)


def _shuffle(frame: ModelFrame, labels: list[str], read_units: Callable[[], Units]) -> Shuffle:
    """Within strata; and whole clusters if each has one value, or else within clusters."""
    rows = np.arange(frame.n)
    strata = np.zeros(frame.n, int) if frame.strata is None else frame.strata.codes.astype(int)
    within = "" if frame.strata is None else " within strata"
    people = people_of(frame)
    if frame.cluster is None and people.first is not None and not people.are_rows:
        raise DataError(
            "The rows are pieces of people's follow-up, which cannot be shuffled apart. Name the "
            "person in cluster(id)."
        )
    units = read_units()
    if frame.cluster is None:
        return Shuffle("rows" + within, rows, rows, strata)
    first = np.unique(units.codes, return_index=True)[1]
    variables = [frame.variables[label] for label in labels]
    columns = [v.codes if isinstance(v, Factor) else v.values for v in variables]
    if not all(np.array_equal(column, column[first[units.codes]]) for column in columns):
        if not people.are_rows:
            raise DataError(
                f"{', '.join(labels)} changes during follow-up, or rows are not known by person, "
                "so a shuffle would put values at times when they could not occur. Use score_test."
            )
        blocks = units.codes * (int(strata.max()) + 1) + strata
        return Shuffle(
            "rows within clusters" + within.replace("within", "and"), rows, rows, blocks, True
        )
    if np.array_equal(strata, strata[first[units.codes]]):
        return Shuffle("clusters" + within, units.codes, first, strata[first])
    return Shuffle("clusters", units.codes, first, np.zeros(len(first), int))
