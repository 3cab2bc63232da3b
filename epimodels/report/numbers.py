"""Numbers as R writes them: a vector shares one notation and one count of decimals."""

import math
import sys

import numpy as np
from numpy.typing import ArrayLike, NDArray


def _digits_needed(value: float, digits: int) -> tuple[int, int, int]:
    """Significant digits without trailing zeros, the exponent, and characters before the point."""
    mantissa, power = f"{abs(value):.{digits - 1}e}".split("e")
    exponent = int(power)
    whole = max(1, exponent + 1)
    # 99996 is 1e+05 to four digits, yet fixed notation writes it with five figures.
    if 0 < exponent <= 27 and abs(value) < 10**exponent - 0.5 / 10 ** max(0, digits - exponent):
        whole -= 1
    return max(1, len(mantissa.replace(".", "").rstrip("0"))), exponent, whole + (value < 0)


def _common_notation(finite: list[float], digits: int) -> tuple[str, int]:
    """Format code and width of the narrower of fixed and scientific notation; fixed on a tie."""
    if not finite:
        return "", 0
    significant, exponents, whole = np.transpose([_digits_needed(x, digits) for x in finite])
    decimals = max(0, (significant - exponents - 1).max())
    fixed = whole.max() + decimals + (decimals > 0)
    mantissa = significant.max() - 1
    exponent = len("e+100") if np.abs(exponents).max() >= 100 else len("e+10")
    scientific = (min(finite) < 0) + 1 + mantissa + (mantissa > 0) + exponent
    return (f".{decimals}f", fixed) if fixed <= scientific else (f".{mantissa}e", scientific)


def format_numbers(values: ArrayLike, digits: int = 7, *, nan: str = "NA") -> list[str]:
    """Write numbers as R's ``format(values, digits = digits)`` does.

    Every number shows at least `digits` significant digits, unless the rest are zeros. The strings
    are padded on the left to one width. `nan` is the text for a NaN.

    >>> format_numbers([1.5, 100.26, float("nan")], 4)
    ['  1.5', '100.3', '   NA']
    >>> format_numbers([1e-6, 250], 3)
    ['1.0e-06', '2.5e+02']
    """
    numbers = (np.asarray(values, dtype=float).ravel() + 0.0).tolist()  # -0.0 + 0.0 is 0.0
    code, width = _common_notation([x for x in numbers if math.isfinite(x)], digits)
    special = {"nan": nan, "inf": "Inf", "-inf": "-Inf"}
    texts = [format(x, code) if math.isfinite(x) else special[str(x)] for x in numbers]
    width = max([width, *map(len, texts)])
    return [text.rjust(width) for text in texts]


def format_number(value: float, digits: int = 7, *, nan: str = "NA") -> str:
    """Write one number, unpadded, as R's ``cat`` does.

    >>> format_number(100000), format_number(0.00012346, 4)
    ('1e+05', '0.0001235')
    """
    return format_numbers(value, digits, nan=nan)[0].strip()


def format_pvalues(values: ArrayLike, digits: int = 5, *, nan: str = "NA") -> list[str]:
    """Write p-values as R's ``format.pval(values, digits = digits)`` does.

    Small and large values are formatted apart, and those below machine precision become a bound.

    >>> format_pvalues([0.2, 0.00123, 3.21e-8, 1e-30], 3)
    ['0.20000', '0.00123', '3.21e-08', '< 2e-16']
    """
    pvalues = np.asarray(values, dtype=float).ravel()
    texts = np.full(pvalues.size, nan, dtype=object)
    vanishing = pvalues < sys.float_info.epsilon
    large = pvalues >= (1e-4 if digits > 1 else 1e-3)
    small = ~(vanishing | large | np.isnan(pvalues))
    texts[large] = format_numbers(pvalues[large], digits)
    texts[small] = format_numbers(pvalues[small], digits)
    texts[vanishing] = _precision_bound(digits, max(map(len, texts[large | small]), default=None))
    return list(texts)


def _precision_bound(digits: int, room: int | None) -> str:
    """The text "< 2.2e-16", shortened to fit the `room` that the other p-values take."""
    digits = max(1, digits - 2)
    if room is not None and digits + len("<.e-16") > room:
        digits = max(1, room - len("< .e-16"))
    tight = digits == 1 and (room is None or room <= len("<2e-16"))
    return ("<" if tight else "< ") + format_number(sys.float_info.epsilon, digits)


def round_decimals(values: ArrayLike, decimals: int) -> NDArray[np.float64]:
    """R's ``round``: the nearer of the two neighbouring decimals, and the even one on a tie.

    >>> round_decimals([0.15, 0.25, 0.35, 0.65], 1).tolist()
    [0.1, 0.2, 0.3, 0.7]
    """
    numbers = np.asarray(values, dtype=float)
    size, power = np.abs(numbers), _power_of_ten(decimals)
    with np.errstate(all="ignore"):
        steps = np.floor(size * power)
        down, up = steps / power, np.ceil(size * power) / power
        below, above = size - down, up - size
        nearest = np.where((below < above) | ((below == above) & (steps % 2 == 0)), down, up)
        # A double holds no more than 15 digits to round.
        return np.where(steps < 1e15, np.copysign(nearest, numbers), numbers)


def _power_of_ten(exponent: int) -> float:
    """By repeated squaring, because past 1e22 the last bit decides ties, and this gives R's."""
    power, square = 1.0, 10.0
    for bit in reversed(f"{exponent:b}"):
        power *= square if bit == "1" else 1
        square *= square
    return power
