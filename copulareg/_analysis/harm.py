"""How far a fault of the margins or the design may move an analysis' answer.

A check's p-value says only that something is there, and with many rows something always is.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple, cast

import numpy as np
from scipy.stats import rankdata

from copulareg._analysis.models import ALPHA, Models
from copulareg._arrays import Array
from copulareg._checks.neighbours import CHECKED_ROWS, cells_of
from copulareg._curves.effects import TERM_RESAMPLES
from copulareg._curves.linear import LinearCurve
from copulareg._data.observations import Observations
from copulareg._design.clusters import Clusters
from copulareg._design.design import Design
from copulareg._design.neighbours import is_mostly_monotone, neighbour_correlation
from copulareg._design.series import Series
from copulareg._design.sums import DesignEffect, ScoreBlock
from copulareg._estimators.wrappers import fit_of
from copulareg._findings import collected_findings
from copulareg._fits.fit import Fit
from copulareg._formula.basis import CURVE_KNOTS
from copulareg._formula.responses import response_values
from copulareg._hypothesis.pair import check_pair
from copulareg._hypothesis.robust import robust_test
from copulareg._inference.cell_scores import margin_scores
from copulareg._inference.neighbourhoods import CELL_SIZES, partitions
from copulareg._responses import Responses
from copulareg._tables.frames import Frame
from copulareg.families._fitting import is_one_sided

# Chance takes the largest of a few dozen z-values this far about once in 200 samples.
_CLEAR = 3.6
# Margins cannot have missed more than this share of a response's variance, and still be ranked.
_MOST_MISSED = 0.9
# Neighbours with a smaller correlation raise a variance by under 2%.
_LEAST_CORRELATION = 0.1
# The rows are put in the order of at most this many of the covariates.
_MOST_ORDERS = 3
# The responses are categories if under this share of random pairs of rows differ in them.
_CATEGORICAL = 0.98
# With fewer clusters than this, flipping their signs can hardly reject anything.
_FEWEST_CLUSTERS = 8
# A 95% interval covers 83% of the time if its variance is understated by this factor.
_NOTABLE_EFFECT = 2.0
# The true design is unknown and the worst of several guesses counts, so it must leave a p-value
# well above the level.
_CLEARLY_NOT = 2 * ALPHA


class HiddenDependence(NamedTuple):
    """Rows that resemble their neighbours in a `column`, or if that is None in the frame's order.

    If that were allowed for, the test of a constant would have this `pvalue`, and the variance of
    the overall tau would grow by the `design_effect`.
    """

    pvalue: float
    design_effect: float
    column: str | None

    def overturns(self, pvalue: float) -> bool:
        return pvalue <= ALPHA and self.pvalue > _CLEARLY_NOT

    def matters(self, pvalue: float) -> bool:
        return self.overturns(pvalue) or self.design_effect >= _NOTABLE_EFFECT


def missed_means(fit: Fit) -> float:
    """Return how much what the margins miss adds to tau; 0 if they miss nothing clearly.

    Suppose that the two normal scores keep means m1(x) and m2(x), with the second moments S.
    Products of the scores of neighbours in x estimate S without bias. The scores' correlation r
    then stands for a true one of (r - S12) / sqrt((1 - S11)(1 - S22)).
    """
    data = fit.with_margin_covariates()
    if data.coupling or not data.terms.covariates:
        return 0.0
    rows = data.design.rows_to_check(CHECKED_ROWS)
    design, cells = data.design.take(rows), cells_of(data, rows, (*CELL_SIZES, 2))
    scores = _location_scores(data.responses.take(rows))
    if fit.margins and fit.margins.is_shared:
        scores = _without_sorting(scores, cells[0])
    sizes = np.average(scores**2, axis=0, weights=design.weights)
    # A tied response's score shows this share of a missed mean.
    shown = np.where(data.responses.mean_widths(data.weights) > 0, np.minimum(sizes, 1), sizes**0.5)
    a, b = (scores / np.maximum(shown, 1e-12)).T
    parts = design.unpredictable([a + b, a - b, a, b], [])
    r = np.sin(np.pi / 2 * np.average(fit.convert(fit.curve.fitted(), "tau"), weights=data.weights))
    found = [(0.0, 0.0)]
    for cell in cells:
        if (n_pairs := design.pair_sums(np.ones(len(cell)), cell)[0]) <= 0:
            continue
        totals, variances = np.array([design.pair_sums(part, cell) for part in parts]).T
        sizes = np.average(np.square(parts), axis=1, weights=design.weights)
        moments = totals / n_pairs - design.neighbour_correlation * sizes
        errors = np.sqrt(np.maximum(variances, 1e-300)) / n_pairs
        if (moments / errors)[:2].max() > _CLEAR:
            left = 1 - np.clip(moments[2:], 0, _MOST_MISSED)
            true = np.clip((r - (moments[0] - moments[1]) / 4) / np.sqrt(left.prod()), -1, 1)
            # Fine cells see the most, and broad ones are surer of it. The best assured one counts.
            noise = np.hypot((1 - r) * errors[0], (1 + r) * errors[1]) / 4
            found.append((abs(r - true) - 2 * noise, 2 / np.pi * (np.arcsin(r) - np.arcsin(true))))
    assured, shift = max(found[1:] or found)
    return float(shift if assured > 0 else shift / 2)


def hidden_dependence(models: Models, seed: int) -> HiddenDependence | None:
    """Find the orders in which rows resemble each other, and return what the worst would cost."""
    fit = fit_of(models.whole)
    data, found = fit.data, []
    if (data.rows.counts != 1).any():
        return None
    for column, order in data.design.undeclared(_orders(data)):
        if _follow_each_other(fit, order[:CHECKED_ROWS]) or _needed_detail(fit, column):
            pair = check_pair(fit_of(models.constant), fit) if data.terms.covariates else None
            own = ScoreBlock.of_vector(cast(LinearCurve, fit.curve).scores().score)
            for design in _stand_ins(data, column, order):
                rng = np.random.default_rng(seed)
                test = robust_test(pair, "estimated", TERM_RESAMPLES, rng, design) if pair else {}
                pvalue = test.get("pvalue", np.nan)
                effect = design.effect(own).ratio / data.design.effect(own).ratio
                found.append(HiddenDependence(pvalue, effect, column))
    if not found:
        return None
    worst = max(found, key=lambda each: (each.pvalue > _CLEARLY_NOT, each.design_effect))
    return worst._replace(design_effect=max(each.design_effect for each in found))


def _stand_ins(data: Observations, column: str | None, order: Array) -> Iterator[Design]:
    """Yield the rows as a series, and along a covariate also as clusters of neighbours."""
    yield Series.of(data.weights, order)
    for cells in islice(partitions([data.rows.columns[column]], []), 2) if column else ():
        if cells.max() + 1 >= _FEWEST_CLUSTERS:
            yield Clusters.of(data.weights, cells)


def _follow_each_other(fit: Fit, order: Array) -> bool:
    """Tell whether both responses are correlated at lag 1, beyond what the margins explain."""
    ordered, raw = fit.data.responses.middles[order], _raw_responses(fit)
    if _stand_in_runs(raw, fit.data.responses, order) or any(
        map(is_mostly_monotone, raw.upper[order].T)
    ):
        return False
    lesser, greater = sorted(map(neighbour_correlation, ordered.T))
    return lesser[0] > _LEAST_CORRELATION and lesser[1] > _CLEAR / 2 and greater[1] > _CLEAR


def _raw_responses(fit: Fit) -> Responses:
    index = fit.margin_rows()
    return (
        fit.margins.data.responses.take(index)
        if fit.margins and index is not None
        else fit.data.responses
    )


def _stand_in_runs(raw: Responses, uniform: Responses, order: Array) -> bool:
    """Tell copies of a row, or categories in sorted order, as in a table of counts written out."""

    def share_of_changes(pair: Array, rows: Array) -> float:
        return float((pair[rows[1:]] != pair[rows[:-1]]).any(axis=1).mean())

    shuffled = np.random.default_rng(0).permutation(order)
    pair = raw.table if share_of_changes(raw.table, shuffled) < _CATEGORICAL else uniform.table
    return share_of_changes(pair, order) < share_of_changes(pair, shuffled) / 2


def _needed_detail(fit: Fit, column: str | None) -> bool:
    """Tell whether the margins grew so fine along a covariate that they could absorb clusters."""
    smooths = fit.margins.data.terms.smooths if fit.margins and fit.margins.additions else ()
    return any(s.x.variables == (column,) and (s.k or 0) > CURVE_KNOTS for s in smooths)


def level_effect(fit: Fit) -> DesignEffect:
    """Return the design effect of a response's mean score, for the one that is better known."""
    data, scores = fit.data, _location_scores(fit.data.responses)
    centred = scores - np.average(scores, axis=0, weights=data.weights)
    effects = (data.design.effect(ScoreBlock.of_vector(column)) for column in centred.T)
    return max(effects, key=lambda effect: effect.df)


def selective_dropout(fit: Fit, frame: Frame) -> tuple[float, str, str]:
    """Return what dropping rows with one response adds to tau, that response, and the missing one.

    With their rows, the response's normal score would have V times the variance that the complete
    rows show. By Pearson's formula for selection, a correlation r then stands for a true one of
    r sqrt(V / (1 - r^2 + r^2 V)).
    """
    found, margins = [(0.0, "", "")], fit.margins
    if not margins or not margins.data.rows.n_missing or margins.is_shared:
        return found[0]
    r = np.sin(
        np.pi / 2 * np.average(fit.convert(fit.curve.fitted(), "tau"), weights=fit.data.weights)
    )
    for k, name in enumerate(margins.output):
        one = margins.select([name])
        # A dropped row may hold a level or a value that the margin cannot read.
        with suppress(ValueError), collected_findings():
            rows = one.read(frame, "drop", one.data.terms.response_columns)
            u = one.to_uniform(rows, response_values(one.data.recipe, rows.columns, raw=True))
            z, is_complete = (
                margin_scores(u.table)[0],
                np.isin(rows.positions, one.data.rows.positions),
            )
            lone, complete = z[~is_complete], z[is_complete]
            if (
                len(lone)
                and abs(lone.mean() - complete.mean()) > _CLEAR * z.std() * len(lone) ** -0.5
            ):
                ratio = z.var() / complete.var()
                true = r * np.sqrt(ratio / (1 - r**2 + r**2 * ratio))
                shift = 2 / np.pi * (np.arcsin(r) - np.arcsin(true))
                found.append((shift, margins.outcomes[k], margins.outcomes[1 - k]))
    return max(found, key=lambda each: abs(each[0]))


def has_wrong_sign(fit: Fit) -> bool:
    """Tell whether the pairs clearly have the sign of dependence that a one-sided family lacks."""
    if not is_one_sided(fit.family):
        return False
    data, sign = fit.data, -1 if fit.family.rotation in (90, 270) else 1
    products = sign * _location_scores(data.responses).prod(axis=1)
    centred = products - np.average(products, weights=data.weights)
    variance = data.design.meat([ScoreBlock.of_vector(centred)]).covariance.item()
    return bool(data.weights @ products < -_CLEAR * np.sqrt(variance))


def _location_scores(u: Responses) -> Array:
    """Return each response's normal score, or its mean over an interval, in shape (n, 2)."""
    return np.column_stack([margin_scores(u.one(k).table)[0] for k in (0, 1)])


def _without_sorting(scores: Array, cell: Array) -> Array:
    """Swap half the pairs of any cell with sorted members, which a shared margin ignores."""
    signs = np.sign(scores[:, 0] - scores[:, 1])
    is_sorted = np.abs(np.bincount(cell, signs)) == np.bincount(cell, np.abs(signs))
    is_swapped = is_sorted[cell] & (rankdata(scores.sum(axis=1), "ordinal") % 2 == 0)
    return np.where(is_swapped[:, None], scores[:, ::-1], scores)


def _orders(data: Observations) -> Iterator[tuple[str | None, Array]]:
    yield None, np.arange(len(data.rows))
    for name in [n for n in data.terms.covariates if not data.recipe.is_factor(n)][:_MOST_ORDERS]:
        yield name, np.argsort(data.rows.columns[name], kind="stable")
