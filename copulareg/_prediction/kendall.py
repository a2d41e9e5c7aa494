"""Kendall's tau near each value of a covariate, with no family and no margins."""

from typing import Any

import numpy as np
import pandas as pd

from copulareg._arguments import check_probability
from copulareg._arrays import Array, quantiles
from copulareg._checks.reading import check_reading
from copulareg._data.grids import deciles, grid
from copulareg._data.observations import Observations
from copulareg._design.sums import ScoreBlock
from copulareg._estimators.bandwidths import read_bandwidths
from copulareg._findings import Finding, report
from copulareg._formula.parse import parse
from copulareg._inference.concordance import kendall, tau_bandwidth
from copulareg._inference.estimands import LIMITS, Estimand, interval_table
from copulareg._messages import brief, counted
from copulareg._tables.columns import as_bandwidth, conform
from copulareg._tables.durations import DurationText
from copulareg._tables.frames import Frame, vector_frame

# A default window widens to hold this many rows. With under the second number, tau is not given.
_ENOUGH_ROWS, _FEWEST_ROWS = 25, 5
# By default, a covariate with at most this many values is shown at each of them.
_FEW_VALUES = 20
# A widened window reaches this far, so that its last row has 1 - 1 / 1.2^2 = 0.31 of full weight.
_WINDOW_MARGIN = 1.2
# For n normal pairs, atanh(tau) has about the variance 0.437 / (n - 4). R code in common use
# credits that to Fieller, Hartley and Pearson (1957). Under independence it is 4 / (9 n).
_FIELLER = 0.437


def conditional_tau(
    formula: str,
    data: Any,
    *,
    at: Any = None,
    bandwidth: Any = None,
    level: float = 0.95,
    missing: str = "raise",
    sample_weight: Any = None,
) -> pd.DataFrame:
    """Return Kendall's tau-b among the rows near each value of a covariate.

    Pairs of rows get Epanechnikov weights. This assumes no family and no margins, so it is a
    check on a fitted curve. With heavy ties it differs from the copula's tau, which is that of
    a continuous pair behind the responses.

    Parameters
    ----------
    formula : str
        Two raw responses and one covariate, such as ``"Co + Sc ~ Ti"``, and any design terms.
        A factor gets the tau within each level.
    data : data frame
    at : array, optional
        Values of the covariate. The default is its deciles, or each value if it has at most 20.
    bandwidth : float or Timedelta, optional
        The half-width of the window. The default is narrow enough for the responses' own trends
        to matter little, and widens where it holds under 25 rows.
    level : float, default 0.95
        That of the pointwise intervals, which come from the jackknife.
    missing, sample_weight
        As in the estimators.

    Returns
    -------
    DataFrame
        The covariate, `estimate`, `lower` and `upper`. The bandwidth is in its `attrs`.

    Examples
    --------
    >>> from copulareg import conditional_tau
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> df = make_acar_craiu_yao("M1", 5000, random_state=0)  # tau falls from 0.76 to 0.50
    >>> conditional_tau("u1 + u2 ~ x", df, at=[2.5, 4.5])["estimate"].round(1).tolist()
    [0.8, 0.5]
    """
    check_probability("level", level, 0.95)
    terms = parse(formula, frame := Frame(data, "data"))
    if len(terms.responses) != 2:
        raise ValueError(f"conditional_tau needs two responses, as in 'a + b ~ x'; got {terms}.")
    observations = Observations.read(terms, frame, None, sample_weight, missing, raw=True)
    if taken := set(terms.covariates) & {*LIMITS}:
        raise ValueError(f"The result has a column {taken.pop()!r} too, so rename that covariate.")
    report(*check_reading(observations))
    return kernel_tau(observations, at, bandwidth, level)


def kernel_tau(data: Observations, at: Any, bandwidth: Any, level: float) -> pd.DataFrame:
    """Do the work of `conditional_tau`, on raw responses that have been read."""
    _check(data)
    (name,), covariate = data.terms.covariates, next(data.terms.expressions())
    kind, seen = data.recipe.types[name], data.rows.columns[name]
    is_factor = data.recipe.is_factor(covariate)
    if is_factor and not kind.levels and len(np.unique(seen)) > _FEW_VALUES:
        raise ValueError(f"Make the groups of {brief(covariate.label)} a column of their own.")
    places = _places(data, name, at)
    if is_factor and bandwidth is not None:
        raise ValueError(f"{brief(covariate.label)} is categorical, so it takes no bandwidth.")
    x, points = (
        data.recipe.evaluate(covariate, {name: values})[0]
        if is_factor
        else data.recipe.vector(covariate, {name: values}, "the covariate")
        for values in (seen, places)
    )
    is_timed = data.recipe.type_of(covariate).kind in ("date", "duration")
    if is_factor:
        # Codes lie at least 1 apart, so this window holds one level.
        usual, widths = None, np.full(len(points), 0.5)
    elif bandwidth is None:
        usual, widths = _default_widths(data, x, points)
    else:
        usual = _given_width(bandwidth, covariate.label, is_timed)
        widths = np.full(len(points), usual)
    lines = [
        _in_window(data, np.maximum(1 - ((x - point) / width) ** 2, 0), level)
        for point, width in zip(points, widths, strict=True)
    ]
    table = pd.DataFrame(lines, columns=["estimate", "lower", "upper"])
    if empty := table["estimate"].isna().sum():
        message = (
            f"Tau is NaN at {counted(empty, 'value')} of {brief(name)}, where under {_FEWEST_ROWS} "
            "rows are near or a response does not vary. Widen the bandwidth, or move the points."
        )
        report(Finding("empty window", (name,), message, {"count": empty}))
    table.insert(0, name, kind.restore(places), allow_duplicates=True)
    is_span = usual and is_timed
    table.attrs["bandwidth"] = DurationText(as_bandwidth(usual, is_timed)) if is_span else usual
    return table


def _check(data: Observations) -> None:
    if len({*data.terms.expressions()}) != 1 or len(data.terms.covariates) != 1:
        raise ValueError(
            f"Kendall's tau in a window needs exactly one covariate; got {data.terms}. For "
            "several, fit a model."
        )
    if data.has_intervals:
        raise ValueError(
            "Kendall's tau in a window needs exact values, but a response is censored or holds "
            "intervals. Fit a model instead."
        )


def _places(data: Observations, name: str, at: Any) -> Array:
    if at is None:
        return grid(data, name, deciles, _FEW_VALUES)
    if np.size(at):
        kind = data.recipe.types[name]
        places = conform(
            name, vector_frame([at] if np.ndim(at) == 0 else at, "at").column("at"), kind
        )
        if np.isfinite(places).all():
            return places
    raise ValueError("at must hold one or more values, none of them missing or infinite.")


def _given_width(bandwidth: Any, label: str, is_timed: bool) -> float:
    widths = None if type(bandwidth) is str else read_bandwidths(bandwidth, label, is_timed)
    if widths is None or len(widths) > 1:
        raise ValueError(f"bandwidth must be one number or duration; got {brief(bandwidth)}.")
    return float(widths[0])


def _default_widths(data: Observations, x: Array, points: Array) -> tuple[float, Array]:
    """Return the usual bandwidth, and each point's."""
    usual, is_steep = tau_bandwidth(x, data.responses.middles, data.n_obs)
    if is_steep:
        message = (
            "The responses follow the covariate so closely that their trends show within any "
            f"window of {_ENOUGH_ROWS} rows, which distorts tau. Apply ConditionalMargins first."
        )
        report(Finding("steep trend", tuple(data.terms.covariates), message))
    return usual, np.array([_widened(data, x, point, usual) for point in points])


def _widened(data: Observations, x: Array, point: float, usual: float) -> float:
    """Widen a window until it holds enough rows, but not at a class or beyond the data."""
    counts, reach = data.rows.counts, _WINDOW_MARGIN * np.abs(x - point)
    is_full = counts[reach < usual].sum() > _ENOUGH_ROWS
    if is_full or counts[x == point].sum() >= 2 * _FEWEST_ROWS or not x.min() <= point <= x.max():
        return usual
    return max(usual, float(quantiles(reach, counts, min(_ENOUGH_ROWS / data.n_obs, 1))))


def _in_window(data: Observations, kernel: Array, level: float) -> tuple[float, ...]:
    """Return tau and its limits, which are symmetric in z = atanh(tau).

    A row's estimating function is the jackknife's: how far z moves when one copy of it is left out.
    """
    rows = np.flatnonzero(kernel)
    weights, counts = kernel[rows] * data.weights[rows], data.rows.counts[rows]
    if counts.sum() < _FEWEST_ROWS:
        return np.nan, np.nan, np.nan
    weight_of_one = weights / np.maximum(counts, 1)
    tau, without = kendall(data.responses.middles[rows], weights, weight_of_one)
    kish_size = float(weights.sum() ** 2 / (weights @ weight_of_one))
    # A tau of 1 has no finite z. As a correction for continuity, half a pair counts as discordant.
    edge = 1 - 2 / max(kish_size, 2) ** 2
    z, design, kernel = np.arctanh(edge * np.array([tau])), data.design.window(rows), kernel[rows]
    # The move is taken along the tangent, since without one row tau may be all but 1.
    moves = np.nan_to_num(edge * (without - tau) / (1 - (edge * tau) ** 2))
    # Without their kernel weights the moves have one variance, as a series' model takes them to.
    loadings = (kernel * counts / design.weights)[:, None]
    covariance, df = design.meat([ScoreBlock(loadings, moves / kernel)])
    estimand = Estimand(
        np.array([tau]),
        z,
        np.ones((1, 1)),
        covariance,
        max(min(df, design.effective_units(kernel, kish_size) - 1), 1),
        transform=lambda values: np.clip(np.tanh(values) / edge, -1, 1),
        # A small window's jackknife is noisy, so it gets a floor: the variance for normal pairs.
        variance_floor=_FIELLER / max(kish_size - 4, 0.5),
    )
    return tuple(interval_table(estimand, level)[LIMITS].iloc[0])
