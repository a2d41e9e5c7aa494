"""The ways to measure time and memory."""

import multiprocessing
import resource
import sys
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from statistics import mean, median


def seconds(function, repeats=5, clock=time.perf_counter):
    """Return the shortest of several runs."""
    times = []
    for _ in range(repeats):
        start = clock()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            function()
        times.append(clock() - start)
    return min(times)


def processor_seconds(function, repeats):
    return seconds(function, repeats, time.process_time)


def mean_seconds(function, repeats):
    return mean(seconds(function, 1) for _ in range(repeats))


def allocated(function):
    """Return the most memory that a call holds at once, in GiB."""
    tracemalloc.start()
    seconds(function, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**30


def ratio(function, yardstick, repeats):
    """Return the median ratio of two calls' times. They alternate, as a machine's speed drifts."""
    return median(seconds(function, 1) / seconds(yardstick, 1) for _ in range(repeats))


def in_new_process(function, *arguments):
    """Return a call's result, and the peak memory of its process in GiB."""
    # A spawned process would inherit this one's peak.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_memory, function, arguments).result()


def _with_memory(function, arguments):
    result, unit = function(*arguments), 1 if sys.platform == "darwin" else 1024
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30
