"""What a margin's last step adds to it, whether or not the margin is shared."""

from dataclasses import replace
from typing import cast

from copulareg._arrays import Array
from copulareg._margins.cut import CutMargin
from copulareg._margins.learned import LearnedMargin
from copulareg._margins.margin import AdaptedMargin, Margin
from copulareg._margins.pareto import ParetoMargin
from copulareg._margins.shared import SharedMargin


def cut_quantile(margin: Margin) -> float | None:
    """Return the quantile at which a response is cut in two, if it is."""
    return own.q if isinstance(own := _unshared(margin), CutMargin) else None


def uncut(margin: Margin) -> Margin:
    """Return a margin as it was before any cut at a quantile."""
    own = _unshared(margin)
    return _in_place_of(margin, own.first) if isinstance(own, CutMargin) else margin


def is_learned(margin: Margin) -> bool:
    is_inside = isinstance(margin, AdaptedMargin) and is_learned(margin.first)
    return is_inside or isinstance(margin, LearnedMargin)


def tail_sides(margin: Margin) -> tuple[int, ...]:
    """Return the signs of any fitted tails. The margin's last parameters are theirs, two each."""
    own = _unshared(margin)
    return tuple(tail.sign for tail in own.tails) if isinstance(own, ParetoMargin) else ()


def with_tail_parameters(margin: Margin, laws: Array) -> Margin:
    """Return a copy whose fitted tails have other parameters, which may differ by row."""
    return _in_place_of(margin, replace(cast(ParetoMargin, _unshared(margin)), laws=laws))


def _unshared(margin: Margin) -> Margin:
    return margin.common if isinstance(margin, SharedMargin) else margin


def _in_place_of(margin: Margin, other: Margin) -> Margin:
    return replace(margin, common=other) if isinstance(margin, SharedMargin) else other
