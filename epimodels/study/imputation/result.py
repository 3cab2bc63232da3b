"""`impute`, and the completed data sets that it gives."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epimodels.answers.jobs import each_result
from epimodels.answers.resampling import generator
from epimodels.data.levels import level_label
from epimodels.data.libraries import with_rows_taken
from epimodels.data.table import Table
from epimodels.errors import DataError, DataWarning, check_option, warn
from epimodels.estimate import FloatArray, IntArray
from epimodels.progress import progress_bar
from epimodels.report import Summary
from epimodels.report.missing import imputation_summary
from epimodels.report.plots import missing as plots
from epimodels.sampling.sample import Sample
from epimodels.study.imputation.chains import Variable, read_variables, run_chain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Imputations:
    """The result of `impute`. Iterating or indexing gives the completed data, each a new frame.

    Attributes
    ----------
    seed : int
        The seed that draws them again.
    iterations : int
        The rounds of each chain.
    left_out : dict
        The columns that were neither imputed nor used to predict, each with the reason.
    """

    seed: int
    iterations: int
    left_out: dict[str, str]
    _table: Table
    _variables: list[Variable]
    _chains: list[dict[str, tuple[IntArray, FloatArray]]]

    def __len__(self) -> int:
        return len(self._chains)

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def __getitem__(self, number: int) -> Any:
        if not isinstance(number, Integral):
            raise TypeError(f"Choose an imputation by its number, from 0 to {len(self) - 1}.")
        chain, sources = self._chains[number], {}
        for variable in self._imputed:
            sources[self._table.keys[variable.name]] = rows = np.arange(len(variable.values))
            rows[variable.gaps] = chain[variable.name][0]
        return with_rows_taken(self._table.data, sources)

    def to_frame(self) -> pd.DataFrame:
        """Each column's count and `percent` of `missing` values, and its `method`."""
        methods = dict.fromkeys(self._table.variables, "")
        methods |= {name: f"left out: {reason}" for name, reason in self.left_out.items()}
        for variable in self._imputed:
            methods[variable.name] = variable.method + ", not a predictor" * (not variable.predicts)
        counts = self._gaps.sum().reindex(list(methods), fill_value=0)
        percent = 100 * counts / len(self._table.index)
        return pd.DataFrame({"missing": counts, "percent": percent, "method": pd.Series(methods)})

    def patterns(self) -> pd.DataFrame:
        """The `rows` with each pattern of missing values, which are True. In R: ``md.pattern``."""
        gaps = self._gaps
        if not len(gaps.columns):
            return pd.DataFrame({"rows": [len(gaps)]})
        counts = gaps.value_counts(sort=False).sort_values(ascending=False, kind="stable")
        return counts.reset_index(name="rows", allow_duplicates=True)

    def chains(self) -> pd.DataFrame:
        """The mean imputed value, or a factor's share at its last level, in each iteration."""
        index = pd.MultiIndex.from_product(
            [range(len(self)), range(1, self.iterations + 1)], names=["imputation", "iteration"]
        )
        traces = {v.name: np.ravel([c[v.name][1] for c in self._chains]) for v in self._imputed}
        return pd.DataFrame(traces, index)

    def plot(
        self,
        kind: str = "missing",
        *,
        labels: Mapping[Any, str] | None = None,
        ax: "Axes | None" = None,
    ) -> Any:
        """Draw the commonest patterns of "missing" values, or the "chains", a panel to a column.

        Chains should mingle, and show no trend. They give an array of Axes, and take one as `ax`.
        """
        check_option("kind", kind, ("missing", "chains"))
        if not self._imputed:
            raise DataError("No value was imputed, so there is nothing to plot.")
        if kind == "missing":
            return plots.patterns(self.patterns(), labels, ax)
        levels = {v.name: level_label(v.levels[-1]) for v in self._imputed if v.levels}
        return plots.chains(self.chains(), levels, labels, ax)

    def summary(self) -> Summary:
        """What is missing, how it is filled, and which columns are left out."""
        rows, incomplete = len(self._table.index), int(self._gaps.any(axis=1).sum())
        return imputation_summary(
            self.to_frame(), len(self), self.iterations, self.seed, rows, incomplete
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @property
    def _imputed(self) -> list[Variable]:
        return [variable for variable in self._variables if len(variable.gaps)]

    @property
    def _gaps(self) -> pd.DataFrame:
        """Which values are missing, in the columns that lack any."""
        gaps = {name: self._table.column(name).missing() for name in self._table.variables}
        gaps = {name: rows for name, rows in gaps.items() if rows is not None}
        return pd.DataFrame(gaps, index=range(len(self._table.index)))


def impute(
    data: Any,
    m: int,
    *,
    iterations: int = 10,
    seed: int | None = None,
    exclude: str | Iterable[str] = (),
    n_jobs: int | None = None,
) -> Imputations:
    """Fill in missing values `m` times, by chained equations. In R: ``mice::mice``.

    Each incomplete column is predicted from all the others: numbers by predictive mean matching,
    columns of two values by a logistic model, ordered categoricals by an ordinal one, and other
    factors by a multinomial one. Give it the outcome and every variable of the analysis.

    Parameters
    ----------
    data : DataFrame
        One row a person. It is not changed.
    m : int
        The number of completed data sets. About the percentage of incomplete rows is enough.
    iterations : int
        The rounds of each chain.
    seed : int, optional
        The same seed gives the same values, for any `n_jobs`.
    exclude : str or list of str
        Columns to pass through as they are, such as identifiers.
    n_jobs : int, optional
        The chains to run at once, as in joblib. -1 uses every core.

    Returns
    -------
    Imputations
        Iterating gives the completed frames, with the dtypes and observed values of `data`.

    Examples
    --------
    >>> import epimodels as em
    >>> nhefs = em.datasets.load("nhefs")[["death", "qsmk", "age", "sbp"]]
    >>> imputed = em.impute(nhefs, 5, seed=1)
    >>> int(nhefs["sbp"].count()), [int(data["sbp"].count()) for data in imputed]
    (1552, [1629, 1629, 1629, 1629, 1629])
    """
    for name, count in {"m": m, "iterations": iterations}.items():
        if not isinstance(count, Integral) or count < 1:
            raise ValueError(f"{name}={count!r} must be a whole number, 1 or more.")
    seed = generator(2, seed)[1]
    if isinstance(data, Sample):
        raise TypeError(
            "impute takes the rows, not a sample. Impute its data with the weights and strata "
            "among the columns, and then make the sample from each completed frame."
        )
    table = Table(with_rows_taken(Table(data).data, {}))
    excluded = [exclude] if isinstance(exclude, str) else list(map(str, exclude))
    for name in set(excluded) - set(table.keys):
        raise DataError(f"exclude= names {name}, which is not a column. {table.hint(name)}")
    variables, left_out = read_variables(table, excluded)
    if not variables:
        raise DataError("No column has two different values to impute from. Check the data.")
    _warn_of_left_out(table, left_out)
    with progress_bar("Imputing", m * iterations, "iteration") as bar:
        work = partial(run_chain, variables, iterations)
        seeds = np.random.SeedSequence(seed).spawn(m)
        chains = list(each_result(work, seeds, m, n_jobs, bar, steps=iterations))
    return Imputations(seed, iterations, left_out, table, variables, chains)


def _warn_of_left_out(table: Table, left_out: dict[str, str]) -> None:
    """Of those columns whose absence can matter, unless the user chose it."""
    named = [
        f"{name} ({reason})"
        for name, reason in left_out.items()
        if reason != "excluded"
        and (reason != "constant" or table.column(name).missing() is not None)
    ]
    if named:
        warn(
            f"These columns are neither imputed nor used to predict: {', '.join(named)}. Recode "
            "any that the analysis needs, and name the others in exclude=.",
            DataWarning,
        )
