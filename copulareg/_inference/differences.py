"""The difference of two estimands, with an interval that inverts the test of their equality."""

from dataclasses import replace

import numpy as np

from copulareg._arrays import Array
from copulareg._inference.estimands import Estimand

# The direction of a limit is found in this many steps. Each more than halves its error.
_STEPS = 6


def difference(first: Estimand, second: Estimand) -> Estimand:
    """Return T(b) - T(a), for the centres a and b of two estimands with one transform T.

    The statistic is Wald's for b - a, on the scale where that is nearly normal. A limit at c
    deviations is the extreme of T(b) - T(a) over the ellipse of radius c about (a, b), as in a
    profile likelihood. So the interval holds zero just when the test does not reject. The delta
    method would not do: it gives a large estimate of tau too small an error.
    """
    transform, centres = first.transform, np.array([first.centre, second.centre])
    gradients = np.array([first.gradient, second.gradient])
    covariance = np.einsum("imp,jmp->ijm", gradients @ first.covariance, gradients)
    linear = replace(
        first,
        estimate=second.estimate - first.estimate,
        centre=second.centre - first.centre,
        gradient=second.gradient - first.gradient,
    )
    deviation, sign = np.maximum(linear.deviation, 1e-300), np.sign(first.slope(np.ones(1)))

    def extreme(value: Array) -> Array:
        radius, slopes, found = (value - linear.centre) / deviation, np.ones(centres.shape), []
        for step in range(_STEPS):
            normal = slopes * [[-1], [1]]
            towards = np.einsum("ijm,jm->im", covariance, normal)
            length = np.sqrt(np.maximum((towards * normal).sum(axis=0), 1e-300))
            points = centres + radius * towards / length
            found.append(transform(points[1]) - transform(points[0]))
            there = np.abs([transform(point + 1e-4) - transform(point - 1e-4) for point in points])
            there = there / np.maximum(there.mean(axis=0), 1e-300)
            slopes = (slopes + there) / 2 if step else there
        return np.where(sign * radius > 0, np.max(found, axis=0), np.min(found, axis=0))

    return replace(linear, transform=extreme)
