"""What the parametric and the additive estimator share: eta is a design times coefficients."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from sklearn.utils.validation import check_is_fitted

from copulareg._common import Array
from copulareg._estimators.base import CopulaEstimator, warn_unconverged
from copulareg._estimators.training import Training
from copulareg._formulas.basis import learn_basis
from copulareg._formulas.rows import Rows
from copulareg._solvers.inference.sandwich import band_multiplier, sandwich, square_root
from copulareg._solvers.penalised import PenalisedFit, fit_penalised, leave_one_out
from copulareg.families import Family, get_family
from copulareg.families._rows import CopulaLikelihood

_BAND_ROWS = 1000


class LinearEstimator(CopulaEstimator):
    """Penalised maximum likelihood; with no smooth term there is no penalty."""

    def __init__(
        self, formula: str | None = None, *, family: str | Family = "frank", missing: str = "raise"
    ) -> None:
        self.formula = formula
        self.family = family
        self.missing = missing

    @property
    def coef_(self) -> pd.Series:
        """The parametric coefficients on the scale of eta, intercept included."""
        check_is_fitted(self)
        names = self._basis_.names
        return pd.Series(self._basis_.to_coefficients @ self._fit_.beta[: len(names)], names)

    @property
    def covariance_(self) -> pd.DataFrame:
        """The covariance of `coef_` from the information, for known margins and family."""
        check_is_fitted(self)
        names = self._basis_.names
        return pd.DataFrame(self._for_coefficients(self._fit_.inverse), names, names)

    def _solver(self, training: Training) -> Callable[[Family, Any], PenalisedFit]:
        basis = self._basis_ = learn_basis(training.recipe, training.rows)
        design = basis.design(training.recipe, training.rows.columns, len(training.rows))

        def solve(family: Family, earlier: PenalisedFit | None) -> PenalisedFit:
            likelihood = CopulaLikelihood.of(family, training.responses)
            fixed = {"start": earlier.beta, "precision": earlier.precision} if earlier else {}
            return fit_penalised(likelihood, design, training.weights, basis.penalties(), **fixed)

        return solve

    def _adopt(self, training: Training, family: Family, solution: PenalisedFit) -> None:
        warn_unconverged(int(not solution.converged), "fit")
        self._fit_ = solution
        self._eta_ = self._basis_.apply(training.recipe, training.rows, solution.beta)
        self._shape_effect_ = self._shape_effect(training, family)
        self.log_likelihood_, self.edf_ = solution.log_likelihood, float(solution.edf.sum())

    def _shape_effect(self, training: Training, family: Family) -> Array:
        """Return how far the coefficients move with one standard error of an estimated shape."""
        bounds, step = get_family(self.family)._free_shape(), 0.005
        if bounds is not None and bounds[0] < family._shape < bounds[1]:
            shapes = family._shape + np.array([-step, step])
            below, above = (self._refit(training, family._with_shape(s)) for s in shapes)
            bend = 2 * self._fit_.objective - below.objective - above.objective
            if bend > 0:
                return (above.beta - below.beta) / (2 * np.sqrt(bend))
        return np.zeros(self._basis_.size)

    def _refit(self, training: Training, family: Family) -> PenalisedFit:
        design = self._basis_.design(training.recipe, training.rows.columns, len(training.rows))
        likelihood, fit = CopulaLikelihood.of(family, training.responses), self._fit_
        return fit_penalised(
            likelihood, design, training.weights, start=fit.beta, precision=fit.precision
        )

    def _design(self, rows: Array | slice = slice(None)) -> Array:
        training = self._training_
        columns = {name: values[rows] for name, values in training.rows.columns.items()}
        return self._basis_.design(training.recipe, columns, len(training.weights[rows]))

    def _eta(self, rows: Rows) -> Array:
        return self._basis_.apply(self._training_.recipe, rows, self._fit_.beta)

    def _fitted_eta(self, in_order: bool = True) -> Array:
        return self._eta_

    def _left_out_eta(self) -> Array:
        likelihood = CopulaLikelihood.of(self.family_, self._training_.responses)
        return leave_one_out(likelihood, self._design(), self._training_.weights, self._fit_)

    def _log_likelihood_under(self, family: Family) -> float:
        return self._refit(self._training_, family).log_likelihood

    def _sandwich(self, margins: str) -> Array:
        return sandwich(self._fit_, self._design(), self._training_.weights, self._scores(margins))

    def _root(self, margins: str) -> Array:
        return square_root(self._with_shape_error(self._sandwich(margins)))

    def _interval(
        self, rows: Rows, level: float, simultaneous: bool, margins: str
    ) -> tuple[Array, Array]:
        recipe, root = self._training_.recipe, self._root(margins)
        loadings = self._basis_.apply(recipe, rows, root)
        multiplier = ndtri(0.5 + level / 2)
        if simultaneous:
            seen = self._design() @ root
            thinned = [_thin(part) for part in (seen, loadings)]
            multiplier = band_multiplier(np.vstack(thinned), level)
        eta, half_width = self._eta(rows), multiplier * np.linalg.norm(loadings, axis=1)
        return eta - half_width, eta + half_width

    def _with_shape_error(self, covariance: Array) -> Array:
        return covariance + np.outer(self._shape_effect_, self._shape_effect_)

    def _for_coefficients(self, covariance: Array) -> Array:
        convert, size = self._basis_.to_coefficients, len(self._basis_.names)
        return convert @ self._with_shape_error(covariance)[:size, :size] @ convert.T

    def _coefficient_table(self, margins: str) -> tuple[pd.DataFrame, str]:
        """Return the table of coefficients, and the note that explains it."""
        self._training_.check_weights_are_counts()
        self._basis_.check_support(self._design(), self._training_.weights, "its p-value is")
        robust = np.sqrt(self._for_coefficients(self._sandwich(margins)).diagonal())
        table = pd.DataFrame({"Estimate": self.coef_})
        table["Std. error"] = np.sqrt(np.diag(self.covariance_))
        table["Robust error"], table["z value"] = robust, self.coef_ / robust
        table["p-value"] = 2 * ndtr(-table["z value"].abs())
        allowance = " and for estimated margins" if margins == "estimated" else ""
        return table, (
            "Coefficients are on the scale of eta. z and p use the robust error, which allows "
            f"for a wrong family{allowance}."
        )


def _thin(loadings: Array) -> Array:
    """Keep some rows, evenly spread and with both extremes, whatever their order."""
    if len(loadings) <= _BAND_ROWS:
        return loadings
    order = np.argsort(loadings.sum(axis=1))
    return loadings[order[np.linspace(0, len(order) - 1, _BAND_ROWS).astype(int)]]
