"""What the parametric and the additive estimator share: coefficients."""

import pandas as pd

from copulareg._arguments import check_choice, check_flag
from copulareg._arrays import Array
from copulareg._curves.breaks import break_solver
from copulareg._curves.curve import Solver
from copulareg._curves.linear import linear_solver
from copulareg._data.observations import Observations
from copulareg._estimators.copula import CopulaEstimator
from copulareg._fits.breaks import break_table
from copulareg._fits.coefficients import coefficient_covariance
from copulareg._fits.fit import MARGINS
from copulareg._fits.importances import importances
from copulareg.families import Family


class LinearEstimator(CopulaEstimator):
    """An estimator whose curve is a model matrix times coefficients."""

    def __init__(
        self,
        formula: str | None = None,
        *,
        family: str | Family = "frank",
        missing: str = "raise",
        kind: str = "theta",
    ) -> None:
        self.formula = formula
        self.family = family
        self.missing = missing
        self.kind = kind

    @property
    def coef_(self) -> pd.Series:
        """The parametric coefficients on the scale of eta, intercept included."""
        return self._fitted().curve.coefficients()

    @property
    def breaks_(self) -> pd.DataFrame:
        """For each break of a step(x), the first x after it and its 95% limits."""
        return break_table(self._fitted().curve)

    @property
    def feature_importances_(self) -> Array:
        """For each column of X, the standard deviation of the tau that it accounts for."""
        fit = self._fitted()
        return importances(fit, fit.data.layout.names)

    @property
    def covariance_(self) -> pd.DataFrame:
        """That of `covariance(robust=False)`. On real data it is too small: use `covariance()`."""
        return self.covariance(robust=False)

    def covariance(self, *, robust: bool = True, margins: str = "estimated") -> pd.DataFrame:
        """Return the covariance of `coef_`.

        Parameters
        ----------
        robust : bool, default True
            True gives the matrix behind the robust errors of `summary`, which allows for a wrong
            family, the smoothing and the design. False takes the margins as known, and without a
            design the family as right.
        margins : {"estimated", "known"}, default "estimated"
            As in `predict_interval`, for the robust matrix.
        """
        fit = self._fitted()
        check_flag("robust", robust)
        check_choice("margins", margins, MARGINS)
        if robust:
            fit.check_independence()
        return coefficient_covariance(fit, margins if robust else None)

    def _solver(self, data: Observations) -> Solver:
        return break_solver(data) if data.terms.steps else linear_solver(data)
