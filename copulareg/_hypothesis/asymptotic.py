"""The chi-squared reference of Acar, Craiu and Yao, and the checks of its assumptions."""

from typing import Any

import numpy as np
from scipy.special import chdtrc

from copulareg._common import counted, warn
from copulareg._estimators.base import CopulaEstimator
from copulareg._estimators.linear import LinearEstimator
from copulareg._estimators.local import ConditionalCopulaRegressor
from copulareg._hypothesis.nesting import polynomial_degree
from copulareg._hypothesis.pair import Pair
from copulareg._kernels import KERNELS, glrt_constants
from copulareg._solvers.inference.scores import information_mismatch
from copulareg._solvers.local.windows import bulk_range

_USE_ROBUST = "Use method='robust'."
_CHECKED_ROWS = 50_000


def asymptotic_test(pair: Pair, ratio: float) -> dict[str, Any]:
    null, alt = pair.null, pair.alt
    if isinstance(alt, LinearEstimator):
        if alt._basis_.curves:
            raise ValueError(
                "The chi-squared reference does not cover penalised splines. For an additive "
                "alternative, use method='robust' or method='bootstrap'."
            )
        df, scaling = float(alt._basis_.size - null._basis_.size), 2.0
    else:
        assert isinstance(alt, ConditionalCopulaRegressor)
        c_k, scaling = glrt_constants(KERNELS[alt._kernel_], alt._degree_)
        df = scaling * c_k * (alt._range_[1] - alt._range_[0]) / alt._fit_.bandwidth
        _check_degree(pair, alt)
        _check_range(alt)
    _check_likelihood(pair)
    pvalue = float(chdtrc(df, scaling * ratio)) if ratio > 0 else 1.0
    return {"statistic": ratio, "pvalue": pvalue, "df": df, "scaling": scaling}


def _check_degree(pair: Pair, alt: ConditionalCopulaRegressor) -> None:
    degree = polynomial_degree(pair.null, alt._x()[pair.order])
    label = alt._training_.recipe.terms.smooths[0].x.label
    if degree is None or degree > 3:
        warn(
            f"The null is not a polynomial of degree 0 to 3 in {label!r}, so the local fit is "
            f"biased under it and the chi-squared p-value is unreliable. {_USE_ROBUST}"
        )
    elif degree != alt._degree_:
        warn(
            f"The null is a polynomial of degree {degree}, but the local fit has degree "
            f"{alt._degree_}, so the chi-squared p-value is unreliable: a constant against "
            "degree 1 rejects a true null about 14% of the time at the 5% level. Refit the "
            f"alternative with degree={degree}, or use method='robust'."
        )


def _check_range(alt: ConditionalCopulaRegressor) -> None:
    x, width = alt._x()[alt._order_], alt._range_[1] - alt._range_[0]
    label = alt._training_.recipe.terms.smooths[0].x.label
    bulk = bulk_range(x, alt._sorted_weights(alt._training_))
    if width > 1.5 * bulk:
        warn(
            f"A few far rows stretch the range of {label!r} from {bulk:.4g} to {width:.4g}, which "
            "inflates the test's df and its p-value. Check them for outliers or codes such as "
            f"999, smooth over s(ecdf({label})), or use method='robust'."
        )
    elif alt._fit_.bandwidth > 2 * width:
        warn(
            f"The bandwidth is over twice the range of {label!r}, so the test's df is close to 0 "
            f"and the chi-squared p-value is unreliable. {_USE_ROBUST}"
        )
    elif alt.n_widened_ > 0.1 * alt.n_obs_:
        warn(
            f"The windows of {counted(alt.n_widened_, 'row')} were widened, so the bandwidth "
            f"overstates the test's df. {_USE_ROBUST}"
        )


def _check_likelihood(pair: Pair) -> None:
    margins = [parts.margins for parts in (pair.null_parts, pair.alt_parts)]
    if pair.alt._training_.smooth_margins or any(step and step._is_smooth() for step in margins):
        warn(
            "The margins were estimated with smooth terms, but the chi-squared reference takes "
            f"them as known, and then rejects a true null too often. {_USE_ROBUST}"
        )
        return
    # A wrong null inflates the variance of its scores, and an overfit deflates the other's.
    ratio = _clear_mismatch(pair.alt)
    if ratio != 1 and (ratio - 1) * (_clear_mismatch(pair.null) - 1) > 0:
        warn(
            f"The variance of the score is {ratio:.2g} times the information, where the right "
            f"family gives 1. So the {pair.alt.family_.name} family, or the margins, do not suit "
            f"these data, and the chi-squared p-value is unreliable. {_USE_ROBUST}"
        )


def _clear_mismatch(model: CopulaEstimator) -> float:
    """Return the score's variance over the information, or 1 if chance could explain it."""
    weights = model._training_.weights
    rows = np.arange(0, len(weights), max(1, len(weights) // _CHECKED_ROWS))
    ratio, z = information_mismatch(model._scores("known", rows=rows), weights[rows])
    # Squared scores are skewed, so under the right family z is seldom high but often low. And
    # the outliers that inflate the ratio also inflate its error, so a large ratio counts alone.
    is_high = ratio > 1.15 and (z > 2.3 or (ratio - 1) * np.sqrt(weights[rows].sum()) > 11)
    return ratio if is_high or (ratio < 0.85 and z < -5) else 1.0
