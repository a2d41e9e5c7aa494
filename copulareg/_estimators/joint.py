"""Margins and a copula as one estimator of the raw responses."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils import RegressorTags
from sklearn.utils.validation import check_is_fitted

from copulareg._arguments import check_choice
from copulareg._arrays import Array
from copulareg._checks.censoring import JOINT_KINDS
from copulareg._estimators.copula import CopulaEstimator
from copulareg._estimators.dependence import DependenceEstimator
from copulareg._estimators.margins_step import MarginsStep
from copulareg._estimators.scoring import joint_log_likelihoods, log_likelihood_scorer
from copulareg._estimators.together import fit_together, reasons_to_couple
from copulareg._estimators.variants import fit_model
from copulareg._estimators.wrappers import (
    TwoParts,
    copula_parameter,
    dependence_of,
    fit_of,
    innermost,
    searches_in,
)
from copulareg._findings import merged_findings
from copulareg._fits.importances import importances
from copulareg._formula.parse import responses_in, without_dot
from copulareg._formula.terms import Terms, as_written
from copulareg._messages import brief
from copulareg._pickling import PublicClass
from copulareg._reporting import Summary
from copulareg._storage import read_state, write_state
from copulareg._tables.frames import Frame, with_responses
from copulareg._tables.layout import Layout


class JointRegressor(TwoParts, BaseEstimator, metaclass=PublicClass):
    """The joint distribution of raw responses given covariates: their margins, and a copula.

    Unlike a pipeline of the same two steps, it is scored on the raw responses. So a search can
    choose the margins too, by ``margins__...`` and ``copula__...``, and weights reach both.

    Parameters
    ----------
    margins : ConditionalMargins or CustomMargins
        Its formula names the responses.
    copula : copula estimator, or a search over one
        Its formula may be one-sided, as in ``"~ s(x)"``, or name the margins' output. A dot, or no
        formula, stands for the columns of `X` that are not responses.
    method : {"auto", "two-stage", "likelihood"}, default "auto"
        "two-stage" fits the margins first. "likelihood" fits them with the copula, as
        transformation models. "auto" does that only where two stages are biased: if one event
        censors the other, under delayed entry, or where the margins have ``missing="keep"`` and a
        response is missing.

    Attributes
    ----------
    method_ : str
        "two-stage" or "likelihood".
    margins_, copula_
        The fitted clones of the two parts.
    feature_importances_ : ndarray
        For each column of `X`, the standard deviation of the tau that it accounts for.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from copulareg import ConditionalMargins, JointRegressor, ParametricCalibration
    >>> df = load_diabetes(scaled=False, as_frame=True).frame
    >>> copula = ParametricCalibration("~ age", kind="tau")
    >>> model = JointRegressor(ConditionalMargins("s1 + s3 ~ ."), copula)
    >>> model.fit(df[["age", "bmi"]], df[["s1", "s3"]]).predict({"age": [30, 60]}).round(1)
    array([0. , 0.1])
    """

    # Under metadata routing these arguments are wanted unless the user says otherwise.
    __metadata_request__fit = {"sample_weight": True}
    __metadata_request__score = {"sample_weight": True}
    __metadata_request__predict = {"kind": True}

    def __init__(self, margins: Any, copula: Any, *, method: str = "auto") -> None:
        self.margins = margins
        self.copula = copula
        self.method = method

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : data frame or array
            The covariates, any columns of the design, and the responses unless they are in `y`.
        y : data frame or array, optional
            The columns on the left of the margins' formula. An array has them in that order.
        sample_weight : array of shape (n,), optional
            How often each row occurs.
        """
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        self._check_parts()
        frame, margins, copula = Frame(X), clone(self.margins), clone(self.copula)
        raw = margins._raw_columns(frame)
        if y is None and not any(map(frame.has, raw)):
            raise ValueError(
                "JointRegressor requires y to be passed, but the target y is None, and X has none "
                f"of the responses {raw}."
            )
        table = with_responses(frame, y, raw)
        with merged_findings() as findings:
            margins.fit(table, sample_weight=sample_weight)
            _name_responses(copula, frame, raw, margins._fit_.output)
            if margins.missing == "keep" and innermost(copula).missing != "drop":
                innermost(copula).missing = "drop"
            is_biased = self.method == "auto" and reasons_to_couple(margins)
            if is_biased or (self.method == "likelihood" and not margins._fit_.is_fixed):
                findings[:] = [finding for finding in findings if finding.kind not in JOINT_KINDS]
                margins = fit_together(margins, copula, table, sample_weight)
            else:
                fit_model(copula, margins.transform(table), None, sample_weight)
        record = margins._fit_
        # New rows are matched to the columns of X, which lack any that came as y.
        layout = Layout(tuple(frame.names), frame.is_named)
        margins._keep(replace(record, data=replace(record.data, layout=layout)))
        self.margins_, self.copula_ = margins, copula
        return self

    def predict(self, X: Any, *, kind: str | None = None) -> Array:
        """Return the copula's `predict`: the dependence at each row, and not the responses."""
        return self._estimator().predict(self._named(X), kind=kind)

    def predict_interval(self, X: Any, **options: Any) -> pd.DataFrame:
        """Return the copula's `predict_interval`, with its options."""
        fit_of(self)
        return self._estimator().predict_interval(self._named(X), **options)

    def score_samples(self, X: Any, y: Any = None) -> Array:
        """Return each row's log-likelihood: that of the copula, plus those of the margins.

        A continuous value counts by its density on the data's own scale. A category, a count or a
        censored value counts by its probability.
        """
        return joint_log_likelihoods(dependence_of(self), self._named(X), y)[1]

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean of `score_samples`, with any `weights(w)` of the formula."""
        return log_likelihood_scorer(self, self._named(X), y, sample_weight)

    def summary(self, **options: Any) -> Summary:
        """Return the copula's summary, with its options, and then that of the margins."""
        copula, margins = self._estimator().summary(**options), self.margins_.summary()
        kinds = {name: text for name, text in margins.facts.items() if name not in copula.facts}
        tables, notes = copula.tables | margins.tables, [*copula.notes, *margins.notes]
        return Summary(copula.title, copula.facts | kinds, tables, notes, margins.columns)

    @property
    def method_(self) -> str:
        return "likelihood" if self._estimator()._fit_.data.coupling else "two-stage"

    @property
    def feature_importances_(self) -> Array:
        if not isinstance(self._estimator(), CopulaEstimator):
            raise AttributeError("A vine has no feature_importances_.")
        return importances(fit_of(self), self.margins_._fit_.data.layout.names)

    @property
    def n_features_in_(self) -> int:
        return self.margins_.n_features_in_

    @property
    def feature_names_in_(self) -> Array:
        check_is_fitted(self)
        if not (layout := self.margins_._fit_.data.layout).is_named:
            raise AttributeError("X had no column names.")
        return np.array(layout.names, object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        tags.input_tags.allow_nan = getattr(self.margins, "missing", "") in ("drop", "keep")
        # As for the copula estimators, whose predictions are not of y either.
        if self.__sklearn_is_fitted__():
            tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        return tags

    def __getstate__(self) -> dict[str, Any]:
        return write_state({**vars(self)}, None)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        self.__dict__.update(read_state(stored)[0])

    def _check_parts(self) -> None:
        check_choice("method", self.method, ("auto", "two-stage", "likelihood"))
        if not isinstance(self.margins, MarginsStep):
            raise ValueError(
                "margins must be a ConditionalMargins or a CustomMargins; got "
                f"{brief(self.margins)}. Put any other step before the JointRegressor."
            )
        if not isinstance(innermost(self.copula), DependenceEstimator):
            raise ValueError(
                f"copula must be a copula estimator, or a search of one; got {brief(self.copula)}."
            )

    def _estimator(self) -> Any:
        check_is_fitted(self)
        return dependence_of(self).origin.estimator

    def _named(self, X: Any) -> Any:
        check_is_fitted(self)
        layout, covariates = (
            self.margins_._fit_.data.layout,
            self._estimator()._fit_.data.terms.covariates,
        )
        return layout.match(X, covariates, type(self).__name__).with_columns({})


def _name_responses(model: Any, frame: Frame, raw: list[str], output: tuple[str, ...]) -> None:
    """Put the margins' output on the left of a copula's formulas, and no response on the right."""
    copula, left = innermost(model), " + ".join(map(as_written, output))

    def completed(formula: str) -> str:
        if responses_in(formula) in ([], raw):
            formula = f"{left} ~ {Terms(formula, (), (), ()).sides[1]}"
        return without_dot(formula, frame, raw, copula._smooths_dot)

    if copula.formula is None and isinstance(copula, CopulaEstimator):
        covariates = Frame(frame.with_columns({}, [*filter(frame.has, raw)]))
        copula.formula = copula._terms(covariates).text
    copula.formula = completed(copula.formula)
    for search in searches_in(model):
        grids = getattr(search, "param_grid", None) or search.param_distributions
        for grid in [grids] if isinstance(grids, dict) else grids:
            for key in [key for key in grid if copula_parameter(search, key) == "formula"]:
                grid[key] = [*map(completed, grid[key])]
