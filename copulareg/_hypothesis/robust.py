"""The robust method: a score test at the null fit, in the alternative's directions."""

from typing import Any

import numpy as np

from copulareg._curves.breaks import jump_columns, jumps, state_of
from copulareg._curves.nonlinear import NonlinearCurve
from copulareg._curves.nonlinear_solver import identified
from copulareg._design.design import Design
from copulareg._formula.basis import learn_basis
from copulareg._formula.rewrite import terms_of
from copulareg._hypothesis.nesting import tangent_at_null
from copulareg._hypothesis.pair import Pair
from copulareg._inference.directions import Departures, any_departure, joined, rank_cosines
from copulareg._inference.score_test import Components, ScoreTest, components_of, resampled


class NothingToTestError(ValueError):
    """The null spans all the directions of the alternative."""


def robust_test(
    pair: Pair,
    margins: str,
    n_resamples: int,
    rng: np.random.Generator,
    design: Design | None = None,
) -> dict[str, Any]:
    """A `design` takes the place of the declared one."""
    design = design or pair.null.data.design
    if (components := robust_components(pair, margins, design)) is None:
        raise NothingToTestError(
            "The null already fits every value of the covariate freely, so the alternative adds "
            "nothing to test. Use a simpler null."
        )
    return ScoreTest.of(resampled([components], design, n_resamples, rng)[0])._asdict()


def robust_components(
    pair: Pair, margins: str, design: Design, departures: Departures | None = None
) -> Components | None:
    """Return the null's scores in the alternative's directions, or in other `departures`."""
    data, null = pair.null.data.with_covariates_of(pair.alt.data, pair.order), pair.null_curve
    margins = pair.alt.margins_as(pair.null.margins_as(margins))
    # Only the scores of intervals depend on which covariates there are.
    is_same = not data.has_intervals or data.terms.covariates == null.data.terms.covariates
    scores = null.scores(margins) if is_same else data.scores(null.family, null.fitted(), margins)
    tested = set(pair.alt.data.terms.covariates) - set(pair.null.data.terms.covariates)
    sizes = data.level_sizes(() if margins == "known" else tested)
    return components_of(scores, design, null.matrix(), departures or _departures(pair), sizes)


def _departures(pair: Pair) -> Departures:
    """A fitted form's own directions follow the noise, so take those that it has at the null."""
    alt, data = pair.alt.curve, pair.alt.data
    if data.terms.steps:
        return _beside_steps(pair)
    if not isinstance(alt, NonlinearCurve):
        return alt.departures(pair.order)
    if (matrix := tangent_at_null(pair.null_curve, alt, pair.order)) is not None:
        noise = alt.form(data.rows).noise
        whole = matrix @ identified(matrix, data.weights[pair.order], noise)[0]
        return Departures(whole.__getitem__, np.ones(whole.shape[1]))
    # Where a parameter drops out, the form may leave the null in many directions.
    columns, recipe, weights = data.rows.columns, data.recipe, data.weights[pair.order]
    return joined(
        [any_departure(columns[n][pair.order], recipe.is_factor(n), weights) for n in columns]
    )


def _beside_steps(pair: Pair) -> Departures:
    """A fitted break follows the noise, so its column is no direction to test.

    A step that is tested alone gets a scan. Beside other terms it gets the cosines of its ranks,
    with the variances k^-2 that a jump at a random place gives them.
    """
    data, known = pair.alt.data, terms_of(pair.null.data.terms)
    sought = [step for step in data.terms.steps if (step,) not in known]
    clear = [jump_columns(data, s) for s in sought if state_of(data, s)["is_clear"]]
    evident = np.hstack(clear)[pair.order] if clear else None
    if len(sought) == sum(term not in known for term in terms_of(data.terms)) == 1:
        return jumps(data, sought[0], pair.order)._replace(evident=evident)
    rest = data.without_terms(data.terms.steps)
    basis = learn_basis(rest.recipe, rest.rows)
    matrix = basis.matrix(rest.recipe, rest.rows.columns, len(rest.rows))[pair.order]
    parts = [Departures(matrix.__getitem__, basis.shared_prior())]
    for step in sought:
        cosines = rank_cosines(
            data.rows.columns[step.variables[0]][pair.order], data.weights[pair.order]
        )
        parts.append(cosines._replace(prior=np.sqrt(cosines.prior)))
    return joined(parts)._replace(evident=evident)
