"""The calibration function as a linear model, or any other parametric form."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from copulareg._curves.curve import Solver
from copulareg._curves.nonlinear import nonlinear_solver
from copulareg._data.observations import Observations
from copulareg._estimators.linear import LinearEstimator
from copulareg._estimators.summaries import linear_summary
from copulareg._formula.forms import parse_form
from copulareg._formula.parse import parse
from copulareg._formula.terms import Terms, terms_for_columns
from copulareg._reporting import Summary
from copulareg._tables.frames import Frame
from copulareg.families import Family


class ParametricCalibration(LinearEstimator):
    """A conditional copula whose calibration function is a linear model, or any given form.

    Parameters
    ----------
    formula : str, optional
        Such as ``"u1 + u2 ~ 1"``, ``"u1 + u2 ~ poly(x, 2) + sex"`` or, with the responses in
        `y`, ``"~ x"``. With none, eta is linear in every column of `X`. The terms
        ``cluster(id)``, ``serial(t)``, ``strata(s)`` and ``weights(w)`` declare a design.
    family : str or Family, default "frank"
        A name, or an object from `copulareg.families`.
    missing : {"raise", "drop"}, default "raise"
        What to do with rows that have a missing value.
    kind : str, default "theta"
        The measure that `predict` gives by default, such as "tau".
    start : dict or Series, optional
        Starting values of parameters, by name. The right side is then arithmetic for eta, as in
        ``"u1 + u2 ~ a + b * exp(c * x)"``, and the fit climbs to the nearest maximum.

    Attributes
    ----------
    family_ : Family
        The family, with any estimated degrees of freedom.
    coef_ : Series
        The maximum-likelihood coefficients on the scale of eta, intercept included, or else
        the parameters in `start`.
    breaks_ : DataFrame
        For each break of a term ``step(x)``, the first x after it as `estimate`, and the `lower`
        and `upper` limits of its 95% interval.
    covariance_ : DataFrame
        The inverse information, or under a design its sandwich. `covariance()` also allows for
        estimated margins and a wrong family.
    log_likelihood_ : float
        The sum over the rows.
    feature_importances_ : ndarray
        For each column of `X`, the standard deviation of the tau that it accounts for.
    edf_ : float
        The number of estimated parameters.
    n_obs_ : int or float
        The number of rows used, or their total weight.

    Examples
    --------
    >>> from copulareg import ParametricCalibration
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> df = make_acar_craiu_yao("M1", 5000, random_state=0)  # eta = 25 - 4.2 x
    >>> ParametricCalibration("u1 + u2 ~ x").fit(df).coef_.round(1).to_dict()
    {'Intercept': 24.1, 'x': -4.0}
    >>> start = {"a": 10, "b": 5, "c": 0.35}
    >>> wave = ParametricCalibration("u1 + u2 ~ a + b * sin(c * x**2)", start=start)
    >>> round(float(wave.fit(make_acar_craiu_yao("M2", 5000, random_state=0)).coef_["c"]), 2)
    0.4
    """

    _smooths_dot = False

    def __init__(
        self,
        formula: str | None = None,
        *,
        family: str | Family = "frank",
        missing: str = "raise",
        kind: str = "theta",
        start: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(formula, family=family, missing=missing, kind=kind)
        self.start = start

    def summary(self, *, margins: str = "estimated") -> Summary:
        """Return the table of coefficients; `margins` is as in `predict_interval`."""
        titles = "Parametric conditional copula", "Coefficients"
        return linear_summary(self._fitted(), margins, *titles)

    def _solver(self, data: Observations) -> Solver:
        start = self._start()
        return super()._solver(data) if start is None else nonlinear_solver(data, start)

    def _start(self) -> Any:
        """Another fit's `coef_` will do for a dictionary."""
        return self.start.to_dict() if isinstance(self.start, pd.Series) else self.start

    def _terms(self, frame: Frame) -> Terms:
        if self.start is not None:
            return parse_form(self.formula, self._start(), frame)
        terms = (
            terms_for_columns([], frame.names)
            if self.formula is None
            else parse(self.formula, frame)
        )
        if terms.smooths:
            raise ValueError(
                f"ParametricCalibration cannot fit the smooth {terms.smooths[0].label}. Use "
                "ConditionalCopulaRegressor for one smooth alone, or AdditiveCopulaRegressor for "
                "a smooth with other terms."
            )
        return terms
