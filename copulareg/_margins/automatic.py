"""The margins of `method="auto"`, which add what the data show that a formula misses.

Each round fits the margins, tests every candidate against their residual scores, and adds the one
with the smallest p-value. At the end, a response whose shape still changes gets a tilt.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array, scattered
from copulareg._checks.independence import check_series
from copulareg._data.observations import Observations
from copulareg._design.clusters import Clusters
from copulareg._design.design import Design
from copulareg._design.series import Series
from copulareg._findings import Finding, collected_findings, report
from copulareg._formula.parse import parse
from copulareg._formula.recipe import Columns, Recipe
from copulareg._formula.rewrite import Term, label_of, terms_of, written
from copulareg._inference.cell_scores import margin_scores
from copulareg._inference.uniformity import legendre, smooth_test
from copulareg._margins.candidates import Candidate, candidates
from copulareg._margins.kinds import Plain, best_kinds, fits_better
from copulareg._margins.margins import Margins
from copulareg._margins.solvers.misfit import Misfit
from copulareg._margins.steep_ends import stretched_smooths
from copulareg._margins.tilted import fit_tilted_margin, shape_columns
from copulareg._margins.transformation import TransformationMargin, fit_transformation_margins
from copulareg._repeats import row_numbers
from copulareg._responses import Responses

# With a dozen candidates or so, this adds a needless term to about 1% of fits.
_LEVEL = 0.001
# More candidates than this share that level among them.
_USUAL_CANDIDATES = 50
# A tilt costs little where it is needless, so it is made wherever `diagnose` would find a response
# not uniform.
_UNIFORM_LEVEL = 0.01
# The check of neighbours reports whatever this many terms leave.
_MOST_ADDITIONS = 10
# A fit costs the cube of a response's parameters. If a term takes those beyond both this number and
# the formula's own, it counts as so many more terms.
_USUAL_PARAMETERS = 200
# A missed trend of d standard deviations moves a correlation by d^2. This many rows find d = 0.04,
# whose effect a million rows could only just detect.
_SEARCHED_ROWS = 30_000
# With fewer rows than this for each distinct one, copies hardly change a test.
_COPIES_THAT_MATTER = 1.05


class _Sample(NamedTuple):
    """The training rows that the search tests, with their covariates and their design."""

    rows: Array | slice
    columns: Columns
    design: Design

    @classmethod
    def of(cls, data: Observations) -> "_Sample":
        rows = scattered(len(data.rows), _SEARCHED_ROWS // 2)
        columns = {name: data.rows.columns[name][rows] for name in data.terms.covariates}
        design = data.design.take(rows).with_copies_joined(lambda: _copies_as_units(data, rows))
        return cls(rows, columns, design)

    def matrix(self, margin: Plain) -> Array:
        return margin.basis.matrix(margin.data.recipe, self.columns, len(self.design.weights))

    def along(self, series: list[Finding], scores: Array) -> "_Sample":
        """Take the rows for any `series` that was found, lest a term be fitted to its memory."""
        if not series:
            return self
        # Rows at one time are shuffled by their scores' late digits, whatever the frame's order.
        order = np.lexsort((np.sin(1e4 * scores[:, 0]), self.columns[series[0].figures["time"]]))
        return self._replace(design=Series.of(self.design.weights, order))


class _Round(NamedTuple):
    """One fit of the margins, as `transformed` and in their best kinds, and its `findings`."""

    data: Observations
    transformed: Sequence[TransformationMargin]
    margins: list[Plain]
    findings: list[Finding]

    @classmethod
    def of(cls, data: Observations, earlier: Sequence[TransformationMargin] = ()) -> "_Round":
        with collected_findings() as findings:
            transformed = fit_transformation_margins(data, pooled=True, earlier=earlier)
            return cls(data, transformed, best_kinds(data, transformed), findings)

    @property
    def size(self) -> int:
        return max(len(margin.parameters) for margin in self.transformed)


def fit_automatic_margins(data: Observations) -> Margins:
    """The result has no names for its output yet."""
    fitted = _Round.of(data)
    # Under delayed entry the cells are not uniform, so they cannot judge a candidate.
    if not data.terms.covariates or data.responses.entry is not None:
        report(*fitted.findings)
        return Margins(data, (), tuple(fitted.margins))
    declared = _Sample.of(data)
    fitted, additions = _with_stretched_ends(fitted)
    usual_size, spent = max(fitted.size, _USUAL_PARAMETERS), float(len(additions))
    while True:
        cells = [margin.training_cells(declared.rows) for margin in fitted.margins]
        for_location = np.column_stack([margin_scores(side)[0] for side in cells])
        series = check_series(data, declared.rows, for_location)
        sample = declared.along(series, for_location)
        if spent >= _MOST_ADDITIONS:
            break
        if not (grown := _grow(fitted, sample, cells, for_location)):
            break
        fitted, candidate = grown
        additions.append(candidate.words)
        spent += max(fitted.size / usual_size, 1) ** 3
    report(*fitted.findings, *series)
    each = [
        fit_tilted_margin(margin, margin.basis)
        if _has_wrong_shape(margin, sample, side)
        else margin
        for margin, side in zip(fitted.margins, cells, strict=True)
    ]
    return Margins(fitted.data, (), tuple(each), tuple(dict.fromkeys(additions)))


def _with_stretched_ends(fitted: _Round) -> tuple[_Round, list[str]]:
    """Stretch a covariate at an end where the responses are steep, if that fits them better.

    No score test finds this fault. The few rows there get the same ranks in both responses, and a
    fit to the ranks then looks perfect.
    """
    additions = []
    for smooth, stretched in stretched_smooths(fitted.data):
        right = [stretched if term == smooth else term for term in terms_of(fitted.data.terms)]
        # If the other end has replaced the smooth already, this one stands beside it.
        right += [] if stretched in right else [stretched]
        # The formula may have such a term already.
        with suppress(ValueError):
            other = _Round.of(_with_terms(fitted.data, right))
            if fits_better(other.margins, fitted.margins):
                fitted = other
                additions.append(f"finer detail at one end of {smooth.x}")
    return fitted, additions


def _grow(
    fitted: _Round, sample: _Sample, cells: list[Array], for_location: Array
) -> tuple[_Round, Candidate] | None:
    """Fit again with the clearest candidate that can be fitted; None if there is none."""
    data, margins = fitted.data, fitted.margins
    # The scores for the scale are bounded, as squares would let a few rows make a window.
    for_scale = np.column_stack([legendre(Responses(side, 1))[:, 2] for side in cells])
    has_scale = [_count_values(margin, sample) > 2 for margin in margins]
    scores, matrix = [for_location, for_scale[:, has_scale]], sample.matrix(margins[0])
    misfit = Misfit(scores, matrix, sample.design)
    if not misfit.has_scores:
        return None
    locations = matrix @ np.column_stack([margin.regression.location for margin in margins])
    tested = [
        (misfit.log_pvalue(c.columns, _LEVEL) + np.log(c.n_tried), replace(c, columns=np.empty(0)))
        for c in candidates(data.recipe, sample.columns, misfit, matrix.shape[1], locations)
    ]
    for log_pvalue, candidate in sorted(tested, key=lambda pair: pair[0]):
        if log_pvalue > np.log(_LEVEL * min(_USUAL_CANDIDATES / len(tested), 1)):
            break
        try:
            return _Round.of(_with_term(data, candidate), fitted.transformed), candidate
        except ValueError:
            continue  # It is too large, or spanned by other terms, or separates a binary response.
    return None


def _copies_as_units(data: Observations, rows: Array | slice) -> Design | None:
    """Make one unit of the copies of a measured row, if there are many.

    Such copies, as in a resample, are no evidence for a term. Those in a table of counts are.
    """
    responses = data.responses.table[rows]
    table = np.column_stack([responses, *(x[rows] for x in data.rows.columns.values())])
    member = row_numbers(table)
    n_units = member.max() + 1
    is_measured = max(len(np.unique(column)) for column in responses.T) > n_units / 2
    has_copies = data.weights[rows].sum() > _COPIES_THAT_MATTER * n_units
    return Clusters.of(data.weights[rows], member) if is_measured and has_copies else None


def _with_term(data: Observations, candidate: Candidate) -> Observations:
    term, present = candidate.term, terms_of(data.terms)
    added = terms_of(parse(f"~ {term}")) if isinstance(term, str) else [term]
    if all(term in present for term in added):
        raise ValueError("The formula has this term already.")
    return _with_terms(data, {label_of(term): term for term in [*present, *added]}.values())


def _with_terms(data: Observations, right: Iterable[Term]) -> Observations:
    text = written(data.terms.sides[0], right, data.terms.design_text)
    recipe = Recipe(parse(text, is_pair=False, is_part=True), data.recipe.types)
    recipe.learn(data.rows.columns, data.weights)
    return replace(data, recipe=recipe)


def _count_values(margin: Plain, sample: _Sample) -> int:
    return row_numbers(margin.data.responses.table[sample.rows]).max() + 1


def _has_wrong_shape(margin: Plain, sample: _Sample, cells: Array) -> bool:
    """Test that the cells are uniform, and that their skew and tails are free of the covariates."""
    # A location and a scale can give any three categories their chances.
    if _count_values(margin, sample) <= 3:
        return False
    design, shapes = sample.design, legendre(Responses(cells, 1))
    is_exact = np.array_equal(cells[:, 0], cells[:, -1])
    if smooth_test(shapes[:, :1], shapes[:, 1:], is_exact, design).pvalue < _UNIFORM_LEVEL:
        return True
    # The fit has set the scores for location and scale to zero, so only the rest can tell.
    fitted, root = margin_scores(cells).T, np.sqrt(design.weights)[:, None]
    scores = shapes[:, 3:]
    scores = scores - fitted @ np.linalg.lstsq(fitted * root, scores * root, rcond=1e-6)[0]
    matrix = sample.matrix(margin)
    misfit = Misfit([scores[:, :1], scores[:, 1:]], matrix[:, :0], design)
    followed = shape_columns(margin.basis)
    # A shape most often changes along a line or with a group, which fewer columns find sooner.
    plainest = followed[margin.basis.prior()[followed] == 1]
    tests = [misfit.log_pvalue(matrix[:, some]) for some in (plainest, followed)]
    return bool(min(tests) + np.log(2) < np.log(_LEVEL))
