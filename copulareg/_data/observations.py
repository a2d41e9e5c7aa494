"""The rows that a model was fitted to."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import BLOCK, Array, as_counts
from copulareg._data.coupling import Coupling
from copulareg._design.declared import design_of
from copulareg._design.design import Design
from copulareg._findings import Finding, report
from copulareg._formula.recipe import Columns, Recipe
from copulareg._formula.responses import check_distinct, inside_unit_square, response_values
from copulareg._formula.rows import Rows, check_response_source, names_in, read_training
from copulareg._formula.terms import Expression, Terms, as_term, column
from copulareg._inference.directions import directions
from copulareg._inference.scores import row_scores
from copulareg._likelihood import Likelihood, Scores
from copulareg._repeats import DistinctRows
from copulareg._responses import Responses
from copulareg._tables.columns import ColumnType
from copulareg._tables.frames import Frame
from copulareg._tables.layout import Layout
from copulareg.families import Family
from copulareg.families._likelihoods import is_symmetric, likelihood_of

# From this many rows, the scores of intervals are regressed on four cosines of a covariate.
_ROWS_FOR_FOUR_COSINES = 2000


@dataclass(frozen=True)
class Observations:
    """The complete rows of a table, and how its formula reads them.

    Solvers meet the responses only through `likelihood` and `scores`.

    Attributes
    ----------
    recipe
        The formula, with the types of its columns and the states of its transforms.
    rows
        The covariates and the weights.
    responses
        Uniform for a copula, and raw for margins.
    coupling
        The margins that made uniform responses, if they are fitted together with the copula.
    """

    recipe: Recipe
    rows: Rows
    responses: Responses
    layout: Layout
    coupling: Coupling | None = None

    @classmethod
    def read(
        cls,
        terms: Terms,
        frame: Frame,
        y: Any,
        weights: Any,
        missing: str,
        raw: bool = False,
        further: Columns | None = None,
        varying: Collection[str] | None = None,
    ) -> "Observations":
        """Read and check a user's table; `raw` responses may be categorical or censored.

        `further` columns, computed from the table, are kept beside those of the formula. The
        columns in `varying`, or by default all, must not be constant.
        """
        check_response_source(terms, y)
        if missing == "keep" and not raw:
            raise ValueError(
                "missing='keep' needs margins that are fitted with the copula. Set it in analyze, "
                "or in the ConditionalMargins of a JointRegressor."
            )
        recipe, rows = read_training(terms, frame, y, weights, missing, further, varying)
        layout = Layout(tuple(frame.names), frame.is_named, names_in(y))
        data = cls(recipe, rows, response_values(recipe, rows.columns, raw), layout)
        mean = data.design.weights.mean()
        if terms.smooths and not 0.1 < mean < 10 and as_counts(data.weights) is None:
            message = (
                f"The sample weights average {mean:.3g}, and the smoothing reads them as counts, "
                f"so it is tuned for {data.n_obs:,.6g} observations. If they are survey or "
                "importance weights, divide them by their mean, or put weights(w) in the formula."
            )
            report(Finding("weights as counts", (), message, {"mean": mean}))
        return data

    def as_uniform(self) -> "Observations":
        """Check that the responses can come from a copula, and keep them only as responses."""
        u = inside_unit_square(self.terms, self.responses, self.n_obs)
        check_distinct(self.terms, u)
        columns = {name: self.rows.columns[name] for name in self.terms.covariates}
        return replace(self, rows=replace(self.rows, columns=columns), responses=u)

    @property
    def terms(self) -> Terms:
        return self.recipe.terms

    @cached_property
    def design(self) -> Design:
        """Which rows depend on each other."""
        return design_of(dict(self.terms.design), self.rows.design, self.weights, self.terms.scale)

    def level_sizes(self, names: Iterable[str]) -> Array:
        """Return the rows in each row's smallest level, over the factors among some covariates."""
        sizes = np.full(len(self.rows), np.inf)
        for name in filter(self.recipe.is_factor, names):
            codes = pd.factorize(self.rows.columns[name])[0]
            sizes = np.minimum(sizes, np.bincount(codes, self.rows.counts)[codes])
        return sizes

    @property
    def weights(self) -> Array:
        return self.rows.weights

    @cached_property
    def is_weighted(self) -> bool:
        return bool((self.weights != 1).any())

    @property
    def has_intervals(self) -> bool:
        return self.responses.has_intervals

    @property
    def ends(self) -> tuple[Array, Array]:
        """The responses' lower and upper ends."""
        return self.responses.ends

    @property
    def n_obs(self) -> float:
        total = float(self.rows.counts.sum())
        return int(total) if total.is_integer() else total

    @property
    def response_names(self) -> list[str]:
        labels = [response.label for response in self.terms.responses]
        return labels or list(self.layout.y_names) or ["u1", "u2"]

    def likelihood(self, family: Family) -> Likelihood:
        """Return each row's log-likelihood as a function of eta."""
        return likelihood_of(family, self.responses.table)

    def coupled_to(self, coupling: Coupling) -> "Observations":
        return replace(self, responses=coupling.uniform, coupling=coupling)

    @property
    def marginal_log_likelihood(self) -> float:
        """What the margins add to the copula's log-likelihood in a joint fit, and otherwise 0."""
        return self.coupling.log_likelihood if self.coupling else 0.0

    @cached_property
    def distinct_rows(self) -> DistinctRows:
        """The rows that repeat, if the responses are intervals, whose likelihood is costly."""
        if not self.has_intervals:
            return DistinctRows()
        covariates = (self.rows.columns[name] for name in self.terms.covariates)
        return DistinctRows.of([*self.responses.table.T, *covariates])

    @cached_property
    def design_effect(self) -> float:
        """How many of these rows tell as much about the dependence as one independent row."""
        return self.design.dependence_effect(lambda: self.responses.middles)

    def scores(
        self,
        family: Family,
        eta: Array,
        margins: str,
        rows: Any = slice(None),
        fitted: Array | None = None,
    ) -> Scores:
        """Return the scores of some rows at eta, for "known", "estimated" or "shared" margins.

        An eta that was left out comes with the `fitted` one.
        """
        u, weights = self.responses.take(rows), self.weights[rows]
        eta = eta[rows]
        # How much a rectangle tells depends on its margins' cuts, and so on the covariates.
        count = 4 if weights.sum() / self.design_effect >= _ROWS_FOR_FOUR_COSINES else 2
        functions = [
            directions(self.rows.columns[name][rows], self.recipe.is_factor(name), weights, count)
            for name in (self.terms.covariates if self.has_intervals else ())
        ]
        likelihood, known = partial(likelihood_of, family), margins == "known"
        if self.coupling:
            plain = row_scores(likelihood, u, eta, weights, True, functions, self.design_effect)
            nuisance = None if known else self.coupling.nuisance(family, eta)
            return replace(plain, variance_floors=plain.variance_floors[:0], nuisance=nuisance)
        if margins != "shared" or not is_symmetric(family):
            return row_scores(
                likelihood, u, eta, weights, known, functions, self.design_effect, fitted
            )
        # Each pair counts half in either order, so that W cannot tell which member came first.
        both = Responses(np.vstack([u.table, u.select([1, 0]).table]))
        twice = np.tile(np.arange(len(u)), 2)
        functions = [columns[twice] for columns in functions]
        arguments = both, eta[twice], weights[twice] / 2, known, functions
        return row_scores(
            likelihood, *arguments, self.design_effect, None if fitted is None else fitted[twice]
        ).first_half()

    def frame(self, X: Any, owner: str) -> Frame:
        """Wrap new input for the estimator called `owner`."""
        return self.layout.match(X, self.terms.covariates, owner)

    def remembering(self, rows: Rows) -> Rows:
        """Return a few new rows with room for `matrices`.

        The last are kept with theirs, since every draw of a model is asked about the same rows.
        """
        if len(rows) > BLOCK:
            return rows
        if not ((last := self._last_rows[0]) and last.has_columns_of(rows)):
            self._last_rows[0] = last = rows.remembering()
        return last

    @cached_property
    def _last_rows(self) -> list[Rows | None]:
        return [None]

    def restored(self, names: list[str], index: Array) -> pd.DataFrame:
        """Rebuild some rows of some columns, in their own types."""
        types, columns = self.recipe.types, self.rows.columns
        values = {name: types[name].restore(columns[name][index]) for name in names}
        return pd.DataFrame(values, index=pd.RangeIndex(len(index)))

    def with_responses(self, keep: list[int]) -> "Observations":
        """Keep some of the responses, by their positions."""
        terms = self.terms
        left = tuple(terms.responses[k] for k in keep)
        text = f"{' + '.join(map(as_term, left))} ~ {terms.sides[1]}"
        recipe = replace(self.recipe, terms=replace(terms, text=text, responses=left))
        return replace(self, recipe=recipe, responses=self.responses.select(keep))

    def without_terms(self, parts: Collection[Expression]) -> "Observations":
        """Leave out the linear terms that hold any of these."""
        linear = tuple(term for term in self.terms.linear if not {*term} & {*parts})
        return replace(self, recipe=replace(self.recipe, terms=replace(self.terms, linear=linear)))

    def with_covariate(self, name: str, values: Array, kind: ColumnType) -> "Observations":
        """Add a numeric column as a plain term."""
        terms = replace(self.terms, linear=(*self.terms.linear, (column(name),)))
        recipe = replace(self.recipe, terms=terms, types=self.recipe.types | {name: kind})
        rows = replace(self.rows, columns=self.rows.columns | {name: values})
        return replace(self, recipe=recipe, rows=rows)

    def with_covariates_of(self, other: "Observations", index: Array | slice) -> "Observations":
        """Add another model's covariates as plain terms; `index` finds these rows among its."""
        names = [name for name in other.terms.covariates if name not in self.terms.covariates]
        added = [(other.recipe.coding_of(name) or column(name),) for name in names]
        ours, theirs = self.recipe, other.recipe
        recipe = Recipe(
            replace(self.terms, linear=(*self.terms.linear, *added)),
            theirs.types | ours.types,
            theirs.states | ours.states,
            theirs.levels | ours.levels,
        )
        columns = self.rows.columns | {name: other.rows.columns[name][index] for name in names}
        return replace(self, recipe=recipe, rows=replace(self.rows, columns=columns))

    def written_out(self) -> Array:
        """Return each row's position once for every unit of its weight, which must be whole."""
        return np.arange(len(self.rows)).repeat(np.round(self.weights).astype(int))
