"""The functions that a formula may call."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from copulareg._arrays import Array


@dataclass(frozen=True)
class Categories:
    """The result of C(...): values to be coded once their levels are known."""

    values: Any
    contrasts: Any = None
    levels: Any = None


@stateful_transform
def ecdf(x: Array, _state: Any = None) -> Array:
    """Map x to its mid-rank among the training rows, on a scale from 0 to 1."""
    if "values" not in _state:
        values, counts = np.unique(x, return_counts=True)
        _state.update(values=values, shares=(np.cumsum(counts) - counts / 2) / len(x))
    return np.interp(x, _state["values"], _state["shares"])


@stateful_transform
def bs(x: Array, *args: Any, _state: Any = None, **options: Any) -> Any:
    """A B-spline basis that holds its boundary value beyond the training range."""
    return TRANSFORMS["bs"](x, *args, _state=_state, **{"extrapolation": "clip", **options})


def _centred(name: str) -> Any:
    """Centre a cubic spline basis, which would otherwise repeat the intercept."""

    @stateful_transform
    def basis(x: Array, *args: Any, _state: Any = None, **options: Any) -> Any:
        return TRANSFORMS[name](x, *args, _state=_state, **{"constraints": "center", **options})

    return basis


_BORROWED = (
    *("np", "I", "poly", "center", "scale", "standardize"),
    *("contr", "Treatment", "Sum", "Helmert", "Diff", "Poly"),
)
_FROM_NUMPY = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")

FUNCTIONS: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in _BORROWED},
    **{name: getattr(np, name) for name in _FROM_NUMPY},
    **{name: _centred(name) for name in ("cr", "cc")},
    "C": Categories,
    "bs": bs,
    "ecdf": ecdf,
}

# The transforms of a response that can be undone, by their code.
INVERSES: dict[str, Any] = {
    f"{prefix}{name}(_0)": inverse
    for prefix in ("", "np.")
    for name, inverse in {
        "log": np.exp,
        "log2": np.exp2,
        "log10": lambda y: 10.0**y,
        "log1p": np.expm1,
        "sqrt": lambda y: np.maximum(y, 0) ** 2,
    }.items()
} | {"_0": lambda y: y}
