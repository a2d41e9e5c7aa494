"""The families that heavy ties or censoring cannot tell from the chosen one.

Tau and its changes then rest on the family. With cuts that move along a covariate, a constant
copula of one family is a changing copula of another.
"""

from typing import cast

import numpy as np
from sklearn.pipeline import Pipeline

from copulareg._analysis.models import Models
from copulareg._arrays import Array
from copulareg._estimators.wrappers import fit_of
from copulareg._findings import collected_findings
from copulareg._fits.fit import Fit
from copulareg._fits.linear import LinearCurve
from copulareg._fits.tau_adjustment import FamilyAverage, TauAdjustment, concordance_correction
from copulareg._formulas.rewrite import Term
from copulareg._rectangles import NARROW
from copulareg._selection.automatic import other_families, rough_likelihood
from copulareg.families import BB1, Family

# A family is plausible within this much log-likelihood of the best, which is a 95% likelihood
# region for two parameters of shape: one for each tail.
_PLAUSIBLE = 3.0
# A family's likelihood at the chosen curve is below its best, so the first sieve is wider.
_WORTH_FITTING = 6.0


def is_heavily_tied(fit: Fit) -> bool:
    low, high = fit.data.ends
    return bool(np.average(high - low, axis=0, weights=fit.data.weights).max() > NARROW)


def plausible_families(models: Models, model: Pipeline) -> list[Family]:
    """Return the other families that fit the same terms about as well; none without heavy ties."""
    fit = fit_of(model)
    if fit.tail or not is_heavily_tied(fit):
        return []
    tau, unit = fit.convert(fit.curve.fitted(), "tau"), fit.data.design_effect
    # BB1 lies between Clayton's family and Gumbel's, so those two speak for it.
    others = [
        f for f in other_families(fit) if f.name != fit.family.name and not isinstance(f, BB1)
    ]
    rough = np.array([rough_likelihood(fit, tau, family) for family in others])
    least = max(fit.log_likelihood, rough.max()) - _WORTH_FITTING * unit
    tried = [family for family, value in zip(others, rough, strict=True) if value > least]
    support = _support([fit, *(_fit(models, models.terms, family) for family in tried)])
    return [family for family, value in zip(tried, support[1:], strict=True) if value > -_PLAUSIBLE]


def tau_adjustment(models: Models, right: list[Term], rivals: list[Family]) -> TauAdjustment | None:
    """Return what frees the tau of a model from its family, as far as the data can."""
    fit = fit_of(models.fit(right))
    if fit.tail:
        return None
    if not is_heavily_tied(fit):
        return concordance_correction(cast(LinearCurve, fit.curve))
    fits = [fit, *(_fit(models, right, family) for family in rivals)]
    coefficients = np.column_stack([other.curve.parameters for other in fits])
    return FamilyAverage([other.family for other in fits], coefficients, _weights(fits))


def family_weights(models: Models, rivals: list[Family]) -> Array:
    """Return the Akaike weights of the chosen family and its rivals, for the whole formula."""
    return _weights([_fit(models, models.terms, family) for family in (models.family, *rivals)])


def _weights(fits: list[Fit]) -> Array:
    weights = np.exp(_support(fits))
    return weights / weights.sum()


def _fit(models: Models, right: list[Term], family: Family) -> Fit:
    # Findings about a rival's fit are not about the user's model.
    with collected_findings():
        return fit_of(models.fit(right, family))


def _support(fits: list[Fit]) -> Array:
    """Return each fit's Akaike log-weight, less the best; dependent rows count for less."""
    values = np.array([f.log_likelihood / f.data.design_effect - f.curve.edf for f in fits])
    return values - values.max()
