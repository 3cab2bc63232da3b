"""Numbers, text and names, written as they would be typed in a formula."""

import math
import re

# Past ASCII, all but spaces and curly quotes may be in a name: many scripts need combining marks.
_LETTER = r"[\w.]|[^\x00-\x7f\s\u2018-\u201f\u2212]"
NAME = re.compile(rf"(?!\d|\.\d)(?:{_LETTER})+")
_RESERVED = {"TRUE", "FALSE", "True", "False", "Inf", "NULL", "None", "and", "or", "not", "in"}
_RESERVED |= {"NA", "NaN", "NA_real_", "NA_integer_", "NA_character_"}


def number_label(value: float) -> str:
    """A number as R writes it: 15 significant digits, in the shorter notation."""
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    mantissa, exponent = f"{value:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = max(len(mantissa.partition(".")[2]) - int(exponent), 0)
    return min(f"{value:.{decimals}f}", f"{mantissa}e{exponent}", key=len)


def quote(text: str, mark: str = '"') -> str:
    """Text between quotation marks, as it would be typed in a formula."""
    return mark + text.replace("\\", "\\\\").replace(mark, "\\" + mark) + mark


def name_label(name: str) -> str:
    """A variable's name, with backticks where R would need them."""
    plain = NAME.fullmatch(name) and name not in _RESERVED and name[:1] != "_"
    return name if plain else quote(name, "`")
