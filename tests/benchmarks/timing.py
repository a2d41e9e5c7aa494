"""The jobs that are timed, and the ways to time them."""

import multiprocessing
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from copulareg import ConditionalCopulaRegressor, ParametricCalibration, glrt_test
from tests.studies.designs import PAPER_GRID


def seconds(function, repeats=5):
    """Return the shortest of several runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            function()
        times.append(time.perf_counter() - start)
    return min(times)


def in_new_process(function, *arguments):
    """Return a call's result, and the peak memory of its process in GiB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_memory, function, arguments).result()


def _with_memory(function, arguments):
    result, unit = function(*arguments), 1 if sys.platform == "darwin" else 1024
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def whole_job(df, family="frank"):
    """Fit the linear null, choose among 12 bandwidths by leave-one-out likelihood, and test."""
    null = ParametricCalibration("u1 + u2 ~ x", family=family).fit(df)
    alt = ConditionalCopulaRegressor("u1 + u2 ~ s(x)", family=family, bandwidth=PAPER_GRID).fit(df)
    return glrt_test(null, alt)


def frank_log_density(u, v, theta):
    """The textbook formula in NumPy. One call on all the rows is a pass."""
    whole = -np.expm1(-theta)
    mass = whole - np.expm1(-theta * u) * np.expm1(-theta * v)
    return np.log(theta * whole) - theta * (u + v) - 2 * np.log(np.abs(mass))
