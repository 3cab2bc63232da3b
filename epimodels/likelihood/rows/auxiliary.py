"""Parameters that belong to no linear predictor, such as a scale."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from epimodels.errors import check_option
from epimodels.likelihood.rows.links import LINKS


@dataclass(frozen=True)
class Auxiliary:
    """A parameter of a `RowModel` that all rows share, and that is not an effect.

    Parameters
    ----------
    name : str
        Its name in `effects`, which gives it on its own scale.
    start : float
        A valid value to start from.
    scale : {"identity", "log", "logit"}
        The scale on which it is fitted, and on which `params` has it, as in ``log(theta)``.
    bounds : (float or None, float or None)
        Values that it may reach but not pass. A log or logit scale needs none.

    Examples
    --------
    >>> import epimodels as em
    >>> em.Auxiliary("sigma", start=1, scale="log").label
    'log(sigma)'
    """

    name: str
    start: float = 0.0
    _: KW_ONLY
    scale: str = "identity"
    bounds: tuple[float | None, float | None] = (None, None)

    def __post_init__(self) -> None:
        check_option("scale", self.scale, ("identity", "log", "logit"))
        lower, upper = self._limits
        if not (np.isfinite(self._first) and lower <= self._first <= upper and lower < upper):
            raise ValueError(
                f"The start of {self.name}, {self.start!r}, must be valid on the {self.scale} "
                f"scale and lie within its bounds, {self.bounds!r}."
            )

    @property
    def label(self) -> str:
        """Its name in `params`."""
        return self.name if self.scale == "identity" else f"{self.scale}({self.name})"

    @property
    def _first(self) -> float:
        return self._to_scale(self.start)

    @property
    def _limits(self) -> tuple[float, float]:
        lower, upper = self.bounds
        return (
            -np.inf if lower is None else self._to_scale(lower),
            np.inf if upper is None else self._to_scale(upper),
        )

    def _to_scale(self, value: float) -> float:
        with np.errstate(all="ignore"):
            return float(LINKS[self.scale].predictor(np.asarray(value, dtype=float)))

    def _from_scale(self, fitted: float) -> tuple[float, float, float]:
        """Its own value, and the first two derivatives of that by the value on its scale."""
        link, at = LINKS[self.scale], np.asarray(fitted)
        value, slope = np.float64(link.mean(at)), np.float64(link.slope(at))
        return value, slope, slope * {"identity": 0, "log": 1, "logit": 1 - 2 * value}[self.scale]
