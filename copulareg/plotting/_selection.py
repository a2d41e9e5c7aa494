"""Plots of a bandwidth's choice and of a test."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import chi2

from copulareg._curves.local import LocalCurve, local_solver
from copulareg._design.sums import ScoreBlock
from copulareg._estimators.wrappers import copula_parameter, fit_of
from copulareg._findings import collected_findings
from copulareg._fits.fit import Fit
from copulareg._hypothesis.result import GLRTResult
from copulareg._reporting import describe_bandwidth, number, pvalue_text
from copulareg._tables.columns import in_days
from copulareg.plotting._canvas import BARS, COLOURS, legible, panels, plain


@legible
def plot_bandwidth(model: Any, *, ax: Any = None) -> Any:
    """Draw the cross-validation curve of a local fit, and mark the chosen bandwidth.

    Each bar is one standard error of a score's difference from the best. Bandwidths whose bars
    reach the best score are about as good.

    Parameters
    ----------
    model : fitted ConditionalCopulaRegressor, or a search or pipeline that ends in one
        For a search over the bandwidth, its other parameters are held at their best values.
        A halving search gets a curve for each round.
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from copulareg import ConditionalCopulaRegressor
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> from copulareg.plotting import plot_bandwidth
    >>> df = make_acar_craiu_yao("M2", random_state=0)
    >>> plot_bandwidth(ConditionalCopulaRegressor("u1 + u2 ~ s(x)").fit(df)).get_xlabel()
    'bandwidth for x'
    """
    fit = fit_of(model)
    if not isinstance(curve := fit.curve, LocalCurve):
        raise ValueError("Only a ConditionalCopulaRegressor has a bandwidth to plot.")
    curves, measure = _search_scores(fit)
    if len(curve.solution.candidates) > 1:
        scores = fit.origin.estimator.bandwidth_scores_
        curves = {"": pd.DataFrame({"score": scores, "error": _left_out_errors(fit, curve)})}
        measure = "leave-one-out log-likelihood"
    if max(map(len, curves.values()), default=0) < 2:
        raise ValueError(
            "This model tried only one bandwidth. Fit it with bandwidth='loo' or a sequence, or "
            "search over the bandwidth."
        )
    from_days = in_days(curve.bandwidth)
    ax = panels(ax)[0]
    for (name, scores), colour in zip(curves.items(), cycle([COLOURS[0], *COLOURS[2:]])):
        x = [in_days(h) or h for h in scores.index]
        ax.plot(x, scores["score"], "o-", color=colour, label=name)
        low, high = (scores["score"] + side * scores["error"] for side in (-1, 1))
        ax.vlines(x, low, high, color=colour, linewidth=1)
    chosen = f"chosen: {describe_bandwidth(curve.bandwidth)}"
    ax.axvline(from_days or curve.bandwidth, color=COLOURS[1], linestyle="--", label=chosen)
    label = f"bandwidth for {plain(curve.model.label)}" + " (days)" * bool(from_days)
    ax.set(xscale="log", xlabel=label, ylabel=measure)
    ax.margins(y=0.15)  # Room for the legend, whose placement does not avoid the bars.
    from matplotlib import ticker

    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())
    ax.legend(frameon=False)
    return ax


@legible
def plot_null_distribution(result: GLRTResult, *, ax: Any = None) -> Any:
    """Draw a test's null distribution, and mark the observed statistic.

    Parameters
    ----------
    result : GLRTResult
    ax : Axes, optional

    Returns
    -------
    Axes

    Examples
    --------
    >>> from copulareg import ParametricCalibration, glrt_test
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> from copulareg.plotting import plot_null_distribution
    >>> df = make_acar_craiu_yao("M0", random_state=0)
    >>> fits = [ParametricCalibration(f).fit(df) for f in ("u1 + u2 ~ 1", "u1 + u2 ~ x")]
    >>> plot_null_distribution(glrt_test(*fits)).get_ylabel()
    'density'
    """
    if not isinstance(result, GLRTResult):
        raise TypeError(f"result must come from glrt_test; got {type(result).__name__}.")
    ax = panels(ax)[0]
    if result.null_distribution is not None:
        label = f"{len(result.null_distribution):,} resamples"
        ax.hist(result.null_distribution, bins="auto", density=True, label=label, **BARS)
    else:
        assert result.df is not None and result.scaling is not None
        reference = chi2(result.df, scale=1 / result.scaling)
        x = np.linspace(0, max(reference.isf(0.001), 1.1 * result.statistic), 400)[1:]
        label = f"χ² on {number(result.df)} df, over {number(result.scaling)}"
        ax.plot(x, reference.pdf(x), color=COLOURS[0], label=label)
        tail = x[x >= result.statistic]
        ax.fill_between(tail, reference.pdf(tail), color=COLOURS[0], alpha=0.3)
    label = f"observed {number(result.statistic)}, p: {pvalue_text(result.pvalue)}"
    ax.axvline(result.statistic, color=COLOURS[1], linestyle="--", label=label)
    name = "standardised score" if result.method == "robust" else "log-likelihood ratio λ"
    ax.set(xlabel=f"{name} under the null", ylabel="density", ylim=(0, None))
    ax.legend(framealpha=0.9, edgecolor="white")
    return ax


def _left_out_errors(fit: Fit, curve: LocalCurve) -> list[float]:
    """Return the error of each candidate's leave-one-out log-likelihood, less that of the best."""
    data, likelihood, errors = fit.data, fit.data.likelihood(fit.family), []
    best = likelihood.value(curve.left_out()[0])
    for bandwidth in curve.solution.candidates:
        with collected_findings():
            other = local_solver(curve.model, np.array([bandwidth]), False)(fit.family, False)
        gains = likelihood.value(other.left_out()[0]) - best
        block = ScoreBlock.of_vector(gains - np.average(gains, weights=data.weights))
        errors.append(np.sqrt(data.design.meat([block]).covariance.item()))
    return errors


def _search_scores(fit: Fit) -> tuple[dict[str, pd.DataFrame], str]:
    """Return the scores by bandwidth in each round of a search, and what they measure."""
    for search in fit.origin.searches:
        best, table = dict(search.best_params_), search.cv_results_
        key = next((key for key in best if copula_parameter(search, key) == "bandwidth"), None)
        if key is None:
            continue
        others = {name: value for name, value in best.items() if name != key}
        metrics = [n.removeprefix("mean_test_") for n in table if n.startswith("mean_test_")]
        metric = search.refit if search.refit in metrics else metrics[0]
        folds = np.array([table[f"split{k}_test_{metric}"] for k in range(search.n_splits_)])
        rounds: dict[str, dict[Any, Any]] = {}
        for k, tried in enumerate(table["params"]):
            is_single = np.ndim(h := tried.get(key, "")) == 0 and not isinstance(h, str)
            if is_single and all(tried.get(name) == value for name, value in others.items()):
                name = f"round {table['iter'][k] + 1}" if "iter" in table else ""
                rounds.setdefault(name, {})[h] = folds[:, k]
        curves = {name: _over_folds(pd.DataFrame(scores)) for name, scores in rounds.items()}
        return curves, plain(f"mean cross-validated {metric}")
    return {}, ""


def _over_folds(scores: pd.DataFrame) -> pd.DataFrame:
    """Summarise scores with a row for each fold, and a column for each bandwidth."""
    gains = scores.sub(scores[scores.mean().idxmax()], axis=0)
    return pd.DataFrame({"score": scores.mean(), "error": gains.sem()}).sort_index()
