"""Averages of a measure of dependence, and differences between them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from copulareg._arguments import check_flag, check_probability
from copulareg._arrays import Array
from copulareg._estimators.wrappers import dependence_of, fit_of
from copulareg._findings import merged_findings
from copulareg._fits.dependence import ODDS_RATIO, TAIL, Dependence
from copulareg._fits.fit import RANK_KINDS, Fit
from copulareg._fits.vine import Vine
from copulareg._messages import brief
from copulareg._prediction.measures import group_means
from copulareg._prediction.places import Places
from copulareg._prediction.populations import Population
from copulareg._prediction.wald import COLUMNS, Linear
from copulareg._progress import progress_bar
from copulareg._reporting import describe_value
from copulareg.families._fitting import domain_of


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
    tables = [
        _averages_table(fit, kind, means, level, simultaneous)
        for fit, means in _means(population, kind, settings, progress)
    ]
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
        later = np.flatnonzero(np.arange(len(means.estimate)) % len(settings))
        differences = means.less(later, later - later % len(settings))
        table = _frame(differences, kind, level, simultaneous)
        if kind != ODDS_RATIO:
            width = np.ptp(_range(fit, kind))
            table = _within(table, -width, width)
        tables.append(table.assign(pvalue=differences.pvalue))
    return _labelled(population.fit, tables, population.labels.merge(names, how="cross"))


def odds_ratios(fit: Fit, X: Any, level: float, simultaneous: bool) -> pd.DataFrame:
    """Return the odds ratio and its limits at each row of X."""
    fit.check_interval_options(level, simultaneous, "estimated")
    places, table = Places.of(fit, X, with_margins=True), np.empty((0, 3))
    if count := len(places.kept):
        each = group_means(
            fit, ODDS_RATIO, places, fit.uncertainty(), np.arange(count), np.ones(count)
        )
        table = _frame(each, ODDS_RATIO, level, simultaneous).drop(columns="se").to_numpy()
    return pd.DataFrame(places.spread(table), places.frame.index, ["estimate", "lower", "upper"])


def _averages_table(
    fit: Fit, kind: str, means: Linear, level: float, simultaneous: bool
) -> pd.DataFrame:
    """Tabulate averages. A rank correlation's limits come from Fisher's scale, atanh."""
    table = _frame(means, kind, level, simultaneous)
    if kind == TAIL:
        p = means.estimate
        table["lower"], table["upper"] = expit(
            means.rescaled(logit(p), 1 / (p * (1 - p))).limits(level, simultaneous)
        )
    elif kind in RANK_KINDS:
        z = means.rescaled(np.arctanh(means.estimate), 1 / (1 - means.estimate**2))
        table["lower"], table["upper"] = np.tanh(z.limits(level, simultaneous))
    elif kind != ODDS_RATIO:
        table = _within(table, *_range(fit, kind))
    return table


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
) -> list[tuple[Fit, Linear]]:
    """Return each pair copula's means, group by group, and within a group setting by setting."""
    fits = population.fit.copulas
    with merged_findings(), progress_bar(len(settings), "Averages", progress) as bar:
        errors = [
            (fit if population.with_margins else replace(fit, margins=None)).uncertainty()
            for fit in fits
        ]
        parts: list[list[Linear]] = [[] for _ in fits]
        for places, group, shares in population.under(settings):
            for fit, uncertainty, means in zip(fits, errors, parts, strict=True):
                found = group_means(fit, kind, places, uncertainty, group, shares)
                unknown = np.full(len(found.estimate), np.nan)
                means.append(
                    found if fit.check_estimable(kind) else found.rescaled(unknown, unknown)
                )
            bar.update()
    return [(fit, Linear.interleaved(means)) for fit, means in zip(fits, parts, strict=True)]


def _frame(linear: Linear, kind: str, level: float, simultaneous: bool) -> pd.DataFrame:
    table = np.column_stack([linear.estimate, linear.se, *linear.limits(level, simultaneous)])
    if kind == ODDS_RATIO:
        table = np.exp(np.minimum(table, 700))
        table[:, 1] = table[:, 0] * linear.se
    return pd.DataFrame(table, columns=COLUMNS)


def _within(table: pd.DataFrame, least: float, most: float) -> pd.DataFrame:
    limits = {end: table[end].to_numpy().clip(least, most) for end in ("lower", "upper")}
    return table.assign(**limits)


def _range(fit: Fit, kind: str) -> Array:
    """Return the least and the greatest value that a measure can take."""
    if kind in RANK_KINDS:
        return np.array([-1.0, 1.0])
    values = fit.convert(domain_of(fit.family).edges, kind)
    return np.array([values.min(), values.max()])


def _labelled(fit: Dependence, tables: list[pd.DataFrame], labels: pd.DataFrame) -> pd.DataFrame:
    if isinstance(fit, Vine):
        edges = [edge.link.label(fit.outcome_names()) for edge in fit.edges if edge.fit]
        labels = pd.DataFrame({"edge": edges}).merge(labels, how="cross", suffixes=("", "_"))
    table = pd.concat(tables) if len(tables) > 1 else tables[0]
    if labels.shape[1] > 1:
        return table.set_axis(pd.MultiIndex.from_frame(labels))
    return table.set_axis(pd.Index(labels.iloc[:, 0] if labels.shape[1] else ["all"]))
