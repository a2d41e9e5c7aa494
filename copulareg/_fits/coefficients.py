"""The coefficients of a parametric or additive fit, in the covariates' units, with their errors."""

from typing import cast

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._curves.linear import LinearCurve
from copulareg._fits.fit import Fit
from copulareg._fits.shapes import shape_equation
from copulareg._inference.estimands import Estimand


def coefficient_estimand(fit: Fit, margins: str) -> Estimand:
    curve = cast(LinearCurve, fit.curve)
    values = curve.coefficients().to_numpy()
    return Estimand.of(values, curve.coefficient_gradient(), fit.curve_uncertainty(margins))


def coefficient_covariance(fit: Fit, margins: str | None) -> pd.DataFrame:
    """Return the robust mean squared error. With no `margins`, trust those and the family."""
    curve = cast(LinearCurve, fit.curve)

    def robust() -> Array:
        return fit.curve_uncertainty(margins or "known").mean_squared_error

    def from_information() -> Array:
        inverse = curve.solution.inverse
        if not fit.has_uncertain_shape:
            return inverse
        shape = shape_equation(fit.data, fit.family, curve, curve.influence("known"))
        return inverse + np.outer(shape.effect, shape.effect) * shape.influence.bread.item()

    matrix = robust() if margins else fit.data.design.plain_covariance(from_information, robust)
    gradient, names = curve.coefficient_gradient(), curve.basis.names
    return pd.DataFrame(gradient @ matrix @ gradient.T, names, names)
