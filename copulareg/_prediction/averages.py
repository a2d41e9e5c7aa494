"""Averages of a measure of dependence, and differences between them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arguments import check_flag, check_probability
from copulareg._estimators.wrappers import dependence_of, fit_of
from copulareg._findings import merged_findings
from copulareg._fits.dependence import Dependence
from copulareg._fits.fit import Fit
from copulareg._fits.measures import ODDS_RATIO
from copulareg._fits.score_intervals import by_inverted_score
from copulareg._fits.vine import Vine
from copulareg._inference.differences import difference
from copulareg._inference.estimands import COLUMNS, LIMITS, Estimand, interval_table
from copulareg._messages import brief
from copulareg._prediction.means import Means, group_means
from copulareg._prediction.odds import as_ratios, log_odds_ratios
from copulareg._prediction.populations import Population
from copulareg._prediction.rows import PredictionRows
from copulareg._progress import progress_bar
from copulareg._reporting import describe_value


def average(
    model: Any,
    X: Any = None,
    *,
    kind: str | None = None,
    at: Mapping[str, Any] | None = None,
    by: str | list[str] | None = None,
    level: float = 0.95,
    simultaneous: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Return the mean of the conditional dependence over some rows, with its interval.

    The interval allows for the margins, the smoothing and the design. It takes the rows'
    covariates as fixed.

    Parameters
    ----------
    model : fitted estimator, search, pipeline or Analysis
        A vine gives a result for each edge that is not independent.
    X : data frame, optional
        The rows. The default is the training rows with their weights. Other rows count equally,
        unless they have the column of the formula's ``weights(w)``.
    kind : {"tau", "spearman", "odds_ratio", "theta", "eta", "lower_tail", "upper_tail"}
        The default is tau, or for a model with `tail` its tail concentration.
        The odds ratio is for two binary responses, at each row's own margins. Its mean is
        geometric.
    at : dict, optional
        Values for some covariates. Every row is set to each combination in turn, which
        standardises the result over the other covariates.
    by : str or list of str, optional
        Columns whose groups of rows are averaged apart, as they are.
    level : float, default 0.95
    simultaneous : bool, default False
        Whether the intervals should hold all together.
    progress : bool, default True
        Whether long work shows a progress bar.

    Returns
    -------
    DataFrame
        `estimate`, `se`, `lower` and `upper`, indexed by the values of `by` and `at`. The `se` is
        on the scale of the estimate, and includes any bias from smoothing.

    Examples
    --------
    >>> from copulareg import ParametricCalibration, average
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> df = make_acar_craiu_yao("M1", 5000, random_state=0)  # tau falls from 0.78 to 0.39
    >>> model = ParametricCalibration("u1 + u2 ~ x").fit(df)
    >>> average(model, at={"x": [2, 5]})["estimate"].round(1).tolist()
    [0.8, 0.4]
    """
    population, kind = _population(model, X, kind, by, level, simultaneous)
    level = _for_each_edge(population.fit, level, simultaneous)
    settings = population.settings("at", {} if at is None else at)
    labels = population.labels.merge(pd.DataFrame(settings, range(len(settings))), how="cross")
    tables = []
    for fit, means in _means(population, kind, settings, progress):
        estimand = as_ratios(means.additive) if kind == ODDS_RATIO else means.on_scale_of_rows()
        tables.append(_table(fit, kind, estimand, level, simultaneous)[COLUMNS])
    return _labelled(population.fit, tables, labels)


def contrast(
    model: Any,
    between: Mapping[str, Any],
    X: Any = None,
    *,
    kind: str | None = None,
    by: str | list[str] | None = None,
    level: float = 0.95,
    simultaneous: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Return how much the average dependence differs between values of one covariate.

    Every row is set to each value in turn, so the other covariates are held as they are.

    Parameters
    ----------
    model, X, kind, by, level, simultaneous, progress
        As in `average`.
    between : dict
        One covariate and two or more of its values, as in ``{"age": [30, 60]}``. Each later value
        is compared with the first.

    Returns
    -------
    DataFrame
        `estimate`, `se`, `lower` and `upper` of the later value's average less the first's, and
        the `pvalue` for no difference. For odds ratios they are those of the ratio.

    Examples
    --------
    >>> from copulareg import ParametricCalibration, contrast
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> df = make_acar_craiu_yao("M1", 5000, random_state=0)  # tau falls from 0.78 to 0.39
    >>> model = ParametricCalibration("u1 + u2 ~ x").fit(df)
    >>> contrast(model, {"x": [2, 5]})["estimate"].round(1).to_dict()
    {'5 vs 2': -0.4}
    """
    population, kind = _population(model, X, kind, by, level, simultaneous)
    level = _for_each_edge(population.fit, level, simultaneous)
    settings = population.settings("between", between)
    values = [value for setting in settings for value in setting.values()]
    if len(between) != 1 or len(set(values)) < max(len(values), 2):
        raise ValueError(
            "between must give one covariate two or more different values, as in "
            f"{{'age': [30, 60]}}; got {brief(between)}."
        )
    shown = [describe_value(value) for value in values]
    shown = shown if len(set(shown)) == len(shown) else [*map(str, values)]
    names = pd.DataFrame({next(iter(between)): [f"{later} vs {shown[0]}" for later in shown[1:]]})
    tables = []
    for fit, means in _means(population, kind, settings, progress):
        # Each group's settings stand together, with the reference first.
        later = np.flatnonzero(np.arange(len(means.lowest)) % len(settings))
        each = means.additive if kind == ODDS_RATIO else means.on_scale_of_rows()
        estimand = difference(each.take(later - later % len(settings)), each.take(later))
        estimand = as_ratios(estimand) if kind == ODDS_RATIO else by_inverted_score(fit, estimand)
        tables.append(_table(fit, kind, estimand, level, simultaneous))
    return _labelled(population.fit, tables, population.labels.merge(names, how="cross"))


def odds_ratios(fit: Fit, X: Any, level: float, simultaneous: bool) -> pd.DataFrame:
    """Return the odds ratio and its limits at each row of X."""
    fit.check_interval_options(level, simultaneous, "estimated")
    rows, table = PredictionRows.of(fit, X, with_margins=True), np.empty((0, len(LIMITS)))
    if len(rows.kept):
        estimand = as_ratios(log_odds_ratios(fit, rows, fit.joint_uncertainty()))
        table = _table(fit, ODDS_RATIO, estimand, level, simultaneous)[LIMITS].to_numpy()
    return pd.DataFrame(rows.aligned(table), rows.frame.index, LIMITS)


def _population(
    model: Any, X: Any, kind: Any, by: Any, level: float, simultaneous: bool
) -> tuple[Population, str]:
    kind = dependence_of(model).measure(kind, (ODDS_RATIO,))
    check_probability("level", level, 0.95)
    check_flag("simultaneous", simultaneous)
    fit = fit_of(model) if kind == ODDS_RATIO else dependence_of(model)
    if not fit.copulas:
        raise ValueError("Every edge of this vine is independent, so it has nothing to average.")
    return Population.of(fit, X, by, with_margins=kind == ODDS_RATIO), kind


def _for_each_edge(fit: Dependence, level: float, simultaneous: bool) -> float:
    """A vine's edges hold together by Bonferroni's rule."""
    return 1 - (1 - level) / len(fit.copulas) if simultaneous else level


def _means(
    population: Population, kind: str, settings: list[dict[str, Any]], progress: bool
) -> list[tuple[Fit, Means]]:
    """Return each pair copula's means, group by group, and within a group setting by setting."""
    fits = population.fit.copulas
    with merged_findings(), progress_bar(len(settings), "Averages", progress) as bar:
        measures = [_measure_at_rows(fit, kind) for fit in fits]
        parts: list[list[Means]] = [[] for _ in fits]
        for rows, group, shares in population.under(settings):
            for measure, means in zip(measures, parts, strict=True):
                means.append(group_means(measure, rows, group, shares))
            bar.update()
    return [(fit, Means.interleaved(means)) for fit, means in zip(fits, parts, strict=True)]


def _measure_at_rows(fit: Fit, kind: str) -> Callable[[PredictionRows], Estimand]:
    if kind == ODDS_RATIO:
        return partial(log_odds_ratios, fit, uncertainty=fit.joint_uncertainty())
    fit.check_independence()
    uncertainty = fit.uncertainty()
    return lambda places: fit.estimand(places.rows, kind, uncertainty)


def _table(fit: Fit, kind: str, estimand: Estimand, level: float, band: bool) -> pd.DataFrame:
    table = interval_table(estimand, level, estimand if band else None)
    return table if kind == ODDS_RATIO or fit.check_estimable(kind) else table * np.nan


def _labelled(fit: Dependence, tables: list[pd.DataFrame], labels: pd.DataFrame) -> pd.DataFrame:
    if isinstance(fit, Vine):
        edges = [edge.link.label(fit.outcome_names()) for edge in fit.edges if edge.fit]
        labels = pd.DataFrame({"edge": edges}).merge(labels, how="cross", suffixes=("", "_"))
    table = pd.concat(tables) if len(tables) > 1 else tables[0]
    if labels.shape[1] > 1:
        return table.set_axis(pd.MultiIndex.from_frame(labels))
    return table.set_axis(pd.Index(labels.iloc[:, 0] if labels.shape[1] else ["all"]))
