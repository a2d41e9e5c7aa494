"""The public entry to the tests."""

from typing import Any

import numpy as np

from copulareg._arguments import MAX_RESAMPLES, Seed, check_choice, check_count, generator
from copulareg._curves.linear import LinearCurve
from copulareg._estimators.wrappers import fit_of
from copulareg._findings import Finding, report
from copulareg._fits.fit import MARGINS
from copulareg._hypothesis.asymptotic import asymptotic_test
from copulareg._hypothesis.bootstrap import bootstrap_test
from copulareg._hypothesis.pair import Pair, check_pair, log_likelihood_ratio
from copulareg._hypothesis.result import GLRTResult
from copulareg._hypothesis.robust import NothingToTestError, robust_test
from copulareg.families._fitting import describe_family

METHODS = ("auto", "asymptotic", "robust", "bootstrap")
_LEVEL = 0.05


def glrt_test(
    null_model: Any,
    alt_model: Any,
    *,
    method: str = "auto",
    margins: str = "estimated",
    n_resamples: int = 999,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> GLRTResult:
    """Test a form of the calibration function against a more flexible one.

    Parameters
    ----------
    null_model, alt_model : fitted estimator, search or pipeline
        A parametric or additive model, and one that contains it, fitted to the same rows
        with the same family.
    method : {"auto", "asymptotic", "robust", "bootstrap"}, default "auto"
        "auto" is "asymptotic", with the p-value of "robust" beside it as `robust_pvalue`. It is
        "robust" alone for an additive alternative, or under a design such as ``cluster(id)``.
        "asymptotic" is the test of Acar, Craiu and Yao, or the classical likelihood ratio
        test for two parametric models. It assumes known margins and the right family.
        "robust" assumes neither, and is the one for real data. "bootstrap" assumes the
        family, and replays the margins and the choice of bandwidth.
    margins : {"estimated", "known"}, default "estimated"
        For "robust" and "bootstrap". "known" has more power, and is right only if the
        responses came from their true distributions, as in a simulation.
    n_resamples : int, default 999
        For "robust" and "bootstrap". The smallest p-value is ``1 / (n_resamples + 1)``.
    random_state : int or Generator, optional
        Makes a resampled p-value reproducible, whatever `n_jobs` is. For "auto" the default is 0.
    n_jobs : int, optional
        The number of joblib workers for the bootstrap.
    progress : bool, default True
        Whether a long bootstrap shows a progress bar.

    Returns
    -------
    GLRTResult

    Examples
    --------
    >>> from copulareg import ConditionalCopulaRegressor, ParametricCalibration, glrt_test
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> df = make_acar_craiu_yao("M2", 500, random_state=0)
    >>> linear = ParametricCalibration("u1 + u2 ~ x").fit(df)
    >>> smooth = ConditionalCopulaRegressor("u1 + u2 ~ s(x)").fit(df)
    >>> glrt_test(linear, smooth, method="robust", random_state=0).pvalue
    0.001
    """
    check_choice("method", method, METHODS)
    check_choice("margins", margins, MARGINS)
    check_count("n_resamples", n_resamples, MAX_RESAMPLES)
    is_auto = method == "auto"
    rng = generator(0 if is_auto and random_state is None else random_state)
    pair = check_pair(fit_of(null_model, "null_model"), fit_of(alt_model, "alt_model"))
    null, alt = pair.null, pair.alt
    is_robust_only = null.data.coupling or alt.data.terms.steps
    allowed = ("robust",) if is_robust_only else null.data.design.test_methods
    if is_auto:
        is_penalised = isinstance(alt.curve, LinearCurve) and alt.curve.basis.components
        method = "robust" if is_penalised else allowed[0]
    if method not in allowed:
        design = null.data.terms.design_text or "margins that are fitted with the copula"
        design = "the search for a break" if alt.data.terms.steps else design
        raise ValueError(f"method={method!r} cannot allow for {design}. Use method='robust'.")
    ratio = log_likelihood_ratio(null, alt)
    if method == "asymptotic":
        fields = asymptotic_test(pair, ratio)
        if is_auto:
            fields["robust_pvalue"] = _second_pvalue(
                pair, fields["pvalue"], margins, n_resamples, rng
            )
    elif method == "robust":
        fields = robust_test(pair, margins, n_resamples, rng)
        fields["robust_pvalue"] = fields["pvalue"]
    else:
        seeds = rng.integers(2**63, size=n_resamples)
        fields = bootstrap_test(pair, ratio, margins, seeds, n_jobs, progress)
    alt.check_independence()
    return GLRTResult(
        method=method,
        log_likelihood_ratio=ratio,
        bandwidth=getattr(alt.curve, "bandwidth", None),
        n_obs=null.data.n_obs,
        null=null.data.terms.text,
        alternative=alt.data.terms.text,
        family=describe_family(null.family),
        **fields,
    )


def _second_pvalue(
    pair: Pair, first: float, margins: str, n_resamples: int, rng: np.random.Generator
) -> float | None:
    """Return the robust p-value, and warn if it does not bear out the `first`."""
    try:
        pvalue = robust_test(pair, margins, n_resamples, rng)["pvalue"]
    except NothingToTestError:
        return None
    if first < _LEVEL <= pvalue:
        message = (
            f"The chi-squared p-value is {first:.2g}, but robust_pvalue is {pvalue:.2g}. Only the "
            "second holds if the margins were estimated or the family is wrong, so on real data "
            "report that."
        )
        report(Finding("tests disagree", (), message))
    return pvalue
