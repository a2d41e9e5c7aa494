"""Taylor series, for where closed forms cancel."""

from itertools import accumulate
from math import comb

import numpy as np

from copulareg._arrays import Array


def powers(base: Array, count: int) -> list[Array]:
    """Return the powers 1 to `count` by multiplying, which is many times faster than `**`."""
    return list(accumulate([base] * count, np.multiply))


def cumulants(moments: list[Array]) -> list[Array]:
    """Turn the first raw moments into cumulants: the Taylor coefficients of a logarithm."""
    result: list[Array] = []
    for n, moment in enumerate(moments):
        result.append(moment - sum(comb(n, k) * result[k] * moments[n - 1 - k] for k in range(n)))
    return result
