"""The kind of model that suits each response: a transformation, or errors added to a trend."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from copulareg._arrays import Array
from copulareg._data.observations import Observations
from copulareg._findings import collected_findings
from copulareg._margins.residual import ResidualMargin, fit_residual_margins
from copulareg._margins.transformation import TransformationMargin
from copulareg._responses import NARROW, Responses

# Until a trend has the variance of the noise, a transformation follows added errors well enough.
_STRONG_TREND = 1.0
# The two likelihoods rest on estimates of entropy, which differ by about this much a row by chance.
_LEAST_GAIN = 0.01

Plain = TransformationMargin | ResidualMargin


def best_kinds(data: Observations, transformed: Sequence[TransformationMargin]) -> list[Plain]:
    """Replace the transformation model where a location and a scale fit better.

    It uses only the order of the values. Beside a strong trend, chance in their spacing is as
    large as the errors, and both responses share it.
    """
    margins: list[Plain] = list(transformed)
    is_strong = [_trend_variance(margin) > _STRONG_TREND for margin in transformed]
    numeric = [k for k, margin in enumerate(transformed) if any(is_strong) and _is_measured(margin)]
    if not any(is_strong[k] for k in numeric):
        return margins
    exact = replace(
        data.with_responses(numeric), responses=Responses.exact(data.ends[0][:, numeric])
    )
    # The likelihood below judges any outlier, and other findings repeat the first fit's.
    with collected_findings():
        added = fit_residual_margins(exact, "empirical", pooled=True)
    gains = [
        _added_gain(a) - _transformation_gain(transformed[k])
        for k, a in zip(numeric, added, strict=True)
    ]
    if max(gains) > _LEAST_GAIN:
        # Margins of one kind err together, which disturbs the dependence less.
        for k, margin, gain in zip(numeric, added, gains, strict=True):
            if gain > -_LEAST_GAIN:
                margins[k] = replace(margin, is_rounded=bool((data.ends[0][:, k] % 1 == 0).all()))
    return margins


def fits_better(margins: list[Plain], others: list[Plain]) -> bool:
    """Compare two fits of the same exact responses, of either kind, by their likelihood."""

    def mean_gain(each: list[Plain]) -> float:
        gains = (
            _added_gain(m) if isinstance(m, ResidualMargin) else _transformation_gain(m)
            for m in each
        )
        return sum(gains) / len(each)

    return mean_gain(margins) - mean_gain(others) > _LEAST_GAIN


def _is_measured(margin: TransformationMargin) -> bool:
    """Tell whether a response is a number that is not censored, and has no heavy ties."""
    data, (response,) = margin.data, margin.data.terms.responses
    if response.is_censored or data.recipe.is_factor(response) or data.responses.is_missing.any():
        return False
    shares = np.diff(margin.marginal.shares)[margin.marginal.is_atom]
    widths = np.ptp(margin.training_cells(), axis=1)
    return bool(
        shares.max(initial=0) < 2 * NARROW and np.average(widths, weights=data.weights) < 2 * NARROW
    )


def _trend_variance(margin: TransformationMargin) -> float:
    (location, scale), weights = margin.location_scale(margin.data.rows), margin.data.weights
    return float(
        np.average(location**2, weights=weights)
        / np.exp(2 * np.average(np.log(scale), weights=weights))
    )


def _transformation_gain(margin: TransformationMargin) -> float:
    """Return the mean of log P(cell | x) - log P(cell): what the covariates tell of a row."""
    data, marginal = margin.data, margin.marginal
    values = data.responses.upper[:, 0]
    location, scale = margin.location_scale(data.rows)
    position = marginal.values.searchsorted(values)
    below, above = ndtr((margin.heights[[position, position + 1]] - location) / scale)
    shares = np.diff(marginal.shares)[position]
    chances = np.maximum(above - below, 1e-12 * shares)
    return float(np.average(np.log(chances / shares), weights=data.weights))


def _added_gain(margin: ResidualMargin) -> float:
    """Return the same for y = mu + sigma e, which is H(y) - H(e) - mean(log sigma)."""
    data, values = margin.data, margin.data.responses.upper[:, 0]
    location, scale = margin.location_scale(data.rows)
    entropies = [_entropy(v, data.weights) for v in (values, (values - location) / scale)]
    return float(entropies[0] - entropies[1] - np.average(np.log(scale), weights=data.weights))


def _entropy(values: Array, weights: Array) -> float:
    """Return Vasicek's estimate: the quantile function's mean log slope, over sqrt(n) steps."""
    distinct, position = np.unique(values, return_inverse=True)
    totals = np.bincount(position, weights)
    shares = (np.cumsum(totals) - totals / 2) / totals.sum()
    steps = np.linspace(shares[0], shares[-1], int(np.sqrt(len(values))) + 1)
    return float(
        np.mean(np.log(np.diff(np.interp(steps, shares, distinct)) / np.diff(steps) + 1e-300))
    )
