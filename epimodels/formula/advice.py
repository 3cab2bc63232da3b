"""What to write in place of the functions of R that formulas lack."""

import difflib
from collections.abc import Collection

from epimodels.errors import FormulaError

_BY_NAMES = {
    "cut2 quantcut cut_number xtile": (
        "Write cut(x, quantile(x, 0:4/4), include.lowest = TRUE), or cut() with your own breaks."
    ),
    "cut_interval cut_width": "Write cut(x, 4), or cut(x, seq(0, 100, 10)).",
    "as_factor to_factor fct_inorder fct_reorder reorder": (
        'Give the order, as in factor(x, levels = c("b", "a")).'
    ),
    "fct_lump fct_lump_n fct_lump_min fct_lump_prop fct_other list": (
        'To join levels, write fct_collapse(x, Other = c("a", "b")).'
    ),
    "case_match switch fcase": 'Write case_when(x == 1 ~ "a", x == 2 ~ "b").',
    "lag lead shift diff": "Make it a column, as with data.groupby(id)[x].shift().",
    "cumsum cummax cummin ave": "Make it a column, as with data.groupby(id)[x].transform(...).",
    "rank min_rank dense_rank percent_rank": "Write x.rank(), with pandas' options.",
    "sub gsub str_replace str_replace_all": 'Write x.str.replace("a", "b", regex = True).',
    "str_detect": "Write x.str.contains(pattern).",
    "str_sub": "Write substr(x, start, stop).",
    "format strftime": 'For dates, write year(x), month(x) or x.dt.strftime("%Y").',
    "ymd dmy mdy as.POSIXct": 'Write as.Date(x, format = "%d/%m/%Y"), or use pd.to_datetime.',
    "lsp lspline": "Write x + pmax(x - 50, 0), with one pmax() for each knot.",
    "pol polym": "Write poly(x, 2, raw = TRUE) for each variable.",
    "nsk naturalSpline": "Write ns(x, df), which gives the same curve.",
    "xor": "Write I(a != b).",
    "signif": "Write round(x, digits), which counts decimals.",
    "as.vector drop unlist": "Leave it out.",
    "tt": "Only CoxPH takes it, and not inside another function. Elsewhere use split_follow_up.",
    "strat": "Write strata(x).",
    "catg": "Write factor(x).",
    "isTRUE": "Write coalesce(x, FALSE).",
    "length n nrow": "Write the number, or len(x).",
    "Hist Event": "Write Surv(time, event).",
}
ADVICE = {name: advice for names, advice in _BY_NAMES.items() for name in names.split()}


def unknown_function(name: str, known: Collection[str]) -> FormulaError:
    near = difflib.get_close_matches(name, known, n=1, cutoff=0.75)
    otherwise = "Define or import it before the call, or compute the term as a column of the data."
    hint = ADVICE.get(name) or (f"Did you mean {near[0]}()?" if near else otherwise)
    return FormulaError(f"The function {name}() is not known. {hint}")
