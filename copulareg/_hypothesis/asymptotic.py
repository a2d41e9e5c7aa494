"""The chi-squared reference of Acar, Craiu and Yao, and the checks of its assumptions."""

from typing import Any

import numpy as np
from scipy.special import chdtrc

from copulareg._arrays import scattered
from copulareg._curves.kernels import glrt_constants
from copulareg._curves.linear import LinearCurve
from copulareg._curves.local import MOST_WIDENED, LocalCurve, LocalModel
from copulareg._curves.local_solver.windows import bulk_range
from copulareg._curves.nonlinear import NonlinearCurve
from copulareg._findings import Finding, report
from copulareg._fits.fit import Fit
from copulareg._hypothesis.nesting import polynomial_degree, tangent_at_null
from copulareg._hypothesis.pair import Pair
from copulareg._hypothesis.provenance import has_smooth_margins
from copulareg._inference.scores import information_mismatch
from copulareg._messages import brief, counted

_USE_ROBUST = "Use method='robust'."
# This many rows give the variance of the score to a few percent, which is all that is asked.
_CHECKED_ROWS = 50_000
# The df is proportional to the range, so far rows that stretch it this much add half again.
_STRETCHED = 1.5
# The constants below decide only whether to warn. With the score's variance r times the
# information, the statistic is r times too large: r = 1.15 turns 5% into about 8% at 3 df.
_SMALLEST_MISMATCH = 0.15
# Squared scores are skewed, so under the right family White's z is seldom high but often low.
# These limits leave about 1% of false alarms, as the level study's column "warned" shows.
_HIGH_Z, _LOW_Z = 2.3, -5.0
# Outliers that inflate r also inflate its estimated error. So r counts alone when sqrt(n) (r - 1)
# is past this, which is four times the spread 2.8 = sqrt(8) of a squared product of two normals.
_HIGH_EXCESS = 11.0


def asymptotic_test(pair: Pair, ratio: float) -> dict[str, Any]:
    null, alt = pair.null_curve, pair.alt.curve
    if isinstance(alt, LinearCurve):
        if alt.basis.components:
            raise ValueError(
                "The chi-squared reference does not cover penalised splines. For an additive "
                "alternative, use method='robust' or method='bootstrap'."
            )
        df, scaling = float(alt.basis.size - null.basis.size), 2.0
        if isinstance(alt, NonlinearCurve) and tangent_at_null(null, alt, pair.order) is None:
            message = (
                "Under the null a parameter of the alternative is not identified, as a wave's "
                "frequency is without a wave. The chi-squared p-value is then unreliable. Use "
                "method='robust' or method='bootstrap'."
            )
            report(Finding("unidentified under the null", (), message))
    else:
        assert isinstance(alt, LocalCurve)
        c_k, scaling = glrt_constants(*alt.model.window)
        df = scaling * c_k * float(np.ptp(alt.model.ends)) / alt.solution.bandwidth
        report(*_check_degree(pair, alt.model), *_check_range(alt))
    report(*_check_likelihood(pair))
    pvalue = float(chdtrc(df, scaling * ratio)) if ratio > 0 else 1.0
    return {"statistic": ratio, "pvalue": pvalue, "df": df, "scaling": scaling}


def _check_degree(pair: Pair, alt: LocalModel) -> list[Finding]:
    degree, label = polynomial_degree(pair.null_curve, alt.x[pair.order]), alt.label
    if degree is None or degree > 3:
        message = (
            f"The null is not a polynomial of degree 0 to 3 in {brief(label)}, so the local fit is "
            f"biased under it and the chi-squared p-value is unreliable. {_USE_ROBUST}"
        )
        return [Finding("null not polynomial", (label,), message)]
    if degree != alt.degree:
        message = (
            f"The null is a polynomial of degree {degree}, but the local fit has degree "
            f"{alt.degree}, so the chi-squared p-value is unreliable: a constant against "
            "degree 1 rejects a true null about 14% of the time at the 5% level. "
            f"{_USE_ROBUST} With known margins and the right family, degree={degree} will do."
        )
        return [Finding("degrees differ", (label,), message, {"null": degree, "local": alt.degree})]
    return []


def _check_range(alt: LocalCurve) -> list[Finding]:
    label, width = alt.model.label, float(np.ptp(alt.model.ends))
    bulk, widened = bulk_range(*alt.model.sorted_rows()), alt.solution.n_widened
    if width > _STRETCHED * bulk:
        message = (
            f"A few far rows stretch the range of {brief(label)} from {bulk:.4g} to {width:.4g}, "
            "which inflates the test's df and its p-value. Check them for outliers or codes such "
            f"as 999, smooth over s(ecdf({label})), or use method='robust'."
        )
        return [Finding("stretched range", (label,), message, {"bulk": bulk, "range": width})]
    if alt.solution.bandwidth > 2 * width:
        message = (
            f"The bandwidth is over twice the range of {brief(label)}, so the test's df is "
            f"close to 0 and the chi-squared p-value is unreliable. {_USE_ROBUST}"
        )
        return [Finding("wide bandwidth", (label,), message, {"range": width})]
    if widened > MOST_WIDENED * alt.model.data.n_obs:
        message = (
            f"The windows of {counted(widened, 'row')} were widened, so the bandwidth "
            f"overstates the test's df. {_USE_ROBUST}"
        )
        return [Finding("overstated df", (label,), message, {"count": widened})]
    return []


def _check_likelihood(pair: Pair) -> list[Finding]:
    if has_smooth_margins(pair):
        message = (
            "The margins were estimated with smooth terms, but the chi-squared reference takes "
            f"them as known, and then rejects a true null too often. {_USE_ROBUST}"
        )
        return [Finding("smooth margins", (), message)]
    # A wrong null inflates the variance of its scores, and an overfit deflates the other's.
    ratio = _clear_mismatch(pair.alt)
    if ratio != 1 and (ratio - 1) * (_clear_mismatch(pair.null) - 1) > 0:
        message = (
            f"The variance of the score is {ratio:.2g} times the information, where the right "
            f"family gives 1. So the {pair.alt.family.name} family, or the margins, do not suit "
            f"these data, and the chi-squared p-value is unreliable. {_USE_ROBUST}"
        )
        return [Finding("information mismatch", (), message, {"ratio": ratio})]
    return []


def _clear_mismatch(fit: Fit) -> float:
    """Return the score's variance over the information, or 1 if chance could explain it."""
    weights = fit.data.weights
    rows = scattered(len(weights), _CHECKED_ROWS)
    scores = fit.data.scores(fit.family, fit.curve.fitted(), "known", rows)
    ratio, z = information_mismatch(scores, weights[rows])
    excess = (ratio - 1) * np.sqrt(weights[rows].sum())
    is_clear = z > _HIGH_Z or excess > _HIGH_EXCESS if ratio > 1 else z < _LOW_Z
    return ratio if is_clear and abs(ratio - 1) > _SMALLEST_MISMATCH else 1.0
