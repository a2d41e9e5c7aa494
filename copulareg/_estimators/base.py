"""What the three copula estimators share."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from copulareg._common import Array, Seed, check_choice, counted, warn
from copulareg._estimators.boundary import warn_at_boundary
from copulareg._estimators.fitted import FormulaEstimator
from copulareg._estimators.folds import check_score
from copulareg._estimators.profile import profile_shape
from copulareg._estimators.training import SMOOTH_MARGINS, Training
from copulareg._formulas.frames import Frame
from copulareg._formulas.parse import Terms, parse
from copulareg._formulas.responses import (
    check_distinct,
    check_response_source,
    names_in,
    uniform_responses,
)
from copulareg._formulas.rows import Rows, read_new, read_training
from copulareg._report import Summary, number
from copulareg._solvers.inference.scores import Scores, row_scores
from copulareg.families import Family, get_family
from copulareg.families._rows import CopulaLikelihood, theta_from_eta

KINDS = ("theta", "eta", "tau", "lower_tail", "upper_tail")
MARGINS = ("estimated", "known")


class CopulaEstimator(FormulaEstimator, ABC):
    """A model for eta(x). Subclasses supply the solver; the data handling is all here."""

    formula: str | None
    family: str | Family

    family_: Family
    log_likelihood_: float
    edf_: float

    # Under metadata routing these arguments are wanted unless the user says otherwise.
    __metadata_request__fit = {"sample_weight": True}
    __metadata_request__score = {"sample_weight": True}
    __metadata_request__predict = {"kind": True}

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : data frame or array of shape (n, k)
            The covariates, and the responses too if the formula names them.
        y : array or data frame of shape (n, 2), optional
            The responses, on the unit square, for a one-sided formula or none.
        sample_weight : array of shape (n,), optional
            Frequency weights: a weight of 2 is the same as the row twice.
        """
        self._forget()
        family = get_family(self.family)
        self._check_parameters()
        frame = Frame(X)
        terms = self._default_terms(frame) if self.formula is None else parse(self.formula)
        self._check_terms(terms)
        check_response_source(terms, y)
        recipe, rows = read_training(terms, frame, y, sample_weight, self.missing)
        u = uniform_responses(recipe, rows.columns, float(rows.weights.sum()))
        check_distinct(terms, u)
        for name in set(rows.columns) - set(terms.covariates):
            del rows.columns[name]
        smoothed = bool(
            set(frame.attrs.get(SMOOTH_MARGINS, ())) & {*terms.response_columns, *names_in(y)}
        )
        training = Training(
            recipe, rows, u, tuple(frame.names), frame.is_named, smoothed, names_in(y)
        )
        training.check_weights_suit_smoothing()
        solve = self._solver(training)
        shape_is_free = (bounds := family._free_shape()) is not None
        if bounds is not None:
            family = profile_shape(family, bounds, solve)
        self._adopt(training, family, solve(family, None))
        self._training_, self.family_ = training, family
        self.edf_ += shape_is_free
        self._record_input(frame)
        warn_at_boundary(family, self._fitted_eta(in_order=False), training)
        return self

    def predict(self, X: Any, *, kind: str = "theta") -> Array:
        """Return the fitted dependence at each row of `X`, which needs only the covariates.

        Parameters
        ----------
        X : data frame or array
        kind : {"theta", "eta", "tau", "lower_tail", "upper_tail"}, default "theta"
            The copula's parameter, the calibration function, Kendall's tau, or a
            coefficient of tail dependence.
        """
        check_choice("kind", kind, KINDS)
        rows = self._read(self._frame(X))
        return rows.spread(self._convert(self._eta(rows), kind))

    def predict_interval(
        self,
        X: Any,
        *,
        kind: str = "theta",
        level: float = 0.95,
        simultaneous: bool = False,
        margins: str = "estimated",
    ) -> pd.DataFrame:
        """Return a frame of `estimate`, `lower` and `upper`, indexed like `X`.

        The intervals use sandwich variances, and allow for smoothing bias.

        Parameters
        ----------
        X : data frame or array
        kind : str, default "theta"
            As in `predict`.
        level : float, default 0.95
        simultaneous : bool, default False
            Whether to give a band that holds the whole fitted function at once.
        margins : {"estimated", "known"}, default "estimated"
            "known" gives narrower intervals, and is right only if the responses came from
            their true distributions, as in a simulation.
        """
        check_choice("kind", kind, KINDS)
        check_interval_options(level, simultaneous, margins)
        frame = self._frame(X)
        rows = self._read(frame)
        self._training_.check_weights_are_counts()
        eta = self._eta(rows)
        low, high = self._interval(rows, level, simultaneous, margins) if len(rows) else (eta, eta)
        # Every kind is monotone in eta, though some fall as it rises.
        estimate, *ends = (self._convert(e, kind) for e in (eta, low, high))
        table = np.column_stack(
            [estimate, np.min([estimate, *ends], 0), np.max([estimate, *ends], 0)]
        )
        columns = ["estimate", "lower", "upper"]
        return pd.DataFrame(rows.spread(table), index=frame.index, columns=columns)

    def score_samples(self, X: Any, y: Any = None) -> Array:
        """Return the log-likelihood of each row."""
        rows, values = self._log_likelihoods(X, y, None)
        return rows.spread(values)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood of the rows."""
        rows, values = self._log_likelihoods(X, y, sample_weight)
        if not rows.weights.any():
            raise ValueError("No row is left to score: each has a missing value or zero weight.")
        check_score(self._training_, rows, is_weighted=sample_weight is not None)
        return float(np.average(values, weights=rows.weights))

    def sample(self, X: Any, *, random_state: Seed = None) -> Array:
        """Draw one pair on the unit square for each row of `X`, in shape (n, 2)."""
        rows = self._read(self._frame(X))
        if not len(rows):
            return rows.spread(np.empty((0, 2)))
        theta = self._convert(self._eta(rows), "theta")
        return rows.spread(self.family_.sample(theta, random_state))

    @abstractmethod
    def summary(self) -> Summary:
        """Describe the fit."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        return tags

    # What a subclass supplies.

    def _check_parameters(self) -> None:
        """Refuse bad values of the subclass's own parameters."""

    @abstractmethod
    def _default_terms(self, frame: Frame) -> Terms: ...

    @abstractmethod
    def _check_terms(self, terms: Terms) -> None: ...

    @abstractmethod
    def _solver(self, training: Training) -> Callable[[Family, Any], Any]:
        """Return a function of a family and, to keep its smoothing, an earlier solution."""

    @abstractmethod
    def _adopt(self, training: Training, family: Family, solution: Any) -> None:
        """Keep a solution, and set `log_likelihood_` and `edf_`."""

    @abstractmethod
    def _eta(self, rows: Rows) -> Array: ...

    @abstractmethod
    def _fitted_eta(self, in_order: bool = True) -> Array: ...

    @abstractmethod
    def _left_out_eta(self) -> Array: ...

    @abstractmethod
    def _interval(
        self, rows: Rows, level: float, simultaneous: bool, margins: str
    ) -> tuple[Array, Array]: ...

    @abstractmethod
    def _log_likelihood_under(self, family: Family) -> float:
        """Refit with another family but the same smoothing."""

    # Shared parts.

    def _read(self, frame: Frame) -> Rows:
        return read_new(self._training_.recipe, frame, self.missing)

    def _read_scored(self, X: Any, y: Any, sample_weight: Any) -> tuple[Rows, Array]:
        frame, recipe = self._frame(X), self._training_.recipe
        check_response_source(recipe.terms, y)
        also = recipe.terms.response_columns
        rows = read_new(recipe, frame, self.missing, also, y, sample_weight)
        u = uniform_responses(recipe, rows.columns, self.n_obs_)
        is_swapped = names_in(y) and names_in(y)[::-1] == self._training_.y_names
        return rows, u[:, ::-1] if is_swapped else u

    def _log_likelihoods(self, X: Any, y: Any, sample_weight: Any) -> tuple[Rows, Array]:
        rows, u = self._read_scored(X, y, sample_weight)
        if not len(rows):
            return rows, np.empty(0)
        return rows, self.family_.logpdf(u, self._convert(self._eta(rows), "theta"))

    def _left_out_log_likelihood(self) -> float:
        training, theta = self._training_, self._convert(self._left_out_eta(), "theta")
        return float(training.weights @ self.family_.logpdf(training.responses, theta))

    def _convert(self, eta: Array, kind: str) -> Array:
        if kind == "eta" or not len(eta):
            return self.family_._link.domain.clip(eta)
        theta = theta_from_eta(self.family_, eta)
        if kind in ("theta", "tau"):
            return theta if kind == "theta" else self.family_.tau(theta)
        return self.family_.tail_dependence(theta)[kind == "upper_tail"]

    def _scores(
        self, margins: str, eta: Array | None = None, rows: Array | slice = slice(None)
    ) -> Scores:
        training, likelihood_of = self._training_, partial(CopulaLikelihood.of, self.family_)
        eta = self._fitted_eta() if eta is None else eta
        u, weights = training.responses[rows], training.weights[rows]
        return row_scores(likelihood_of, u, eta[rows], weights, margins == "estimated")

    def _facts(self) -> dict[str, str]:
        check_is_fitted(self)
        estimated = get_family(self.family)._free_shape() is not None
        tau = self._convert(np.quantile(self._fitted_eta(), [0, 1]), "tau")
        return {
            "Formula": self._training_.recipe.terms.text,
            "Family": describe_family(self.family_, estimated),
            "Rows": self._training_.describe_rows(),
            "Kendall's tau": " to ".join(dict.fromkeys(f"{t:.3f}" for t in sorted(tau))),
            "Log-likelihood": f"{number(self.log_likelihood_)} on {self.edf_:.3g} effective df",
        }


def describe_family(family: Family, estimated: bool = False) -> str:
    details = ["tau link"] if family.link == "tau" else []
    if df := getattr(family, "df", None):
        details.append(f"{df:.3g} df" + (", estimated" if estimated else ""))
    return family.name + (f" ({'; '.join(details)})" if details else "")


def check_interval_options(level: Any, simultaneous: Any, margins: Any) -> None:
    check_choice("margins", margins, MARGINS)
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    if not isinstance(simultaneous, bool | np.bool_):
        raise ValueError(f"simultaneous must be True or False; got {simultaneous!r}.")


def warn_unconverged(count: int, noun: str) -> None:
    if count:
        warn(
            f"The likelihood did not converge in {counted(count, noun)}, so the results may be "
            "inaccurate. Try a simpler or smoother model, or a family that suits the data better.",
            ConvergenceWarning,
        )
