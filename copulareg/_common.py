"""The array types, the warning class and the argument checks that every layer shares."""

import inspect
import numbers
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Derivatives: TypeAlias = tuple[Array, Array, Array]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None

# Rows per block in long sweeps: small enough that NumPy's temporaries stay in the cache.
BLOCK = 8192


class CopulaWarning(UserWarning):
    """A result was computed, but the data or the model calls for a second look."""


_COLLECTED: ContextVar[list[Warning] | None] = ContextVar("collected_warnings", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[Warning]]:
    """Collect this package's warnings instead of raising them; safe in threads."""
    found: list[Warning] = []
    token = _COLLECTED.set(found)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)


def warn(message: str, category: type[Warning] = CopulaWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(category(message))
        return
    package = str(Path(__file__).parent)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_once_each(collected: list[Warning]) -> None:
    for message, category in dict.fromkeys((str(item), type(item)) for item in collected):
        warn(message, category)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not among `choices`, listing them."""
    is_simple = isinstance(value, str | numbers.Integral) and not isinstance(value, bool)
    if not is_simple or value not in choices:
        raise ValueError(f"{name} must be one of {quoted(choices)}; got {value!r}.")


def check_count(name: str, value: Any, minimum: int = 1) -> None:
    """Refuse anything but a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}; got {value!r}.")


def quoted(values: Collection[Any], limit: int = 30) -> str:
    """List values for a message."""
    shown = [repr(v.item() if isinstance(v, np.generic) else v) for v in list(values)[:limit]]
    return ", ".join(shown) + (", ..." if len(values) > limit else "")


def counted(count: float | np.integer, noun: str) -> str:
    """Write "1 row" or "1,200 rows"."""
    return f"{count:,.10g} {noun}" + ("" if count == 1 else "s")


def generator(random_state: Seed) -> np.random.Generator:
    """Turn any usual kind of seed into a generator."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            "random_state must be None, a non-negative integer or a NumPy generator; "
            f"got {random_state!r}."
        ) from None


def blocks(length: int, size: int = BLOCK) -> Iterator[slice]:
    """Cut `range(length)` into consecutive slices."""
    for start in range(0, length, size):
        yield slice(start, min(start + size, length))


def sorting_order(x: Array) -> Array:
    """Return `np.argsort(x)` for finite x; long arrays get a radix sort, in linear time."""
    if len(x) < 4 * BLOCK or (width := np.ptp(x)) == 0:
        return np.argsort(x)
    keys = ((x - x.min()) / width * (2.0**32 - 1)).astype(np.uint32)
    order = np.argsort(keys.astype(np.uint16), kind="stable")
    order = order[np.argsort((keys >> 16).astype(np.uint16)[order], kind="stable")]
    # Rounding to 32 bits may have tied values that differ; put those in order.
    tied = np.diff(keys[order]) == 0
    places = np.flatnonzero(np.r_[tied, False] | np.r_[False, tied])
    order[places] = order[places][np.argsort(x[order[places]], kind="stable")]
    return order
