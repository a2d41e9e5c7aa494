"""The calibration function by local polynomial likelihood."""

from typing import Any

import pandas as pd

from copulareg._arguments import check_choice
from copulareg._curves.curve import Solver
from copulareg._curves.kernels import KERNELS
from copulareg._curves.local import LocalModel, local_solver
from copulareg._data.observations import Observations
from copulareg._estimators.bandwidths import read_bandwidths
from copulareg._estimators.copula import CopulaEstimator
from copulareg._estimators.summaries import local_summary
from copulareg._formula.parse import parse
from copulareg._formula.terms import Smooth, Terms, terms_for_columns
from copulareg._messages import quoted
from copulareg._reporting import Summary
from copulareg._tables.columns import as_bandwidth
from copulareg._tables.frames import Frame
from copulareg.families import Family


class ConditionalCopulaRegressor(CopulaEstimator):
    """A conditional copula that varies smoothly with one covariate, by local likelihood.

    Beyond the training range, predictions hold the boundary value.

    Parameters
    ----------
    formula : str, optional
        One smooth, such as ``"u1 + u2 ~ s(x)"``, ``"u1 + u2 ~ s(log(x))"`` or, with the
        responses in `y`, ``"~ s(x)"``. With none, `X` must have one column. The terms
        ``cluster(id)``, ``serial(t)``, ``strata(s)`` and ``weights(w)`` declare a design.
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
    kind : str, default "theta"
        The measure that `predict` gives by default, such as "tau".

    Attributes
    ----------
    bandwidth_ : float or Timedelta
        The bandwidth in use.
    loo_log_likelihood_ : float
        The leave-one-out log-likelihood at that bandwidth, summed over the rows. Under a
        design, whole clusters or stretches of time are left out.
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
        kind: str = "theta",
    ) -> None:
        self.formula = formula
        self.family = family
        self.bandwidth = bandwidth
        self.degree = degree
        self.kernel = kernel
        self.solver = solver
        self.missing = missing
        self.kind = kind

    @property
    def bandwidth_scores_(self) -> pd.Series:
        curve = self._fitted().curve
        candidates = as_bandwidth(curve.solution.candidates, curve.model.is_timed)
        index = pd.Index(candidates, name="bandwidth")
        return pd.Series(curve.solution.loo_scores, index, name="loo_log_likelihood", copy=True)

    def summary(self) -> Summary:
        """Return the settings, the fit, and Kendall's tau at quantiles of the covariate."""
        return local_summary(self._fitted())

    def _terms(self, frame: Frame) -> Terms:
        if self.formula is None and len(frame.names) > 1:
            raise ValueError(
                f"ConditionalCopulaRegressor smooths over one covariate, but X has the columns "
                f"{quoted(frame.names, 8)}. Name one in a formula such as 'u1 + u2 ~ s(x)', or "
                "use AdditiveCopulaRegressor for several."
            )
        terms = (
            terms_for_columns(frame.names, [])
            if self.formula is None
            else parse(self.formula, frame, smooth_dot=True)
        )
        if not terms.smooths:
            raise ValueError(
                f"ConditionalCopulaRegressor needs a smooth, as in 'u1 + u2 ~ s(x)', but "
                f"{terms} has none. ParametricCalibration fits that formula."
            )
        smooth = terms.smooths[0]
        if len(terms.smooths) > 1 or len(terms.linear) > 1 or smooth != Smooth(smooth.x):
            raise ValueError(
                f"ConditionalCopulaRegressor fits a single s(x) with no options or other terms, "
                f"not {terms}. AdditiveCopulaRegressor fits that formula."
            )
        return terms

    def _solver(self, data: Observations) -> Solver:
        check_choice("degree", self.degree, (0, 1, 2, 3))
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("solver", self.solver, ("auto", "fast", "exact"))
        model = LocalModel.of(data, self.kernel, int(self.degree))
        bandwidths = read_bandwidths(self.bandwidth, model.label, model.is_timed)
        return local_solver(model, bandwidths, exact=self.solver == "exact")

    def _attributes(self, fit: Any) -> dict[str, Any]:
        solution = fit.curve.solution
        added = {
            "loo_log_likelihood_": solution.loo_log_likelihood,
            "n_widened_": solution.n_widened,
        }
        return super()._attributes(fit) | added | {"bandwidth_": fit.curve.bandwidth}
