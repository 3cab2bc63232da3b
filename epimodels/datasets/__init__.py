"""Published studies to learn from and to check against. Each keeps its own licence."""

from importlib import resources

import pandas as pd

from epimodels.errors import check_option

__all__ = ["load", "names"]


def _ordered(*levels: str) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(levels, ordered=True)


def _unordered(*levels: str) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(levels)


# A CSV file cannot hold the order of levels, and the first level is a model's reference.
_CATEGORICALS: dict[str, dict[str, pd.CategoricalDtype]] = {
    "bcg": {},
    "brca": {
        "meno": _unordered("pre", "post"),
        "size": _unordered("<=20 mm", ">20-50 mm", ">50 mm"),
        "grade": _unordered("2", "3"),
        "hormon": _unordered("no", "yes"),
        "chemo": _unordered("no", "yes"),
        "xst": _unordered("Alive", "Dead"),
    },
    "cbpp": {},
    "doctors": {},
    "epil": {"trt": _unordered("placebo", "progabide")},
    "esoph": {
        "agegp": _ordered("25-34", "35-44", "45-54", "55-64", "65-74", "75+"),
        "alcgp": _ordered("0-39g/day", "40-79", "80-119", "120+"),
        "tobgp": _ordered("0-9g/day", "10-19", "20-29", "30+"),
    },
    "heart": {"transplant": _unordered("0", "1")},
    "infert": {"education": _unordered("0-5yrs", "6-11yrs", "12+ yrs")},
    "lung": {},
    "mgus": {"sex": _unordered("F", "M"), "cause": _unordered("censor", "death", "pcm")},
    "nhanes": {},
    "nhefs": {},
    "ohio": {},
}


def names() -> list[str]:
    """List the bundled data sets.

    Returns
    -------
    list of str
        The names that `load` accepts. In R, ``data()``.

    Examples
    --------
    >>> import epimodels as em
    >>> em.datasets.names()[0]
    'bcg'
    """
    return list(_CATEGORICALS)


def load(name: str) -> pd.DataFrame:
    """Read a bundled data set. In R, ``data(BrCa, package = "Epi")`` and the like.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    pandas.DataFrame
        A new frame at each call. Categorical columns have text levels in R's order.

    Examples
    --------
    >>> import epimodels as em
    >>> brca = em.datasets.load("brca")
    >>> brca.shape
    (2982, 17)
    >>> list(brca["meno"].cat.categories)
    ['pre', 'post']
    """
    check_option("name", name, names())
    with (resources.files(__name__) / "data" / f"{name}.csv").open("rb") as file:
        frame = pd.read_csv(file, dtype=_CATEGORICALS[name])
        # pandas' own parser can miss the last bit of a number.
        decimals = frame.select_dtypes(float).columns
        file.seek(0)
        frame[decimals] = pd.read_csv(file, dtype=object)[decimals].astype(float)
    return frame
