"""The margins of `method="auto"`, which add what the data show that a formula misses.

Each round fits the margins, tests every candidate against their residual scores, and adds the one
with the smallest p-value. At the end, a response whose shape still changes gets a tilt.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from copulareg._arrays import Array, scattered
from copulareg._data.observations import Observations
from copulareg._findings import Finding, collected_findings, report
from copulareg._formulas.basis import Basis
from copulareg._formulas.parse import parse
from copulareg._formulas.recipe import Recipe
from copulareg._formulas.rewrite import terms_of, written
from copulareg._margins.candidates import Candidate, candidates
from copulareg._margins.kinds import Plain, fit_best_kinds
from copulareg._margins.margin import Margin
from copulareg._margins.margins import Margins
from copulareg._margins.tilted import fit_tilted_margin, shape_columns
from copulareg._solvers.designs.neighbours import memory_along
from copulareg._solvers.designs.units import Units
from copulareg._solvers.inference.cell_scores import margin_scores
from copulareg._solvers.inference.uniformity import legendre
from copulareg._solvers.margins.misfit import Misfit

# With a dozen candidates or so, this adds a needless term to about 1% of fits.
_LEVEL = 0.001
# The check of neighbours reports whatever this many terms leave.
_MOST_ADDITIONS = 10
# A missed trend of d standard deviations moves a correlation by d^2. This many rows find d = 0.04,
# whose effect a million rows could only just detect.
_SEARCHED_ROWS = 30_000
# Chance takes the z-value for memory this far about once in 30,000 samples.
_CLEAR_MEMORY = 4.0
# With fewer rows than this for each distinct one, copies hardly change a test.
_COPIES_THAT_MATTER = 1.05


def fit_automatic_margins(data: Observations, output: tuple[str, ...]) -> Margins:
    with collected_findings() as findings:
        margins = fit_best_kinds(data)
    additions: dict[str, None] = {}
    for _ in range(_MOST_ADDITIONS if data.terms.covariates else 0):
        if not (grown := _grow(data, margins)):
            break
        data, margins, findings, candidate = grown
        additions[candidate.words] = None
    report(*findings)
    rows = scattered(len(data.rows), _SEARCHED_ROWS // 2)
    cells = [margin.training_cells()[rows] for margin in margins]
    if time := _series_along(data, rows, _location_scores(cells)):
        report(_undeclared_series(time))
    basis = margins[0].basis
    each = [fit_tilted_margin(m, basis) if _has_wrong_shape(m, basis) else m for m in margins]
    return Margins(data, output, tuple(each), tuple(additions))


def _grow(
    data: Observations, margins: list[Plain]
) -> tuple[Observations, list[Plain], list[Finding], Candidate] | None:
    """Fit again with the clearest candidate that can be fitted; None if there is none."""
    rows = scattered(len(data.rows), _SEARCHED_ROWS // 2)
    columns = {name: data.rows.columns[name][rows] for name in data.terms.covariates}
    cells, basis = [margin.training_cells()[rows] for margin in margins], margins[0].basis
    for_location = _location_scores(cells)
    # The scores for the scale are bounded, as squares would let a few rows make a window.
    for_scale = np.column_stack([legendre(side)[:, 2] for side in cells])
    has_scale = [len(np.unique(margin.data.responses[rows], axis=0)) > 2 for margin in margins]
    time = _series_along(data, rows, for_location)
    misfit = _misfit(data, basis, rows, [for_location, for_scale[:, has_scale]], time)
    if not misfit.has_scores:
        return None
    tested = [
        (misfit.log_pvalue(c.columns) + np.log(c.n_tried), replace(c, columns=np.empty(0)))
        for c in candidates(data.recipe, columns, misfit, basis.size)
    ]
    for log_pvalue, candidate in sorted(tested, key=lambda pair: pair[0]):
        if log_pvalue > np.log(_LEVEL):
            break
        try:
            with collected_findings() as findings:
                wider = _with_term(data, candidate)
                return wider, fit_best_kinds(wider), findings, candidate
        except ValueError:
            continue  # It is too large, or spanned by other terms, or separates a binary response.
    return None


def _series_along(data: Observations, rows: Array | slice, scores: Array) -> str | None:
    """Return a covariate along which the rows are a series that the formula does not declare."""
    if {"serial", "cluster"} & dict(data.terms.design).keys():
        return None
    numbers = (name for name in data.terms.covariates if not data.recipe.is_factor(name))
    for name, column in product(numbers, scores.T):
        if memory_along(data.rows.columns[name][rows], column, data.weights[rows]) > _CLEAR_MEMORY:
            return name
    return None


def _location_scores(cells: list[Array]) -> Array:
    return np.column_stack([margin_scores(side)[0] for side in cells])


def _misfit(
    data: Observations, basis: Basis, rows: Array | slice, scores: list[Array], time: str | None
) -> Misfit:
    """Along any `time`, a candidate must stand out from the memory, or it would fit that."""
    columns, weights = {n: x[rows] for n, x in data.rows.columns.items()}, data.weights[rows]
    matrix = basis.matrix(data.recipe, columns, len(weights))
    units = _search_units(data, rows)
    if time:
        # Rows at one time are shuffled by their scores' late digits, whatever the frame's order.
        order = np.lexsort((np.sin(1e4 * scores[0][:, 0]), columns[time]))
        units = Units(np.argsort(order), np.ones(len(order)), is_serial=True)
    return Misfit(scores, matrix, weights, units)


def _search_units(data: Observations, rows: Array | slice) -> Units | None:
    """Return the design's units, or else make one unit of the copies of a measured row.

    Such copies, as in a resample, are no evidence for a term. Those in a table of counts are.
    """
    if data.units:
        return data.units.take(rows)
    responses = data.responses[rows]
    table = np.column_stack([responses, *(x[rows] for x in data.rows.columns.values())])
    member = np.unique(table, axis=0, return_inverse=True)[1].ravel()
    n_units = member.max() + 1
    is_measured = max(len(np.unique(column)) for column in responses.T) > n_units / 2
    has_copies = data.weights[rows].sum() > _COPIES_THAT_MATTER * n_units
    return Units(member, np.ones(n_units)) if is_measured and has_copies else None


def _undeclared_series(time: str) -> Finding:
    message = (
        f"Rows that are neighbours in {time!r} are correlated, as in a time series, so p-values "
        "and intervals are too small. Add serial(t) to the formula of every step, where t is the "
        "column of times; or cluster(id) for repeated measures."
    )
    return Finding("dependent rows", (), message)


def _with_term(data: Observations, candidate: Candidate) -> Observations:
    right = [candidate.term if t == candidate.replaces else t for t in terms_of(data.terms)]
    if candidate.term in terms_of(data.terms):
        raise ValueError("The formula has this term already.")
    text = written(data.terms.sides[0], [*right, candidate.term], data.terms.design_text)
    recipe = Recipe(parse(text, is_pair=False), data.recipe.types)
    recipe.learn(data.rows.columns, data.weights)
    return replace(data, recipe=recipe)


def _has_wrong_shape(margin: Margin, basis: Basis) -> bool:
    """Test the scores for skewness and kurtosis against the columns that a tilt would follow."""
    data = margin.data
    rows = scattered(len(data.rows), _SEARCHED_ROWS // 2)
    # A location and a scale can give any three categories their chances.
    if len(np.unique(data.responses[rows], axis=0)) <= 3 or not data.terms.covariates:
        return False
    cells, weights = margin.training_cells()[rows], data.weights[rows]
    # The fit has set the scores for location and scale to zero, so only the rest can tell.
    fitted, scores = margin_scores(cells).T, legendre(cells)[:, 3:]
    root = np.sqrt(weights)[:, None]
    scores = scores - fitted @ np.linalg.lstsq(fitted * root, scores * root, rcond=1e-6)[0]
    columns = {name: x[rows] for name, x in data.rows.columns.items()}
    matrix = basis.matrix(data.recipe, columns, len(weights))
    units = _search_units(data, rows)
    misfit = Misfit([scores[:, :1], scores[:, 1:]], matrix[:, :0], weights, units)
    followed = shape_columns(basis)
    # A shape most often changes along a line or with a group, which fewer columns find sooner.
    plainest = followed[basis.prior()[followed] == 1]
    tests = [misfit.log_pvalue(matrix[:, some]) for some in (plainest, followed)]
    return bool(min(tests) + np.log(2) < np.log(_LEVEL))
