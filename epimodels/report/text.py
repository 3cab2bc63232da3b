"""A user's text, kept as text wherever it is written."""

import difflib
import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

from epimodels.errors import DataError

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # A row that begins with one of these would be read as an option of the line break before it.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
# pdfLaTeX has no text form of these.
_SYMBOLS = {"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty"}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi"
_GREEK += " o pi rho varsigma sigma tau upsilon phi chi psi omega"
_SYMBOLS |= {chr(ord("\N{GREEK SMALL LETTER ALPHA}") + k): n for k, n in enumerate(_GREEK.split())}
_SYMBOLS |= {"Γ": "Gamma", "Δ": "Delta", "Θ": "Theta", "Λ": "Lambda", "Σ": "Sigma", "Ω": "Omega"}
_LATEX |= {symbol: rf"\ensuremath{{\{name}}}" for symbol, name in _SYMBOLS.items() if name != "o"}
_LATEX |= {"\N{MINUS SIGN}": r"\ensuremath{-}"}
_LATEX |= {chr(ord("₀") + digit): rf"\textsubscript{{{digit}}}" for digit in range(10)}


def latex_text(text: str) -> str:
    """Source that LaTeX typesets as `text`. Two hyphens do not become a dash."""
    escaped = unicodedata.normalize("NFC", text).translate(str.maketrans(_LATEX))
    return escaped.replace("--", "-{}-").replace("--", "-{}-")


def text_width(text: str) -> int:
    """Terminal columns that `text` takes: two for an East Asian letter, none for an accent."""
    if text.isascii():
        return len(text)
    letters = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in letters)


def one_line(text: str) -> str:
    """Spell out control characters, which would break a table or a file, or steer a terminal."""
    if text.isprintable():
        return text
    broken = ("Cc", "Cs", "Cn", "Zl", "Zp")
    return "".join(repr(c)[1:-1] if unicodedata.category(c) in broken else c for c in text)


def check_labels(labels: Any, known: Collection[str], what: str) -> Mapping[Any, Any]:
    """The user's `labels=`, whose keys, or the first parts of them, must be among `known`."""
    if labels is None:
        return {}
    if not hasattr(labels, "items"):
        raise TypeError('labels= takes a dict from names to words, such as {"age": "Age, years"}.')
    for key, _ in labels.items():
        name = str(key[0] if isinstance(key, tuple) and key else key)
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            choices = ", ".join(map(repr, near or list(known)[:12]))
            hint = f"Did you mean {choices}?" if near else f"Use {choices}."
            raise DataError(f"labels= names {name!r}, which is not {what}. {hint}")
    return dict(labels.items())
