"""An interval for any function of a fitted model, from draws of the model's parameters."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from copulareg._arguments import (
    MAX_RESAMPLES,
    Seed,
    check_count,
    check_flag,
    check_probability,
    generator,
)
from copulareg._arrays import Array
from copulareg._estimators.copies import model_of
from copulareg._estimators.wrappers import dependence_of
from copulareg._findings import Finding, collected_findings, report
from copulareg._fits.dependence import Dependence
from copulareg._inference.estimands import COLUMNS, Estimand, interval_table
from copulareg._messages import brief, counted
from copulareg._progress import progress_bar

# Each limit needs this many draws beyond it, and all the draws may take 800 MB.
_DRAWS_IN_A_TAIL, _MOST_VALUES = 2, 100_000_000


def estimate(
    model: Any,
    quantity: Callable[[Any], Any],
    *,
    level: float = 0.95,
    simultaneous: bool = False,
    random_state: Seed = 0,
    n_draws: int = 1000,
    progress: bool = True,
) -> pd.DataFrame:
    """Return any function of a fitted model, with its interval.

    The parameters of the margins and of the copula are drawn from their joint distribution, which
    allows for the smoothing and the design. The limits are percentiles of the function over those
    draws, and nothing is refitted.

    Parameters
    ----------
    model : fitted estimator, search, pipeline or Analysis
    quantity : callable
        Takes a model like `model`, and returns a number, an array or a Series. Of a frame with a
        column `estimate`, that column is taken. If it simulates, it should fix its seed.
    level : float, default 0.95
    simultaneous : bool, default False
        Whether the intervals should hold all together.
    random_state : int or Generator, default 0
    n_draws : int, default 1000
        With the default, a limit has a Monte Carlo error of about 0.06 standard errors.
    progress : bool, default True
        Whether long work shows a progress bar.

    Returns
    -------
    DataFrame
        `estimate`, `se`, `lower` and `upper`, with a row for each value.

    Examples
    --------
    >>> from copulareg import ParametricCalibration, estimate
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> df = make_acar_craiu_yao("M1", 5000, random_state=0)  # eta = 25 - 4.2 x is 0 at x = 5.95
    >>> model = ParametricCalibration("u1 + u2 ~ x").fit(df)
    >>> zero = estimate(model, lambda m: -m.coef_["Intercept"] / m.coef_["x"])
    >>> bool(zero["lower"][0] < 5.95 < zero["upper"][0])
    True
    """
    check_probability("level", level, 0.95)
    check_flag("simultaneous", simultaneous)
    check_count("n_draws", n_draws, MAX_RESAMPLES)
    if n_draws < (least := round(2 * _DRAWS_IN_A_TAIL / (1 - level))):
        raise ValueError(f"A level of {level} needs n_draws of at least {least:,}; got {n_draws}.")
    if not callable(quantity):
        raise TypeError(f"quantity must be a function of a model; got {brief(quantity)}.")
    fit, rng = dependence_of(model).with_pareto_tails(), generator(random_state)
    fitted = _as_series(quantity(model))
    check_count("n_draws times the values of quantity", n_draws * len(fitted), _MOST_VALUES)
    values = np.empty((n_draws, len(fitted)))
    draws = _draws(fit, n_draws, rng)
    # The fitted model has given any warning.
    with collected_findings(), progress_bar(n_draws, "Draws", progress) as bar:
        for k, draw in enumerate(draws):
            if len(drawn := _as_series(quantity(model_of(draw)))) != len(fitted):
                raise ValueError("quantity must return the same number of values for every model.")
            values[k] = drawn
            bar.update()
    estimand = _from_draws(fitted.to_numpy(), values)
    table = interval_table(estimand, level, estimand if simultaneous else None)
    with np.errstate(invalid="ignore"):
        table["se"] = np.sqrt(np.mean((values - estimand.estimate) ** 2, axis=0))
    return table[COLUMNS].set_axis(fitted.index)


def _draws(fit: Dependence, count: int, rng: np.random.Generator) -> Iterator[Dependence]:
    """Return models about the fit without its bias. Opposite pairs halve the Monte Carlo error."""
    uncertainty = fit.joint_uncertainty()
    centre, errors = fit.all_parameters + uncertainty.bias, uncertainty.draws((count + 1) // 2, rng)
    return (fit.with_all_parameters(centre + e) for e in np.vstack([errors, -errors])[:count])


def _as_series(result: Any) -> pd.Series:
    if isinstance(result, pd.DataFrame) and "estimate" in result:
        result = result["estimate"]
    try:
        values = np.atleast_1d(np.asarray(result, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if result is None or not values.size:
        raise ValueError(f"quantity must return a number or an array of them; got {brief(result)}.")
    axes = getattr(result, "axes", [range(length) for length in values.shape])
    return pd.Series(values.ravel(), pd.MultiIndex.from_product(axes) if axes[1:] else axes[0])


def _from_draws(fitted: Array, values: Array) -> Estimand:
    """Return quantities whose linear scale is the normal score of their draws, in shape (count, m).

    Their limits are then percentiles, and the scores' correlations make a band.
    """
    is_undefined, is_fixed = np.isnan(values).any(axis=0), (values == fitted).all(axis=0)
    if count := np.count_nonzero(is_undefined & ~np.isnan(fitted)):
        message = (
            f"For {counted(count, 'value')}, quantity is undefined (NaN) under some plausible "
            "parameters, so there is no interval."
        )
        report(Finding("undefined quantity", (), message))
    if is_fixed.all():
        message = (
            "quantity has the same value under all plausible parameters, so its interval has no "
            "width. Check that it uses the model that it is given, as in lambda m: m.predict(X)."
        )
        report(Finding("fixed quantity", (), message))
    (count, m), ordered = values.shape, np.sort(values, axis=0)

    def percentiles(z: Array) -> Array:
        at = ordered[np.round(ndtr(z) * (count - 1)).astype(int), np.arange(m)]
        return np.where(is_undefined, np.nan, at)

    scores = ndtri(rankdata(np.nan_to_num(values), axis=0) / (count + 1)).T
    scores /= np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-300)
    # This has the same correlations, in no more columns than there are quantities.
    gradient = np.transpose(np.linalg.qr(scores.T, mode="r"))
    return Estimand(fitted, np.zeros(m), gradient, np.eye(gradient.shape[1]), np.inf, percentiles)
