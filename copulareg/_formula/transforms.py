"""The functions that a formula may call.

A stateful one learns in the call that brings the weights of the training rows, and remembers.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from copulareg._arrays import Array, quantiles
from copulareg._findings import Finding, report
from copulareg._formula.limits import check_size
from copulareg._messages import brief, quoted

# Weighted rows are written out up to this many, and beyond that stood in for by quantiles.
_MOST_REPEATED_ROWS = 1_000_000


@dataclass(frozen=True)
class Categories:
    """The result of C(...): values to be coded once their levels are known."""

    values: Any
    contrasts: Any = None
    levels: Any = None


@stateful_transform
def ecdf(x: Array, _state: Any = None, _weights: Any = None) -> Array:
    """Map x to its mid-rank among the training rows, on a scale from 0 to 1."""
    if "values" not in _state:
        values, position = np.unique(np.asarray(x, float), return_inverse=True)
        counts = np.bincount(position, _weights)
        _state.update(values=values, shares=(np.cumsum(counts) - counts / 2) / counts.sum())
    return np.interp(x, _state["values"], _state["shares"])


@stateful_transform
def step(x: Array, k: int | str = 1, _state: Any = None, _weights: Any = None) -> dict[str, Array]:
    """Return a column x >= c for each break c. Until a fit has sought them, one stands in."""
    if "breaks" not in _state:
        if np.asarray(x).dtype.kind != "f":
            raise ValueError("step(...) is for a number or a date, and a factor is a term as it is")
        _state.update(breaks=[float(np.max(x))])
    return {f"jump {j + 1}": 1.0 * (x >= c) for j, c in enumerate(_state["breaks"])}


def log(x: Array, base: Any = None) -> Array:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def censored(time: Array, event: Any = True, type: Any = "right") -> Array:
    """Return the times beside 0 where observed, or else the side on which the value lies.

    An interval's ends are returned as they are. Surv(entry, exit, event) adds a third column.
    """
    if not isinstance(type, str):
        return np.column_stack([censored(event, type), time])
    if type == "interval2":
        return np.column_stack([time, event])
    if type not in ("right", "left"):
        raise ValueError(f"type must be 'right' or 'left', or 'interval2'; got {brief(type)}")
    event = np.broadcast_to(np.asarray(event), np.shape(time))
    if np.asarray(time).dtype.kind not in "iuf":
        raise ValueError("the time must be a number")
    if event.dtype.kind not in "biuf" or not np.isin(event, (0, 1)).all():
        raise ValueError(
            "the event must be 1 or True where the value was observed, and 0 or False where it "
            f"is censored, but it holds {quoted(np.unique(event), 5)}; write status == 2, say"
        )
    return np.column_stack([time, np.where(event, 0, 1 if type == "right" else -1)])


def _stateful(name: str, **defaults: Any) -> Callable[..., Any]:
    """Wrap one of formulaic's transforms, so that it checks its size and heeds the weights."""
    transform = TRANSFORMS[name]

    @stateful_transform
    def wrapped(x: Any, *args: Any, _state: Any = None, _weights: Any = None, **given: Any) -> Any:
        options = defaults | given
        if _weights is not None and not _state:
            _check_options(
                name, x, inspect.signature(transform).bind(x, *args, **options).arguments
            )
            if (_weights != 1).any():
                sample = np.apply_along_axis(_written_out, 0, np.asarray(x, float), _weights)
                transform(sample, *args, _state=_state, **options)
        return transform(x, *args, _state=_state, **options)

    return wrapped


def _written_out(x: Array, weights: Array) -> Array:
    """Return sorted values that follow the weights: each row's repeats, if they are counts."""
    count = round(min(weights.sum() / min(weights.mean(), 1), max(_MOST_REPEATED_ROWS, len(x))))
    sample = quantiles(x, weights, (np.arange(count) + 0.5) / count)
    sample[[0, -1]] = x.min(), x.max()
    return sample


def _check_options(name: str, x: Any, options: dict[str, Any]) -> None:
    """Refuse a basis that is too large before it is built, and doubt a cycle of unknown length."""
    width = max(options.get("df") or 0, options.get("degree", 0), np.size(options.get("knots", 0)))
    check_size(len(x), {f"{name}(...)": width}, "Lower its degree or df.")
    if name == "poly" and width >= (distinct := len(np.unique(x))):
        raise ValueError(f"the degree must be below the number of distinct values, {distinct:,}")
    if name == "cc":
        low, high = np.min(x), np.max(x)
        is_closed = (options.get("lower_bound", low), options.get("upper_bound", high)) == (
            low,
            high,
        )
        is_discrete = np.all(x % 1 == 0) or np.count_nonzero((x == low) | (x == high)) > 2
        if is_closed and is_discrete and not {"lower_bound", "upper_bound"} <= set(options):
            message = (
                f"cc(...) closes its cycle by taking {low:g} and {high:g} for the same point. If "
                "they differ, as January and December do, give the period with lower_bound=0 and "
                "upper_bound=12, say, or write s(month, period=12)."
            )
            report(Finding("closed cycle", (), message, subject=f"{low:g} to {high:g}"))


_BORROWED = ("np", "I", "contr", "Treatment", "Sum", "Helmert", "Diff", "Poly")
_FROM_NUMPY = ("log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos")

FUNCTIONS: dict[str, Any] = {
    "C": Categories,
    "Surv": censored,
    "log": log,
    **{name: getattr(np, name) for name in _FROM_NUMPY},
    **{name: _stateful(name) for name in ("poly", "center", "scale", "standardize")},
    # Beyond the training range, B-splines hold their boundary value.
    "bs": _stateful("bs", extrapolation="clip"),
    # Unless it is centred, a cubic spline basis repeats the intercept.
    **{name: _stateful(name, constraints="center") for name in ("cr", "cc")},
    "ecdf": ecdf,
    "step": step,
    **{name: TRANSFORMS[name] for name in _BORROWED},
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
