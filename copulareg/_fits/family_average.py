"""The correction of Kendall's tau for a family that was chosen from heavily tied responses.

Ties and censoring hide the order that would tell the families apart, and each family extends what
is seen to another tau. So the family is a parameter, whose posterior is Akaike's weights.
"""

from typing import cast

import numpy as np
from scipy.special import softmax

from copulareg._arrays import weighted_gram
from copulareg._curves.linear import LinearCurve, linear_solver
from copulareg._findings import collected_findings
from copulareg._fits.measures import tau_from_eta
from copulareg._fits.rivals import rivals_of, rough_likelihood
from copulareg._inference.uncertainty import Influence
from copulareg.families import BB1

# A family is fitted if its rough log-likelihood is within this of the best. Its own fit gains
# little more, so any other would get a weight under 1%.
_WORTH_FITTING = 6.0


def family_average(curve: LinearCurve) -> Influence:
    """Return the error of gamma, the correction X gamma to the chosen family's z = atanh(tau).

    Family k has the weight w_k, and its fitted z exceeds the chosen one's by X d_k in least
    squares. Then gamma has the mean sum_k w_k d_k, and the covariance of the d_k.
    """
    data, matrix, curves = curve.data, curve.matrix(), [curve, *_rival_curves(curve)]
    support = np.array([c.solution.log_likelihood / data.design_effect - c.edf for c in curves])
    z = np.column_stack([np.arctanh(tau_from_eta(c.family, c.fitted())) for c in curves])
    moments = (matrix.T * data.weights) @ (z - z[:, :1])
    differences = np.linalg.lstsq(weighted_gram(matrix, data.weights), moments, rcond=1e-8)[0]
    weights = softmax(support)
    mean = differences @ weights
    covariance = weighted_gram(differences.T - mean, weights)
    return Influence(np.empty((len(mean), 0)), [], mean, covariance)


def _rival_curves(curve: LinearCurve) -> list[LinearCurve]:
    """Fit the families that look promising beside a fitted one.

    In a joint fit each family has margins of its own, so the rest are tried beside each of those.
    """
    data, tau = curve.data, tau_from_eta(curve.family, curve.fitted())
    # BB1 lies between Clayton's family and Gumbel's, so those two speak for it.
    rivals = rivals_of(curve.family, data, tau, curve.solution.log_likelihood)
    left, curves = [family for family in rivals if not isinstance(family, BB1)], [curve]
    for pilot in curves if data.coupling else [curve]:
        tau = tau_from_eta(pilot.family, pilot.fitted())
        rough = {family: rough_likelihood(pilot.data, tau, family) for family in left}
        best = max([*(c.solution.log_likelihood for c in curves), *rough.values()])
        promising = [f for f in left if rough[f] > best - _WORTH_FITTING * data.design_effect]
        left = [family for family in left if family not in promising]
        # Findings about a rival's fit are not about the user's model.
        with collected_findings():
            solve = linear_solver(pilot.data)
            curves += [cast(LinearCurve, solve(family, False)) for family in promising]
    return curves[1:]
