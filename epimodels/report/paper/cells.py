"""Numbers as a journal prints them."""

import math

UNKNOWN = "NA"


def fixed(value: float, decimals: int = 0) -> str:
    """With commas between thousands, and no minus before a zero.

    >>> fixed(14947.2), fixed(-0.001, 2), fixed(float("inf"))
    ('14,947', '0.00', 'Inf')
    """
    if not math.isfinite(value):
        return UNKNOWN if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    return f"{value:z,.{decimals}f}" if abs(value) < 1e15 else f"{value:.2e}"


def decimals_for(size: float, significant: int) -> int:
    """The decimals that show this many digits of a number of this size."""
    if not 0 < size < math.inf:
        return 0
    return min(max(significant - 1 - math.floor(math.log10(size)), 0), 12)


def percent(share: float) -> str:
    """One decimal. Only none is 0 and only all is 100.

    >>> percent(0.1234), percent(0.0001), percent(0.9999), percent(1)
    ('12.3', '<0.1', '>99.9', '100.0')
    """
    return "<0.1" if 0 < share < 5e-4 else ">99.9" if 0.9995 <= share < 1 else fixed(100 * share, 1)


def pvalue(value: float) -> str:
    """Three decimals below 0.1 and two above, with a fourth where it would round up to 0.05.

    >>> [pvalue(p) for p in (0.0004, 0.0123, 0.0498, 0.345, 0.999)]
    ['<0.001', '0.012', '0.0498', '0.34', '>0.99']
    """
    if 0.0495 <= value < 0.05:
        return fixed(min(value, 0.0499), 4)
    if value < 0.001 or value > 0.99:
        return "<0.001" if value < 0.001 else ">0.99"
    return fixed(value, 3 if value < 0.0995 else 2)


def p_equals(value: float) -> str:
    """As in a sentence.

    >>> p_equals(0.8), p_equals(1e-5)
    ('p = 0.80', 'p < 0.001')
    """
    text = pvalue(value)
    return f"p {text[0]} {text[1:]}" if text[0] in "<>" else f"p = {text}"


def interval(estimate: float, lower: float, upper: float, digits: int, *, ratio: bool) -> str:
    """An estimate and its limits, with `digits` decimals or as many more as keep them apart.

    A ratio is never rounded to 0, and a very large or small one gets an exponent.

    >>> interval(1.0012, 1.0004, 1.0021, 2, ratio=True)
    '1.001 (1.000 to 1.002)'
    >>> interval(0.03, 0.0012, float("inf"), 2, ratio=True)
    '0.03 (0.001 to Inf)'
    >>> interval(-0.352, -0.71, 0.004, 2, ratio=False)
    '-0.35 (-0.71 to 0.00)'
    """
    decimals = max(digits, decimals_for(upper - lower, 1))

    def written(value: float) -> str:
        if ratio and 0 < value < math.inf and not 1e-4 <= value < 1e6:
            return f"{value:.1e}"
        if ratio and value == 0:
            return "0"
        return fixed(value, max(decimals, decimals_for(value, 1)) if ratio else decimals)

    return f"{written(estimate)} ({written(lower)} to {written(upper)})"


def listed(words: list[str]) -> str:
    """As in a sentence: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
