"""What the parametric and the additive estimator share: coefficients."""

import pandas as pd

from copulareg._data.observations import Observations
from copulareg._estimators.copula import CopulaEstimator
from copulareg._fits.curve import Solver
from copulareg._fits.linear import linear_solver
from copulareg.families import Family


class LinearEstimator(CopulaEstimator):
    """An estimator whose curve is a model matrix times coefficients."""

    def __init__(
        self, formula: str | None = None, *, family: str | Family = "frank", missing: str = "raise"
    ) -> None:
        self.formula = formula
        self.family = family
        self.missing = missing

    @property
    def coef_(self) -> pd.Series:
        """The parametric coefficients on the scale of eta, intercept included."""
        return self._fitted().curve.coefficients()

    @property
    def covariance_(self) -> pd.DataFrame:
        """The covariance of `coef_` for known margins: from the information, or by the design."""
        return self._fitted().curve.coefficient_covariance()

    def _solver(self, data: Observations) -> Solver:
        return linear_solver(data)
