"""Checks of the plain arguments of public functions."""

import numbers
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np

from copulareg._messages import brief, quoted

Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None

# The most rows that one call may simulate: they take up to 3 GiB while they are made.
MAX_DRAWS = 40_000_000
# Enough for a p-value of one in a million, whose resampled scores take 200 MB.
MAX_RESAMPLES = 1_000_000


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not among `choices`, listing them."""
    is_simple = isinstance(value, str | numbers.Integral) and not isinstance(value, bool)
    if not is_simple or value not in choices:
        raise ValueError(f"{name} must be one of {quoted(choices)}; got {brief(value)}.")


def check_count(name: str, value: Any, limit: int) -> None:
    """Refuse anything but a whole number from 1 to `limit`, before any memory is taken."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ValueError(f"{name} must be a whole number of at least 1; got {brief(value)}.")
    if int(value) > limit:
        raise ValueError(f"{name} is {brief(value)}, past the limit of {limit:,}.")


def check_probability(name: str, value: Any, example: float) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie between 0 and 1, such as {example}; got {brief(value)}.")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {brief(value)}.")


def generator(random_state: Seed) -> np.random.Generator:
    """Turn any usual kind of seed into a generator."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError):
        raise ValueError(
            "random_state must be None, a non-negative integer or a NumPy generator; "
            f"got {brief(random_state)}."
        ) from None
