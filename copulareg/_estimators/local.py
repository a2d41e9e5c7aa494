"""The calibration function by local polynomial likelihood."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.utils.validation import check_is_fitted

from copulareg._common import Array, check_choice, counted, quoted, sorting_order, warn
from copulareg._estimators.bandwidths import as_bandwidth, read_bandwidths
from copulareg._estimators.base import CopulaEstimator, warn_unconverged
from copulareg._estimators.training import Training
from copulareg._formulas.frames import Frame
from copulareg._formulas.parse import Terms, terms_for_columns
from copulareg._formulas.rows import Rows, too_few_rows
from copulareg._kernels import KERNELS
from copulareg._report import Summary, describe_bandwidth, number
from copulareg._solvers.inference.local_intervals import Smoother
from copulareg._solvers.local.fit import LocalFit, fit_local
from copulareg._solvers.local.newton import Sample
from copulareg._solvers.local.predict import predict_local
from copulareg._solvers.local.problem import LocalProblem
from copulareg._solvers.local.windows import default_bandwidths, minimum_rows
from copulareg.families import Family
from copulareg.families._rows import CopulaLikelihood

# Widening a window is routine in the tails. Beyond this share of rows it is worth a warning.
_MOST_WIDENED = 0.1


class ConditionalCopulaRegressor(CopulaEstimator):
    """A conditional copula that varies smoothly with one covariate, by local likelihood.

    Beyond the training range, predictions hold the boundary value.

    Parameters
    ----------
    formula : str, optional
        One smooth, such as ``"u1 + u2 ~ s(x)"``, ``"u1 + u2 ~ s(log(x))"`` or, with the
        responses in `y`, ``"~ s(x)"``. With none, `X` must have one column.
    family : str or Family, default "frank"
        A name, or an object from `copulareg.families`.
    bandwidth : float, Timedelta, sequence of these, or "loo", default "loo"
        The half-width of the window, in the units of what ``s(...)`` holds; for the Gaussian
        kernel, its standard deviation. Of a sequence, the one with the best leave-one-out
        likelihood is used. "loo" chooses in that way from `bandwidth_grid`.
    degree : int, default 1
        The degree of the local polynomial, from 0 to 3.
    kernel : {"epanechnikov", "uniform", "biweight", "triweight", "gaussian"}
        The shape of the weights in a window.
    solver : {"auto", "fast", "exact"}, default "auto"
        "fast", which "auto" selects, takes time linear in the rows and checks its own
        accuracy. "exact" solves at every row, in quadratic time.
    missing : {"raise", "drop"}, default "raise"
        What to do with rows that have a missing value.

    Attributes
    ----------
    bandwidth_ : float or Timedelta
        The bandwidth in use.
    loo_log_likelihood_ : float
        The leave-one-out log-likelihood at that bandwidth, summed over the rows.
    bandwidth_scores_ : Series
        The same for every candidate, indexed by bandwidth. With many rows, the fast solver
        estimates those of clear losers from a share of the rows.
    n_widened_ : float
        The rows whose window was widened, to hold ``10 + 5 * degree`` rows and enough
        distinct values for the polynomial.
    edf_ : float
        The effective degrees of freedom: the sum of the rows' leverages.
    family_, log_likelihood_, n_obs_
        As in `ParametricCalibration`.

    Examples
    --------
    >>> from copulareg import ConditionalCopulaRegressor
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> df = make_acar_craiu_yao("M2", 5000, random_state=0)  # eta = 12 + 8 sin(0.4 x^2)
    >>> model = ConditionalCopulaRegressor("u1 + u2 ~ s(x)").fit(df)
    >>> model.predict({"x": [3.4, 4.4]}, kind="tau").round(1)
    array([0.4, 0.8])
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        family: str | Family = "frank",
        bandwidth: Any = "loo",
        degree: int = 1,
        kernel: str = "epanechnikov",
        solver: str = "auto",
        missing: str = "raise",
    ) -> None:
        self.formula = formula
        self.family = family
        self.bandwidth = bandwidth
        self.degree = degree
        self.kernel = kernel
        self.solver = solver
        self.missing = missing

    @property
    def bandwidth_scores_(self) -> pd.Series:
        check_is_fitted(self)
        candidates = as_bandwidth(self._fit_.candidates, self._is_timed(self._training_))
        index = pd.Index(candidates, name="bandwidth")
        return pd.Series(self._fit_.loo_scores, index, name="loo_log_likelihood", copy=True)

    def summary(self) -> Summary:
        """Return the settings, the fit, and Kendall's tau at quantiles of the covariate."""
        facts, training = self._facts(), self._training_
        count = len(self._fit_.candidates)
        chosen = f" (best of {count} by leave-one-out likelihood)" if count > 1 else ""
        if count > 1 and self._fit_.bandwidth == self._fit_.candidates[0]:
            chosen = chosen.replace(")", ", and the smallest)")
        facts["Leave-one-out"] = number(self.loo_log_likelihood_)
        facts["Smoother"] = f"degree {self._degree_}, {self._kernel_} kernel"
        facts["Bandwidth"] = describe_bandwidth(self.bandwidth_) + chosen
        if self.n_widened_:
            facts["Widened windows"] = f"{counted(self.n_widened_, 'row')}, for want of neighbours"
        order = np.argsort(self._x(), kind="stable")
        shares = np.cumsum(training.weights[order]) / training.weights.sum()
        rows = order[shares.searchsorted([0.05, 0.25, 0.5, 0.75, 0.95])]
        points = training.restored(training.recipe.terms.covariates, rows)
        points.index = pd.Index(["5%", "25%", "50%", "75%", "95%"])
        tau = self.predict_interval(points, kind="tau").rename(columns={"estimate": "tau"})
        theta = pd.Series(self.predict(points), points.index, name="theta")
        table = pd.concat([points, theta, tau], axis=1)
        note = "The limits are 95% pointwise intervals for tau, allowing for estimated margins."
        tables = {"Dependence at quantiles of the covariate": table}
        return Summary("Conditional copula by local likelihood", facts, tables, [note])

    def _check_parameters(self) -> None:
        check_choice("degree", self.degree, (0, 1, 2, 3))
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("solver", self.solver, ("auto", "fast", "exact"))

    def _default_terms(self, frame: Frame) -> Terms:
        if len(frame.names) > 1:
            raise ValueError(
                f"ConditionalCopulaRegressor smooths over one covariate, but X has the columns "
                f"{quoted(frame.names, 8)}. Name one in a formula such as 'u1 + u2 ~ s(x)', or "
                "use AdditiveCopulaRegressor for several."
            )
        return terms_for_columns(frame.names, [])

    def _check_terms(self, terms: Terms) -> None:
        if not terms.smooths:
            raise ValueError(
                f"ConditionalCopulaRegressor needs a smooth, as in 'u1 + u2 ~ s(x)', but "
                f"{terms.text!r} has none. ParametricCalibration fits that formula."
            )
        smooth = terms.smooths[0]
        if len(terms.smooths) > 1 or len(terms.linear) > 1 or smooth.k or smooth.period:
            raise ValueError(
                f"ConditionalCopulaRegressor fits a single s(x) with no options or other terms, "
                f"not {terms.text!r}. AdditiveCopulaRegressor fits that formula."
            )

    def _solver(self, training: Training) -> Callable[[Family, Any], LocalFit]:
        self._degree_, self._kernel_ = int(self.degree), self.kernel
        expression = training.recipe.terms.smooths[0].x
        x = training.covariate(expression)
        if len(x) < self.degree + 4:
            subject = f"a local fit of degree {self.degree}"
            raise ValueError(too_few_rows(training.rows, self.degree + 4, subject))
        self._order_ = sorting_order(x)
        x, weights = x[self._order_], self._sorted_weights(training)
        distinct = 1 + np.count_nonzero(x[1:] != x[:-1])
        if distinct <= max(self.degree, 1):
            raise ValueError(
                f"{expression.label!r} takes only {counted(distinct, 'distinct value')}, too few "
                f"for a local polynomial of degree {self.degree}. Lower the degree, or use "
                "ParametricCalibration."
            )
        bandwidths = read_bandwidths(self.bandwidth, expression.label, self._is_timed(training))
        if bandwidths is None:
            bandwidths = default_bandwidths(x, weights, 12)

        def solve(family: Family, earlier: LocalFit | None) -> LocalFit:
            candidates = bandwidths if earlier is None else np.array([earlier.bandwidth])
            problem = self._problem(training, family, x)
            return fit_local(problem, candidates, exact=self.solver == "exact")

        return solve

    def _adopt(self, training: Training, family: Family, solution: LocalFit) -> None:
        self._fit_ = solution
        x = training.covariate(training.recipe.terms.smooths[0].x)
        self._range_ = float(x[self._order_[0]]), float(x[self._order_[-1]])
        self.bandwidth_ = as_bandwidth(solution.bandwidth, self._is_timed(training))
        self.log_likelihood_, self.edf_ = solution.log_likelihood, solution.edf
        chosen = solution.candidates.searchsorted(solution.bandwidth)
        self.loo_log_likelihood_ = float(solution.loo_scores[chosen])
        self.n_widened_ = solution.n_widened
        warn_unconverged(solution.n_failed, "local fit")
        if (share := solution.n_widened / training.weights.sum()) > _MOST_WIDENED:
            warn(
                f"At bandwidth {describe_bandwidth(self.bandwidth_)}, the windows of {share:.0%} "
                f"of the rows were widened, to hold {minimum_rows(self.degree)} rows and enough "
                "distinct values. Use a larger bandwidth or a lower degree, or s(log(x)) or "
                "s(ecdf(x)) if the covariate is skewed."
            )

    def _problem(self, training: Training, family: Family, x: Array | None = None) -> LocalProblem:
        """Set up the local problem; `x` is the sorted covariate, if it is at hand."""
        x = self._x()[self._order_] if x is None else x
        likelihood = CopulaLikelihood.of(family, training.responses).take(self._order_)
        sample = Sample(x, self._sorted_weights(training), likelihood)
        return LocalProblem(sample, KERNELS[self._kernel_], self._degree_)

    def _sorted_weights(self, training: Training) -> Array:
        return training.weights[self._order_] if training.is_weighted else training.weights

    def _is_timed(self, training: Training) -> bool:
        return training.recipe.type_of(training.recipe.terms.smooths[0].x).kind != "number"

    def _x(self, rows: Rows | None = None) -> Array:
        """Return the smooth's covariate at the training rows, or at others held in range."""
        recipe = self._training_.recipe
        expression = recipe.terms.smooths[0].x
        if rows is None:
            return self._training_.covariate(expression)
        return np.clip(recipe.vector(expression, rows.columns, "the covariate"), *self._range_)

    def _eta(self, rows: Rows) -> Array:
        if not len(rows):
            return np.empty(0)
        eta, n_failed = predict_local(
            self._fit_, self._x(rows), lambda: self._problem(self._training_, self.family_)
        )
        warn_unconverged(n_failed, "local fit")
        return eta

    def _unsorted(self, values: Array) -> Array:
        out = np.empty(len(values))
        out[self._order_] = values
        return out

    def _fitted_eta(self, in_order: bool = True) -> Array:
        return self._unsorted(self._fit_.eta) if in_order else self._fit_.eta

    def _left_out_eta(self) -> Array:
        return self._unsorted(self._fit_.loo_eta)

    def _left_out_log_likelihood(self) -> float:
        return self.loo_log_likelihood_

    def _log_likelihood_under(self, family: Family) -> float:
        fit, problem = self._fit_, self._problem(self._training_, family)
        return fit_local(
            problem, np.array([fit.bandwidth]), fit.is_exact and not fit.curve
        ).log_likelihood

    def _interval(
        self, rows: Rows, level: float, simultaneous: bool, margins: str
    ) -> tuple[Array, Array]:
        order = self._order_
        scores = self._scores(margins, rows=order)
        settings = KERNELS[self._kernel_], self._degree_, self._fit_.bandwidth, self.edf_
        smoother = Smoother(self._x()[order], self._training_.weights[order], scores, *settings)
        centre, error = smoother.estimate(self._x(rows))
        multiplier = smoother.critical_value(level) if simultaneous else ndtri(0.5 + level / 2)
        backward = self.family_._link.domain.steady.backward
        return backward(centre - multiplier * error), backward(centre + multiplier * error)
