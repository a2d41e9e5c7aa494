"""Averages of a measure of dependence, and differences between them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulareg._arguments import check_flag, check_probability
from copulareg._estimators.wrappers import dependence_of, fit_of
from copulareg._findings import merged_findings
from copulareg._fits.fit import Fit
from copulareg._fits.measures import CELL_KINDS, MEASURES
from copulareg._fits.score_intervals import by_inverted_score
from copulareg._fits.vine import Vine
from copulareg._inference.differences import difference
from copulareg._inference.estimands import COLUMNS, LIMITS, Estimand, interval_table
from copulareg._messages import brief
from copulareg._prediction.cells import as_ratios, cell_estimand
from copulareg._prediction.means import Means, group_means
from copulareg._prediction.populations import Population
from copulareg._prediction.probabilities import Limits, probability_at_rows
from copulareg._prediction.rows import PredictionRows
from copulareg._progress import progress_bar
from copulareg._reporting import describe_value


def average(
    model: Any,
    X: Any = None,
    *,
    kind: str | None = None,
    above: Limits = None,
    below: Limits = None,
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
    kind : str, optional
        Any of the estimators' kinds. The default is tau, an analysis' own kind, or for a model with
        `tail` its tail concentration. Two binary responses also have, at each row's own margins,
        "odds_ratio", "relative_risk", which is p11 / (p1 p2), and "casewise", which is
        2 p11 / (p1 + p2). The mean of a ratio is geometric.
    above, below : dict, optional
        In place of a kind, average a `joint_probability`, with one value for each limit.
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
    population, quantities = _question(model, X, kind, above, below, by)
    level = _for_each(quantities, level, simultaneous)
    settings = population.settings("at", {} if at is None else at)
    labels = population.labels.merge(pd.DataFrame(settings, range(len(settings))), how="cross")
    tables = []
    for quantity, means in _means(population, quantities, settings, progress):
        estimand = as_ratios(means.additive) if quantity.is_ratio else means.on_scale_of_rows()
        tables.append(quantity.table(estimand, level, simultaneous)[COLUMNS])
    return _labelled(quantities, tables, labels)


def contrast(
    model: Any,
    between: Mapping[str, Any] | str,
    X: Any = None,
    *,
    kind: str | None = None,
    above: Limits = None,
    below: Limits = None,
    by: str | list[str] | None = None,
    level: float = 0.95,
    simultaneous: bool = False,
    progress: bool = True,
) -> pd.DataFrame:
    """Return how much the average dependence differs between values of one covariate.

    Every row is set to each value in turn, so the other covariates are held as they are.

    Parameters
    ----------
    model, X, kind, above, below, by, level, simultaneous, progress
        As in `average`.
    between : dict or str
        One covariate and two or more of its values, as in ``{"age": [30, 60]}``. Each later value
        is compared with the first. The name of a factor stands for all its levels.

    Returns
    -------
    DataFrame
        `estimate`, `se`, `lower` and `upper` of the later value's average less the first's, and
        the `pvalue` for no difference. For a ratio they are those of its ratio.

    Examples
    --------
    >>> from copulareg import ParametricCalibration, contrast
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> df = make_acar_craiu_yao("M1", 5000, random_state=0)  # tau falls from 0.78 to 0.39
    >>> model = ParametricCalibration("u1 + u2 ~ x").fit(df)
    >>> contrast(model, {"x": [2, 5]})["estimate"].round(1).to_dict()
    {'5 vs 2': -0.4}
    """
    population, quantities = _question(model, X, kind, above, below, by)
    level = _for_each(quantities, level, simultaneous)
    between = {between: population.levels(between)} if isinstance(between, str) else between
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
    for quantity, means in _means(population, quantities, settings, progress):
        # Each group's settings stand together, with the reference first.
        later = np.flatnonzero(np.arange(len(means.lowest)) % len(settings))
        each = means.additive if quantity.is_ratio else means.on_scale_of_rows()
        estimand = difference(each.take(later - later % len(settings)), each.take(later))
        estimand = (
            as_ratios(estimand) if quantity.is_ratio else quantity.finish_difference(estimand)
        )
        tables.append(quantity.table(estimand, level, simultaneous))
    return _labelled(quantities, tables, population.labels.merge(names, how="cross"))


def cell_measure_at(fit: Fit, X: Any, kind: str, level: float, simultaneous: bool) -> pd.DataFrame:
    """Return a measure of two binary responses and its limits, at each row of X."""
    fit.check_interval_options(level, simultaneous, "estimated")
    rows, table = PredictionRows.of(fit, X, with_margins=True), np.empty((0, len(LIMITS)))
    if len(rows.kept):
        estimand = (quantity := _of_cells(fit, kind)).at(rows)
        estimand = as_ratios(estimand) if quantity.is_ratio else estimand
        table = quantity.table(estimand, level, simultaneous)[LIMITS].to_numpy()
    return pd.DataFrame(rows.aligned(table), rows.frame.index, LIMITS)


class _Quantity(NamedTuple):
    """Something with an estimand `at` any rows. A vine has one for each `edge`."""

    at: Callable[[PredictionRows], Estimand]
    is_ratio: bool = False
    is_estimable: bool = True
    finish_difference: Callable[[Estimand], Estimand] = lambda estimand: estimand
    edge: str = ""

    def table(self, estimand: Estimand, level: float, band: bool) -> pd.DataFrame:
        table = interval_table(estimand, level, estimand if band else None)
        return table if self.is_estimable else table * np.nan


def _question(
    model: Any, X: Any, kind: Any, above: Limits, below: Limits, by: Any
) -> tuple[Population, list[_Quantity]]:
    fit = dependence_of(model)
    if above is not None or below is not None:
        if kind is not None:
            raise ValueError("Give kind, or else above and below for a probability, and not both.")
        population = Population.of(fit, X, by, with_margins=True)
        return population, [_Quantity(probability_at_rows(fit, population.frame, above, below))]
    if (kind := fit.measure(kind)) in CELL_KINDS:
        return Population.of(fit, X, by, with_margins=True), [_of_cells(fit_of(model), kind)]
    if not fit.copulas:
        raise ValueError("Every edge of this vine is independent, so it has nothing to average.")
    population, edges = Population.of(fit, X, by, with_margins=False), [""]
    if isinstance(fit, Vine):
        edges = [edge.link.label(fit.outcome_names()) for edge in fit.edges if edge.fit]
    with merged_findings():
        return population, [*map(partial(_of_copula, kind), fit.copulas, edges)]


def _of_cells(fit: Fit, kind: str) -> _Quantity:
    measure = MEASURES[kind]
    return _Quantity(
        partial(cell_estimand, fit, measure, fit.joint_uncertainty()), measure.is_ratio
    )


def _of_copula(kind: str, fit: Fit, edge: str) -> _Quantity:
    fit.check_independence()
    uncertainty = fit.uncertainty()
    return _Quantity(
        lambda places: fit.estimand(places.rows, kind, uncertainty),
        is_estimable=fit.check_estimable(kind),
        finish_difference=partial(by_inverted_score, fit),
        edge=edge,
    )


def _for_each(quantities: list[_Quantity], level: float, simultaneous: bool) -> float:
    """A vine's edges hold together by Bonferroni's rule."""
    check_probability("level", level, 0.95)
    check_flag("simultaneous", simultaneous)
    return 1 - (1 - level) / len(quantities) if simultaneous else level


def _means(
    population: Population,
    quantities: list[_Quantity],
    settings: list[dict[str, Any]],
    progress: bool,
) -> list[tuple[_Quantity, Means]]:
    """Return each quantity's means, group by group, and within a group setting by setting."""
    parts: list[list[Means]] = [[] for _ in quantities]
    with merged_findings(), progress_bar(len(settings), "Averages", progress) as bar:
        for rows, group, shares in population.under(settings):
            for quantity, means in zip(quantities, parts, strict=True):
                means.append(group_means(quantity.at, rows, group, shares))
            bar.update()
    return [*zip(quantities, map(Means.interleaved, parts), strict=True)]


def _labelled(
    quantities: list[_Quantity], tables: list[pd.DataFrame], labels: pd.DataFrame
) -> pd.DataFrame:
    if quantities[0].edge:
        edges = pd.DataFrame({"edge": [quantity.edge for quantity in quantities]})
        labels = edges.merge(labels, how="cross", suffixes=("", "_"))
    table = pd.concat(tables) if len(tables) > 1 else tables[0]
    if labels.shape[1] > 1:
        return table.set_axis(pd.MultiIndex.from_frame(labels))
    return table.set_axis(pd.Index(labels.iloc[:, 0] if labels.shape[1] else ["all"]))
