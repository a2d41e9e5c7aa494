"""The two responses, and the checks that they can come from a copula."""

import numpy as np

from copulareg._arrays import Array
from copulareg._formulas.recipe import Columns, Recipe
from copulareg._formulas.rows import Y_NAMES
from copulareg._formulas.terms import Terms, as_written
from copulareg._messages import brief, counted, shortened, warn


def response_labels(terms: Terms) -> list[str]:
    return [response.label for response in terms.responses] or list(Y_NAMES)


def response_values(recipe: Recipe, columns: Columns) -> Array:
    """Return the responses in shape (n, 2), each column contiguous."""
    pair = [recipe.vector(e, columns, "a response") for e in recipe.terms.responses]
    return np.stack(pair or [columns[name] for name in Y_NAMES]).T


def inside_unit_square(terms: Terms, u: Array, n_obs: float) -> Array:
    """Return responses strictly inside the unit square."""
    if len(u) == 0 or (u.min() > 0 and u.max() < 1):
        return u
    labels = response_labels(terms)
    for label, values in zip(labels, u.T, strict=True):
        if values.min() < 0 or values.max() > 1:
            names = [as_written(e.label) if e.is_column else e.label for e in terms.responses]
            raise ValueError(
                f"Column {brief(label)} has values from {values.min():.6g} to {values.max():.6g}, "
                "but copula responses must lie in [0, 1]. For raw measurements, put "
                f'ConditionalMargins("{shortened(" + ".join(names or ["y1", "y2"]))} ~ '
                f'{terms.right_side}") before this estimator in a pipeline.'
            )
    # Half a rank from the edge. A tiny epsilon would hand these rows a huge log-density.
    step = 0.5 / max(n_obs, len(u))
    warn(
        f"Moved {counted(np.count_nonzero((u == 0) | (u == 1)), 'value')} of {labels[0]!r} and "
        f"{labels[1]!r} from exactly 0 or 1 inside by {step:.2g}, half a rank. To avoid this, "
        "divide ranks by n + 1, or use ConditionalMargins."
    )
    return np.where(u == 0, step, np.where(u == 1, 1 - step, u))


def check_distinct(terms: Terms, u: Array) -> None:
    first, second = response_labels(terms)
    for word, sign, total in (("identical", -1, 0), ("mirror images", 1, 1)):
        if all(np.abs(v[:, 0] + sign * v[:, 1] - total).max() < 1e-9 for v in (u[:100], u)):
            raise ValueError(
                f"The responses {first!r} and {second!r} are {word}, so their dependence is "
                "perfect and has no density to fit. Check that they are two different outcomes."
            )
