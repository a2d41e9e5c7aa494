"""Margins whose covariates are a learner's out-of-fold predictions.

The learner condenses any number of covariates into a location and a scale for each response. An
ordinary margin is then fitted to those few. It discounts a learner that overfits, stretches one
that shrinks too much, and takes any kind of outcome.
"""

import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import clone, is_regressor
from sklearn.model_selection import check_cv
from sklearn.utils.validation import has_fit_parameter

from copulareg._arguments import Seed, generator
from copulareg._arrays import Array
from copulareg._checks.support import check_learnable_levels
from copulareg._data.observations import Observations
from copulareg._findings import report
from copulareg._formula.linear import linear_columns
from copulareg._formula.parse import parse
from copulareg._formula.recipe import Columns, Recipe
from copulareg._formula.rewrite import parts_of, terms_of, written
from copulareg._formula.rows import Rows
from copulareg._formula.terms import Smooth, column
from copulareg._inference.cell_scores import margin_scores
from copulareg._inference.uncertainty import Influence
from copulareg._margins.margin import AdaptedMargin, Margin
from copulareg._margins.solvers.cross_fit import CrossFit
from copulareg._messages import brief
from copulareg._tables.columns import ColumnType

# A prediction is dropped if the earlier ones leave less than this share of its variance.
_COLLINEAR = 1e-6
# With fewer values than this, each row of a table of counts is a whole cell of it.
_FEWEST_COUNTED = 20

_PREDICTIONS = "learned location", "learned log scale"


class Learning(NamedTuple):
    """A seeded `learner`, its folds `cv` as a number or a splitter, and the `seed` of those."""

    learner: Any
    cv: Any
    seed: int

    @classmethod
    def of(cls, learner: Any, cv: Any, random_state: Seed) -> "Learning":
        if isinstance(learner, type) or not (hasattr(learner, "fit") and is_regressor(learner)):
            raise ValueError(
                "learner must be a scikit-learn regressor, such as "
                f"HistGradientBoostingRegressor(); got {brief(learner)}."
            )
        if isinstance(cv, numbers.Integral) and int(cv) < 2:
            raise ValueError(f"cv must be a splitter, or at least 2 folds; got {cv}.")
        seed, learner = int(generator(random_state).integers(2**31)), clone(learner)
        unseeded = [
            name
            for name, value in learner.get_params().items()
            if name.endswith("random_state") and value is None
        ]
        return cls(learner.set_params(**dict.fromkeys(unseeded, seed)), cv, seed)


@dataclass(frozen=True)
class LearnedMargin(AdaptedMargin):
    """The `first` margin, whose covariates are the `learners`' two predictions.

    A training row is known by its covariates, or else by those and its response, and gets the
    regressors that did not see it. Its error is that of `first`, with the learners held fixed.
    """

    learners: CrossFit
    fold: Array

    @property
    def is_smooth(self) -> bool:
        return True

    def cdf(self, rows: Rows, values: Array) -> Array:
        return self.first.cdf(self.with_predictions(rows), values)

    def quantile(self, rows: Rows, u: Array) -> Array:
        return self.first.quantile(self.with_predictions(rows), u)

    def cell(self, rows: Rows, low: Array, high: Array) -> Array:
        return self.first.cell(self.with_predictions(rows, (low, high)), low, high)

    def is_past_record(self, rows: Rows, values: Array, is_upper: bool) -> Array:
        return self.first.is_past_record(self.with_predictions(rows), values, is_upper)

    @property
    def parameters(self) -> Array:
        return self.first.parameters

    def with_parameters(self, parameters: Array) -> Self:
        return replace(self, first=self.first.with_parameters(parameters))

    def influence(self) -> Influence:
        return self.first.influence()

    def with_predictions(self, rows: Rows, ends: tuple[Array, ...] = ()) -> Rows:
        fold = _fold_of(self._known[0], self._covariates(rows))
        if ends:
            fold = np.maximum(fold, _fold_of(self._known[1], [*self._covariates(rows), *ends]))
        kept = {} if rows.matrices is None else rows.matrices
        if (key := (id(self.learners), fold.tobytes())) not in kept:
            predictions = self.learners.predict(_inputs(self.data.recipe, rows), fold)
            columns = dict(zip(_PREDICTIONS, predictions, strict=True))
            kept[key] = self.learners, replace(rows, columns=columns).remembering()
        return kept[key][1]

    @cached_property
    def _known(self) -> list[pd.Series]:
        x, (low, high) = self._covariates(self.data.rows), self.data.ends
        return [_folds_by_key(key, self.fold) for key in (x, [*x, low[:, 0], high[:, 0]])]

    def _covariates(self, rows: Rows) -> list[Array]:
        return [rows.columns[name] for name in self.data.terms.covariates]


def fit_learned_margins(
    data: Observations,
    learning: Learning,
    fit: Callable[[Observations], Margin],
    on_normal_scores: bool,
) -> Iterator[LearnedMargin]:
    """Cross-fit the learner to each response, and `fit` a margin to its predictions.

    For margins that use only the order of the values, the learner gets their normal scores.
    """
    _check_learnable(data, learning.learner)
    report(*check_learnable_levels(data))
    X, fold = _inputs(data.recipe, data.rows), _folds(data, learning)
    for k in range(data.responses.d):
        own = data.with_responses([k])
        target = own.responses.upper[:, 0]
        if on_normal_scores:
            target = margin_scores(fit(_on_columns(own, {})).training_cells())[0]
        learners = CrossFit.of(learning.learner, X, target, data.weights, fold)
        predictions = dict(zip(_PREDICTIONS, learners.predict(X, fold), strict=True))
        yield LearnedMargin(own, fit(_on_columns(own, predictions)), learners, fold)


def _on_columns(data: Observations, columns: Columns) -> Observations:
    """Return the same responses and design, with these covariates less any that are collinear."""
    names: list[str] = []
    for name, values in columns.items():
        others = np.column_stack([np.ones(len(values)), *(columns[kept] for kept in names)])
        rest = values - others @ np.linalg.lstsq(others, values, rcond=None)[0]
        if rest.var() > max(_COLLINEAR * values.var(), 1e-20 * values.mean() ** 2):
            names.append(name)
    text = written(data.terms.sides[0], [(column(name),) for name in names], data.terms.design_text)
    types = data.recipe.types | dict.fromkeys(names, ColumnType("number"))
    recipe = Recipe(parse(text, is_pair=False, is_part=True), types)
    rows = replace(data.rows, columns=data.rows.columns | {name: columns[name] for name in names})
    recipe.learn(rows.columns, data.weights)
    return replace(data, recipe=recipe, rows=rows)


def _inputs(recipe: Recipe, rows: Rows) -> pd.DataFrame:
    """Return the model matrix with no intercept, and with each smooth's covariates as they are."""
    products = [
        product
        for term in terms_of(recipe.terms)
        for product in ([(p,) for p in parts_of(term)] if isinstance(term, Smooth) else [term])
    ]
    plain = replace(recipe, terms=replace(recipe.terms, linear=((), *dict.fromkeys(products))))
    linear = linear_columns(plain, rows.columns, len(rows))
    # Boosting libraries refuse brackets in names.
    names = [name.replace("[T.", "_").replace("[", "_").replace("]", "") for name in linear.names]
    return pd.DataFrame(linear.matrix[:, 1:], columns=names[1:])


def _hashes(columns: list[Array]) -> Array:
    return pd.util.hash_pandas_object(
        pd.DataFrame(np.transpose(columns) + 0.0), index=False
    ).to_numpy()


def _folds_by_key(columns: list[Array], fold: Array) -> pd.Series:
    """Map the hash of each row of some columns to its fold, if all its copies share that."""
    groups = pd.Series(fold).groupby(_hashes(columns))
    return groups.min()[groups.min() == groups.max()]


def _fold_of(known: pd.Series, columns: list[Array]) -> Array:
    return known.reindex(_hashes(columns), fill_value=-1).to_numpy()


def _folds(data: Observations, learning: Learning) -> Array:
    """Deal out the design's independent groups by their contents, so that order plays no part."""
    groups = data.design.groups()[0]
    if not isinstance(learning.cv, numbers.Integral):
        return _folds_of_splitter(learning.cv, groups)
    rows = pd.Series(_hashes([*data.rows.columns.values()]))
    # Copies of a measured row are one. Those of a row of categories are different subjects.
    if rows.nunique() < len(rows) / 2:
        rows = pd.Series(_hashes([rows.to_numpy(float), rows.groupby(rows).cumcount().to_numpy()]))
    unit = np.unique(rows.groupby(groups).transform("sum"), return_inverse=True)[1]
    if (n_units := unit.max() + 1) < (count := int(learning.cv)):
        raise ValueError(
            f"cv={count} needs as many independent rows or clusters, but there are {n_units}."
        )
    return np.random.default_rng(learning.seed).permutation(n_units)[unit] % count


def _folds_of_splitter(cv: Any, groups: Array) -> Array:
    fold, splitter = np.full(len(groups), -1), check_cv(cv)
    options = {"groups": groups} if "Group" in type(splitter).__name__ else {}
    tests = [test for _, test in splitter.split(groups, 0 * groups, **options)]
    for k, test in enumerate(tests):
        fold[test] = k
    if (fold < 0).any() or sum(map(len, tests)) > len(fold):
        raise ValueError(
            "cv must put each row in exactly one fold, as KFold does. Or give a number."
        )
    if groups.max() + 1 < len(groups) and pd.Series(fold).groupby(groups).nunique().mean() > 1.5:
        raise ValueError(
            "cv parts rows that the formula's design declares to be dependent. Give a number of "
            "folds, which keeps them together."
        )
    return fold


def _check_learnable(data: Observations, learner: Any) -> None:
    if not data.terms.covariates:
        raise ValueError(f"A learner needs covariates, but {data.terms} has none. Write '~ .'.")
    if data.is_weighted and not has_fit_parameter(learner, "sample_weight"):
        raise ValueError(
            f"The rows have weights, which {type(learner).__name__} does not take. Use a learner "
            "whose fit has sample_weight."
        )
    n_values = min(len(np.unique(values)) for values in data.responses.upper.T)
    if (data.rows.counts != 1).any() and n_values < _FEWEST_COUNTED:
        raise ValueError(
            "A learner cannot leave out part of a row of a table of counts. Write each row out as "
            "often as it counts, or use a formula with no learner."
        )
