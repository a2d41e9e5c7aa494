"""What the three copula estimators share."""

import copy
from abc import abstractmethod
from typing import Any, Self

import pandas as pd

from copulareg._curves.curve import Solver
from copulareg._data.observations import Observations
from copulareg._estimators.dependence import DependenceEstimator
from copulareg._fits.fit import Fit
from copulareg._fits.fitting import fit_copula
from copulareg._fits.measures import check_kind
from copulareg._formula.terms import Terms
from copulareg._tables.frames import Frame
from copulareg.families import Family, get_family


class CopulaEstimator(DependenceEstimator):
    """A model for eta(x). A subclass says which formulas it takes, and how it is solved."""

    formula: str | None
    family: str | Family
    _fit_: Fit

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : data frame or array of shape (n, k)
            The covariates, and the responses too if the formula names them.
        y : array or data frame of shape (n, 2), optional
            The responses, on the unit square, for a one-sided formula or none. Either may be
            a column of intervals. In shape (n, 4), both upper ends come before the lower ends.
        sample_weight : array of shape (n,), optional
            Frequency weights: a weight of 2 is the same as the row twice.
        """
        self._forget()
        return self._fit_rows(self._read_training(X, y, sample_weight))

    def _read_training(self, X: Any, y: Any, sample_weight: Any) -> Observations:
        check_kind(self.kind)
        get_family(self.family)
        frame = Frame(X)
        return Observations.read(
            self._terms(frame), frame, y, sample_weight, self.missing
        ).as_uniform()

    def _fit_rows(self, data: Observations) -> Self:
        self._keep(fit_copula(data, copy.copy(get_family(self.family)), self._solver(data)))
        return self

    def predict_interval(
        self,
        X: Any,
        *,
        kind: str | None = None,
        level: float = 0.95,
        simultaneous: bool = False,
        margins: str = "estimated",
    ) -> pd.DataFrame:
        """Return a frame of `estimate`, `lower` and `upper`, indexed like `X`.

        The intervals use sandwich variances, and allow for smoothing bias.

        Parameters
        ----------
        X : data frame or array
        kind : str, optional
            As in `predict`.
        level : float, default 0.95
        simultaneous : bool, default False
            Whether to give a band that holds the whole fitted function at once.
        margins : {"estimated", "known"}, default "estimated"
            "known" gives narrower intervals, and is right only if the responses came from
            their true distributions, as in a simulation.
        """
        check_kind(kind := self.kind if kind is None else kind)
        frame = self._frame(X)
        table = self._fit_.interval(self._read(frame), kind, level, simultaneous, margins)
        return table.set_axis(frame.index)

    def set_params(self, **parameters: Any) -> Self:
        """Set parameters, those of the family included, as in ``family__df=4``."""
        if any(name.startswith("family__") for name in parameters):
            # The family may be a name, or an object that other models share.
            parameters["family"] = copy.copy(get_family(parameters.get("family", self.family)))
        return super().set_params(**parameters)

    @abstractmethod
    def _terms(self, frame: Frame) -> Terms:
        """Return the parsed formula, or one for the frame's columns, if it can be fitted."""

    @abstractmethod
    def _solver(self, data: Observations) -> Solver:
        """Return a function that fits the curve in a given family."""

    def _attributes(self, fit: Fit) -> dict[str, Any]:
        added = {
            "family_": fit.family,
            "log_likelihood_": fit.log_likelihood,
            "edf_": fit.curve.edf,
        }
        return super()._attributes(fit) | added
