"""The estimating equation of a family's shape, such as Student's degrees of freedom."""

from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array
from copulareg._curves.curve import Curve
from copulareg._data.observations import Observations
from copulareg._design.sums import ScoreBlock
from copulareg._inference.uncertainty import Influence
from copulareg._likelihood import sweep
from copulareg.families import Family
from copulareg.families._fitting import domain_of, shape_and_range, with_shape

# The step of the differences in the shape, as a share of its range.
_STEP = 0.05


class ShapeEquation(NamedTuple):
    """The `influence` on the shape, and the `effect` of the shape on the curve's parameters."""

    influence: Influence
    effect: Array

    def after(self, curve: Influence) -> Influence:
        """Return the influence on the curve's parameters and then the shape."""
        matrix = np.eye(len(self.effect) + 1)
        matrix[:-1, -1] = self.effect
        return Influence.stacked([curve, self.influence]).mapped(matrix)


def shape_equation(
    data: Observations, family: Family, curve: Curve, on_curve: Influence
) -> ShapeEquation:
    """Return the equation of the shape v, from its profile likelihood.

    The shape moves the curve's parameters by a = B sum_i w_i L_i ds_i/dv, for the loadings L of
    `on_curve`, and so moves row i's phi by some d_i. The profile has the score dl_i/dv + d_i s_i,
    and the information H = -sum_i w_i (d^2 l_i/dv^2 + d_i ds_i/dv). The scores are rescaled to that
    variance, as a few extreme rows decide theirs. A shape that is even over its range has the
    variance range^2 / 12, which is the prior.
    """
    (shape, low, high), weights, eta = shape_and_range(family), data.weights, curve.fitted()
    step = _STEP * (high - low)
    # Next to a bound, the derivatives are those of a few extreme rows.
    middle = np.clip(shape, low + 2 * step, high - 2 * step)
    families = (with_shape(family, middle + k * step) for k in (-1, 0, 1))
    below, at, above = (np.array(sweep(data.likelihood(f), eta)[:2]) for f in families)
    rate = domain_of(family).phi_and_rate(eta)[1]
    dl_dv, ds_dv = (above[0] - below[0]) / (2 * step), (above[1] - below[1]) / (2 * step * rate)
    effect = on_curve.bread @ on_curve.scores[0].weighted_loadings(weights * ds_dv)
    moves = curve.moves(effect)
    curvature = (above[0] - 2 * at[0] + below[0]) / step**2 + moves * ds_dv
    information = max(-weights @ curvature, 0)
    psi = dl_dv + moves * at[1] / rate
    psi -= np.average(psi, weights=weights)
    psi *= np.sqrt(information / max(weights @ psi**2, 1e-300))
    prior = 12 / (high - low) ** 2 * data.design_effect
    bread = np.full((1, 1), 1 / (information + prior))
    added = data.design_effect * prior * bread**2
    influence = Influence.of(bread, [ScoreBlock.of_vector(psi)], added_covariance=added)
    return ShapeEquation(influence, effect)
