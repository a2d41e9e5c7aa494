"""The calibration function as a sum of penalised splines and parametric terms."""

from typing import Any

import numpy as np
import pandas as pd

from copulareg._curves.effects import effects, partial_effect
from copulareg._estimators.linear import LinearEstimator
from copulareg._estimators.parametric import ParametricCalibration
from copulareg._estimators.summaries import linear_summary
from copulareg._formula.dot import takes_smooth
from copulareg._formula.parse import parse
from copulareg._formula.terms import Terms, terms_for_columns
from copulareg._messages import quoted
from copulareg._reporting import Summary
from copulareg._tables.columns import conform
from copulareg._tables.frames import Frame, vector_frame


class AdditiveCopulaRegressor(LinearEstimator):
    """A conditional copula whose calibration function is a sum of smooth and linear terms.

    Each smooth is a cubic regression spline. Its smoothing is chosen by approximate
    restricted likelihood, and a smooth with no effect shrinks away.

    Parameters
    ----------
    formula : str, optional
        Such as ``"u1 + u2 ~ s(age) + s(bmi, k=6) + sex"``. ``s(x, by=g)`` lets a smooth differ
        with a factor or multiplies it by a number, ``s(hour, period=24)`` is cyclic, and
        ``te(lon, lat)`` is a smooth surface. With none, every column of `X` is a term, and a
        smooth if it has ten distinct numbers. The terms ``cluster(id)``, ``serial(t)``,
        ``strata(s)`` and ``weights(w)`` declare a design.
    family : str or Family, default "frank"
        A name, or an object from `copulareg.families`.
    missing : {"raise", "drop"}, default "raise"
        What to do with rows that have a missing value.
    kind : str, default "theta"
        The measure that `predict` gives by default, such as "tau".

    Attributes
    ----------
    coef_ : Series
        The coefficients of the parametric terms.
    covariance_ : DataFrame
        Their block of the inverse penalised information, or under a design of its sandwich.
    feature_importances_ : ndarray
        For each column of `X`, the standard deviation of the tau that it accounts for.
    edf_ : float
        The effective degrees of freedom of the whole model.
    breaks_, family_, log_likelihood_, n_obs_
        As in `ParametricCalibration`.

    Examples
    --------
    >>> from copulareg import AdditiveCopulaRegressor
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> df = make_acar_craiu_yao("M2", 1000, random_state=0)
    >>> model = AdditiveCopulaRegressor("u1 + u2 ~ s(x)").fit(df)
    >>> list(model.partial_effect("s(x)").columns)
    ['x', 'estimate', 'lower', 'upper']
    """

    def summary(self, *, margins: str = "estimated") -> Summary:
        """Return the coefficients, and each smooth's effective df and p-value.

        `margins` is as in `predict_interval`.
        """
        titles = "Additive conditional copula", "Parametric coefficients"
        return linear_summary(self._fitted(), margins, *titles)

    def partial_effect(
        self,
        term: str,
        values: Any = None,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        margins: str = "estimated",
    ) -> pd.DataFrame:
        """Return one term's contribution to eta, with intervals.

        A smooth's effect is centred on the training rows, and its interval includes the
        uncertainty of that centre. A parametric term's effect is measured from a value of
        zero, or from a factor's reference level.

        Parameters
        ----------
        term : str
            A term as `summary` names it, such as ``"s(age)"``, ``"s(age):sex[male]"`` or
            ``"sex"``. Apart from a by-variable it must have one covariate, or be a surface.
        values : array or data frame, optional
            Values of that covariate, or a frame of a surface's two. The default is a grid over
            the training range.
        level, simultaneous, margins
            As in `predict_interval`.

        Returns
        -------
        DataFrame
            The covariates, `estimate`, `lower` and `upper`.
        """
        fit = self._fitted()
        fit.check_interval_options(level, simultaneous, margins)
        if term not in (known := effects(fit.curve)):
            raise ValueError(f"term must be one of {quoted(known)}; got {term!r}.")
        if values is not None:
            names, types = known[term][0], fit.data.recipe.types
            given = vector_frame(values, names[0]) if len(names) == 1 else Frame(values, "values")
            values = {name: conform(name, given.column(name), types[name]) for name in names}
            if not np.isfinite([*values.values()]).all():
                raise ValueError("values must not be missing or infinite.")
        uncertainty = fit.curve_uncertainty(margins)
        return partial_effect(fit.curve, uncertainty, term, values, level, simultaneous)

    def _terms(self, frame: Frame) -> Terms:
        if self.formula is not None:
            return parse(self.formula, frame, smooth_dot=True)
        smooth = [name for name in frame.names if takes_smooth(frame, name)]
        return terms_for_columns(smooth, [name for name in frame.names if name not in smooth])


def estimator_for(formula: str, **options: Any) -> LinearEstimator:
    """Return the additive estimator if a formula has a smooth, and otherwise the parametric one."""
    kind = AdditiveCopulaRegressor if parse(formula).smooths else ParametricCalibration
    return kind(formula, **options)
