"""Long work: a progress bar for terminals and notebooks, and tasks in parallel."""

import warnings
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

_DELAY = 2


def progress_bar(total: int, label: str, show: bool) -> Any:
    """Return a bar that appears once the work has taken two seconds, and leaves no trace."""
    # In a notebook without ipywidgets, tqdm.auto would warn before it took the text bar.
    tqdm = import_module("tqdm.auto" if find_spec("ipywidgets") else "tqdm").tqdm
    return tqdm(total=total, desc=label, disable=not show, delay=_DELAY, leave=False)


def in_parallel(
    function: Callable[..., Any],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    report: Callable[[Any], Any],
) -> list[Any]:
    """Return the function's result for each task's arguments, and `report` each as it arrives.

    The workers get the caller's configuration of scikit-learn.
    """
    workers, results = effective_n_jobs(n_jobs), []
    # Rounds of tasks keep a bar moving on any backend, even one with no generators.
    size = 1 if workers == 1 else 5 * workers
    # Dependencies set warning filters for a moment, and in threads may restore the wrong ones.
    with warnings.catch_warnings(), Parallel(n_jobs) as parallel:
        for first in range(0, len(tasks), size):
            for result in parallel(
                delayed(function)(*task) for task in tasks[first : first + size]
            ):
                results.append(result)
                report(result)
    return results
