"""The responses as floats, and the checks that they can come from a copula."""

from itertools import combinations, product

import numpy as np

from copulareg._arrays import Array
from copulareg._findings import Finding, report
from copulareg._formula.intervals import as_infinite
from copulareg._formula.recipe import Columns, Factor, Recipe, present_rows
from copulareg._formula.rows import Y_NAMES
from copulareg._formula.terms import Expression, Terms, as_written
from copulareg._messages import brief, counted, listed, quoted, shortened
from copulareg._responses import Responses

_TWINS = ("identical", -1, 0), ("mirror images", 1, 1)
# Rounding to intervals this wide moves Kendall's tau by about a hundredth at most.
_NARROW = 0.15


def response_labels(terms: Terms) -> list[str]:
    return [response.label for response in terms.responses] or list(Y_NAMES)


def response_values(recipe: Recipe, columns: Columns, raw: bool = False) -> Responses:
    """Return the responses with each column contiguous.

    Intervals are for a copula. `raw` responses may instead be censored, or ordered categories.
    """
    responses = recipe.terms.responses
    pair = [_raw(recipe, e, columns) if raw else _uniform(recipe, e, columns) for e in responses]
    pair = pair or [columns[name] for name in Y_NAMES]
    if all(values.ndim == 1 for values in pair):
        return Responses.exact(np.stack(pair).T)
    sides = [v[:, None] if v.ndim == 1 else v for v in pair]
    ends = [v[:, min(end, v.shape[1] - 1)] for end in (1, 0) for v in sides]
    if any(response.has_entry for response in responses):
        never = np.full(len(sides[0]), -np.inf)
        ends[len(pair) : len(pair)] = [v[:, 2] if v.shape[1] == 3 else never for v in sides]
    return Responses(np.stack(ends).T, len(pair))


def _uniform(recipe: Recipe, response: Expression, columns: Columns) -> Array:
    if response.is_column and columns[response.label].ndim == 2:
        return columns[response.label]
    if response.is_censored or recipe.is_factor(response):
        raise ValueError(
            f"The response {response} is censored or categorical, so it needs ConditionalMargins "
            "with method='transformation', before the copula in a pipeline."
        )
    return recipe.vector(response, columns, "a response")


def _raw(recipe: Recipe, response: Expression, columns: Columns) -> Array:
    """Return exact values, or the lower ends, the upper ends and any entries, as columns."""
    is_present = present_rows(response, columns)
    if is_present.all():
        return _raw_present(recipe, response, columns)
    out = np.tile([-np.inf, np.inf, -np.inf][: 2 + response.has_entry], (len(is_present), 1))
    if is_present.any():
        present = {name: columns[name][is_present] for name in response.variables}
        out[is_present] = _raw_present(recipe, response, present).reshape(is_present.sum(), -1)
    return out


def _raw_present(recipe: Recipe, response: Expression, columns: Columns) -> Array:
    if recipe.type_of(response).kind == "interval":
        raise ValueError(
            f"The response {response} holds intervals. Those on the uniform scale go straight to a "
            "copula estimator. For censoring, write Surv(left, right, type='interval2')."
        )
    evaluated = recipe.evaluate(response, columns)
    if isinstance(evaluated, Factor):
        if len(evaluated.levels) > 2 and not recipe.type_of(response).ordered:
            raise ValueError(
                f"The response {response} has the unordered categories "
                f"{quoted(evaluated.levels, 5)}, but a copula needs an order. Make it a "
                "pandas.Categorical with ordered=True."
            )
        return evaluated.codes.astype(float)
    if not response.is_censored:
        return recipe.vector(response, columns, "a response")
    if response.is_interval:
        return as_infinite(evaluated.values)
    time, side, *entry = evaluated.values.T
    # A row that leaves as it enters was at risk for that instant.
    entry = [np.minimum(start, np.nextafter(time, -np.inf)) for start in entry]
    ends = np.where(side < 0, -np.inf, time), np.where(side > 0, np.inf, time)
    return np.column_stack([*ends, *entry])


def inside_unit_square(terms: Terms, responses: Responses, n_obs: float) -> Responses:
    """Return responses within the unit square, with no exact value on its edge."""
    responses, labels = responses.simplest(), response_labels(terms)
    u, d = responses.table, responses.d
    if len(u) == 0 or (u.min() > 0 and u.max() < 1):
        return responses
    for label, values in zip(labels, (responses.one(k).table for k in range(d)), strict=True):
        if values.min() < 0 or values.max() > 1:
            names = [as_written(e.label) if e.is_column else e.label for e in terms.responses]
            formula = f"{shortened(' + '.join(names or ['y1', 'y2']))} ~ {terms.right_side}"
            raise ValueError(
                f"Column {brief(label)} has values from {values.min():.6g} to {values.max():.6g}, "
                "but copula responses must lie in [0, 1]. For raw measurements, put "
                f'ConditionalMargins("{formula}") before this estimator in a pipeline.'
            )
    low, high = responses.ends
    if not (on_edge := (high == 0) | (low == 1)).any():
        return responses
    # Half a rank from the edge. A tiny epsilon would hand these rows a huge log-density.
    step = 0.5 / max(n_obs, len(u))
    message = (
        f"Moved {counted(np.count_nonzero(on_edge), 'value')} of "
        f"{listed([*map(repr, labels)])} from exactly 0 or 1 inside by {step:.2g}, half a rank. To "
        "avoid this, divide ranks by n + 1, or use ConditionalMargins."
    )
    report(Finding("on the edge", tuple(labels), message, {"step": step}))
    is_moved = np.tile(on_edge, 1 + responses.has_intervals)
    return Responses(np.where(is_moved, np.clip(u, step, 1 - step), u), d)


def check_distinct(terms: Terms, u: Responses) -> None:
    d, labels = terms.n_responses, response_labels(terms)
    for (j, k), (word, sign, total) in product(combinations(range(d), 2), _TWINS):
        if all(
            np.abs(v.one(j).table + sign * v.one(k).table[:, ::-sign] - total).max() < 1e-9
            for v in (u.take(slice(100)), u)
        ):
            raise ValueError(
                f"The responses {labels[j]!r} and {labels[k]!r} are {word} in rank, so their "
                "dependence is perfect and has no density to fit. Check that they are two "
                "different outcomes."
            )


def as_points(terms: Terms, u: Responses) -> Array:
    """Return a vine's responses: the middles of intervals if all are narrow, or else refuse."""
    (low, high), labels = u.ends, response_labels(terms)
    if not (is_wide := high > low).any():
        return high
    widest = (high - low).max(axis=0)
    if widest.max() > _NARROW:
        raise ValueError(
            f"ConditionalVine needs continuous responses, but {brief(labels[widest.argmax()])} has "
            f"intervals as wide as {widest.max():.2g}, from ties, categories or censoring. Fit "
            "such responses in pairs."
        )
    message = (
        f"ConditionalVine takes {counted(is_wide.sum(), 'tied value')} at the middles of their "
        f"intervals, which are at most {widest.max():.2g} wide."
    )
    report(Finding("ties as points", tuple(labels), message, {"width": widest.max()}))
    return u.middles
