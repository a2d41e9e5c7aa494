"""The curve of a form that is not linear in its parameters. Its tangent serves for inference."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from sklearn.exceptions import ConvergenceWarning

from copulareg._arrays import Array
from copulareg._curves.curve import Solver
from copulareg._curves.leave_one_out import step_away, worst_rows
from copulareg._curves.linear import LinearCurve
from copulareg._curves.nonlinear_solver import expansion, fit_nonlinear, identified
from copulareg._curves.penalised import PenalisedFit
from copulareg._data.observations import Observations
from copulareg._findings import Finding, report
from copulareg._formula.forms import BoundForm, Tangent, learn_form
from copulareg._formula.rows import Rows, too_few_rows
from copulareg._likelihood import Likelihood, sweep
from copulareg._matrices import penalised_inverse
from copulareg._messages import counted, quoted
from copulareg.families import Family
from copulareg.families._fitting import domain_of


@dataclass(frozen=True)
class NonlinearCurve(LinearCurve):
    """The coefficients of `solution` are moves along the tangent, so they are zero at the fit."""

    basis: Tangent

    def at(self, rows: Rows) -> Array:
        eta = self.form(rows)(self._values)
        if bad := np.count_nonzero(~np.isfinite(eta)):
            raise ValueError(
                f"The form {self.data.terms} is infinite or undefined in {counted(bad, 'row')}. "
                "Check for values outside a function's domain."
            )
        return eta

    def form(self, rows: Rows) -> BoundForm:
        return BoundForm(self.data.recipe, rows.columns, len(rows))

    def refitter(self) -> Callable[[Family], PenalisedFit]:
        data, form, tangent = self.data, self.form(self.data.rows), self.basis

        def refit(family: Family) -> PenalisedFit:
            likelihood = data.likelihood(family)
            values = fit_nonlinear(likelihood, form, data.weights, tangent.values)[0]
            beta = np.linalg.lstsq(tangent.rotation, values - tangent.values, rcond=None)[0]
            value = float(data.weights @ likelihood.value(form(values)))
            return replace(self.solution, beta=beta, log_likelihood=value)

        return refit

    def coefficients(self) -> pd.Series:
        return pd.Series(self._values, self.basis.names)

    def coefficient_gradient(self) -> Array:
        """A parameter that is not identified has no variance to give."""
        form = self.form(self.data.rows)
        is_loose = identified(form.jacobian(self.basis.values), self.data.weights, form.noise)[1]
        return np.where(is_loose[:, None], np.nan, super().coefficient_gradient())

    def nearest(self, rows: Rows, eta: Array) -> tuple[Tangent, Array]:
        """Return the tangent where the form comes closest to another eta, and its eta there."""
        form, tangent = self.form(rows), self.basis

        def values(move: Array) -> Array:
            return tangent.values + tangent.rotation @ move

        closest = least_squares(
            lambda move: np.nan_to_num(form(values(move)) - eta, nan=1e6, posinf=1e6, neginf=-1e6),
            np.zeros(tangent.size),
            lambda move: form.jacobian(values(move)) @ tangent.rotation,
            gtol=1e-12,
        )
        return replace(tangent, values=values(closest.x)), form(values(closest.x))

    @property
    def _values(self) -> Array:
        return self.basis.values + self.basis.rotation @ self.parameters

    def _without_each_row(self, likelihood: Likelihood) -> Array:
        matrix, eta = self.matrix(), self.fitted()
        variance = np.einsum("ij,ij->i", matrix @ self.solution.inverse, matrix)
        weights, form = self.data.weights, self.form(self.data.rows)
        removed_variance, at_fit = np.minimum(weights, 1) * variance, sweep(likelihood, eta)
        moved, _, error = step_away(likelihood, eta, at_fit, removed_variance, np.zeros(len(eta)))
        for row in worst_rows(error):
            rest = weights.copy()
            rest[row] -= min(rest[row], 1)
            moved[row] = form(fit_nonlinear(likelihood, form, rest, self.basis.values)[0])[row]
        return likelihood.domain.clip(moved)


def nonlinear_solver(data: Observations, start: Mapping[str, float]) -> Solver:
    """Return a function that fits the form in any family, from the same start."""
    names, first, weights = list(start), np.array([*start.values()], float), data.weights
    if len(weights) < len(names) + 2:
        raise ValueError(too_few_rows(data.rows, len(names) + 2, f"the form {data.terms}"))
    form = learn_form(data.recipe, data.rows, first)

    def solve(family: Family, shape_is_estimated: bool) -> NonlinearCurve:
        _check_start(form(first), family)
        likelihood = data.likelihood(family)
        values, converged = fit_nonlinear(likelihood, form, weights, first)
        rotation, is_loose = identified(jacobian := form.jacobian(values), weights, form.noise)
        if not rotation.size:
            raise ValueError(f"At start, no parameter moves {data.terms}. Try other values.")
        if not converged:
            message = (
                "The likelihood did not converge, so the results may be wrong. A parameter may be "
                "running off to infinity. Try another start, or a simpler form."
            )
            report(Finding("unconverged", (), message, category=ConvergenceWarning))
        if loose := np.array(names)[is_loose].tolist():
            message = (
                f"The parameters {quoted(loose)} are not identified: other "
                "values give the same curve, so they have no standard errors. Fix or remove one, "
                "or try a start at which each has an effect."
            )
            report(Finding("unidentified", (), message, {"parameters": loose}))
        value, _, information = expansion(likelihood, form(values), jacobian @ rotation, weights)
        zeros = np.zeros(len(information))
        solution = PenalisedFit(zeros, zeros, penalised_inverse(information, zeros), value)
        labels = [data.terms.right_side] * len(zeros)
        tangent = Tangent(names, labels, np.zeros(len(names)), rotation, [], values)
        return NonlinearCurve(data, family, tangent, solution, shape_is_estimated)

    return solve


def _check_start(eta: Array, family: Family) -> None:
    if bad := np.count_nonzero(~np.isfinite(eta)):
        raise ValueError(
            f"At start, the form is infinite or undefined in {counted(bad, 'row')}. Choose other "
            "values, and check for a division by zero or the logarithm of a negative number."
        )
    domain = domain_of(family)
    if eta.min() < domain.lower or eta.max() > domain.upper:
        raise ValueError(
            f"At start, eta runs from {eta.min():.4g} to {eta.max():.4g}, outside the range of the "
            f"{family.name} family: {domain.lower:.3g} to {domain.upper:.3g}. The form gives eta, "
            "which the link turns into theta. Choose other values."
        )
