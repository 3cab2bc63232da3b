"""The caller's variables, which a formula may use beside the data's columns."""

import os
import sys
from collections import ChainMap
from collections.abc import Mapping
from types import FrameType
from typing import Any, TypeAlias

Scope: TypeAlias = Mapping[str, Any]

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def caller_scope() -> Scope:
    """The variables of the first stack frame outside this package, locals over globals."""
    frame: FrameType | None = sys._getframe()
    local: list[dict[str, Any]] = []
    module: list[dict[str, Any]] = []
    while frame is not None:
        if not _is_ours(frame):
            local += [outer.f_locals for outer in _enclosing(frame)]
            module.insert(0, frame.f_globals)
            if not _builds_a_subclass(frame):
                break
        frame = frame.f_back
    return ChainMap(*local, *module)


def _is_ours(frame: FrameType) -> bool:
    wrapper = frame.f_globals.get("__name__") in ("functools", "contextlib")
    return wrapper or frame.f_code.co_filename.startswith(_PACKAGE)


def _builds_a_subclass(frame: FrameType) -> bool:
    """Whether this is the `__init__` of a user's model, whose caller may own the formula."""
    if frame.f_code.co_name != "__init__":
        return False
    bases = type(frame.f_locals.get("self")).__mro__
    return any(base.__module__.startswith("epimodels.") for base in bases)


def _enclosing(frame: FrameType) -> list[FrameType]:
    """A frame, and those of the running functions in whose text it stands.

    A lambda or comprehension captures only the names in its code, and a formula is a string.
    """
    found, outer = [frame], frame.f_back
    while outer is not None and "<" in found[-1].f_code.co_qualname.replace("<module>", ""):
        inner = found[-1].f_code
        same_file = outer.f_code.co_filename == inner.co_filename
        if same_file and any(constant is inner for constant in outer.f_code.co_consts):
            found.append(outer)
        outer = outer.f_back
    return found
