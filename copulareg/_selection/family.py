"""The choice of a family by cross-validation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from copulareg._arguments import check_choice
from copulareg._arrays import Array
from copulareg._estimators.variants import fit_model, variant
from copulareg._estimators.wrappers import find_template, fit_of
from copulareg._fits.fit import Fit
from copulareg._messages import collected_warnings, warn_once_each
from copulareg._progress import in_parallel, progress_bar
from copulareg._selection.result import Selection
from copulareg.families import Family
from copulareg.families._fitting import describe_family, is_one_sided
from copulareg.families._registry import REGISTRY


def select_family(
    model: Any,
    data: Any,
    y: Any = None,
    *,
    families: Sequence[str | Family] | None = None,
    criterion: str = "loo",
    sample_weight: Any = None,
    progress: bool = True,
    n_jobs: int | None = None,
) -> Selection:
    """Fit a model with each of several families, and rank them by cross-validation.

    Each family repeats the model's own choice of bandwidth or smoothing. A family that fails
    gets a row with the reason in `note`, and so do a family's warnings.

    Parameters
    ----------
    model : estimator, search or pipeline
        Fitted or not. It is copied, never changed.
    data, y, sample_weight
        As in the estimators' `fit`.
    families : sequence of str or Family, optional
        By default all six, with the one-sided ones in both rotations that match the sign of
        the dependence.
    criterion : {"loo", "cvpe"}, default "loo"
        The leave-one-out log-likelihood, or the leave-one-out squared error of predicting
        each uniform response from the other.
    progress : bool, default True
        Whether a long run shows a progress bar.
    n_jobs : int, optional
        The number of joblib workers. The result does not depend on it.

    Returns
    -------
    Selection
        Its table has the best family first.

    Examples
    --------
    >>> from copulareg import ParametricCalibration, select_family
    >>> from copulareg.datasets import make_conditional_copula
    >>> df = make_conditional_copula(lambda x: x, 1000, family="clayton", random_state=0)
    >>> model = ParametricCalibration("u1 + u2 ~ x")
    >>> select_family(model, df, families=["frank", "clayton"]).table["family"].tolist()
    ['clayton', 'frank']
    """
    check_choice("criterion", criterion, ("loo", "cvpe"))
    find_template(model)
    arguments, frank = (criterion, data, y, sample_weight), None
    if families is None:
        # Frank's family shows the sign of the dependence.
        _, pilot, _ = frank = _try(model, "frank", *arguments)
        if isinstance(pilot, Exception):
            raise pilot
        families = default_families(fit_of(pilot))
    elif isinstance(families, str | Family) or not len(families):
        raise ValueError(f"families must be a list, like ['frank', 'gumbel']; got {families!r}.")
    tasks = [
        (model, family, *arguments) for family in families if not (frank and family == "frank")
    ]
    with progress_bar(len(tasks), "Families", progress) as bar:
        others = iter(in_parallel(_try, tasks, n_jobs, lambda _: bar.update()))
    results = [frank if frank and name == "frank" else next(others) for name in families]
    lines, fits, doubts = zip(*results, strict=True)
    if all(isinstance(fitted, Exception) for fitted in fits):
        raise fits[0]
    table, key = pd.DataFrame(list(lines)), "cvpe" if criterion == "cvpe" else "loo_log_likelihood"
    table = table[[*table.columns.drop("note"), "note"]]
    table = table.sort_values(key, ascending=criterion == "cvpe", kind="stable")
    warn_once_each(doubts[table.index[0]])
    measure = "prediction error" if criterion == "cvpe" else "leave-one-out likelihood"
    conclusion = f"The {table['family'].iloc[0]} family has the best {measure}."
    return Selection(table.reset_index(drop=True), fits[table.index[0]], conclusion)


def _try(
    model: Any, family: str | Family, criterion: str, *arguments: Any
) -> tuple[dict[str, Any], Any, list[Warning]]:
    """Return a family's line of the table, its fitted model or else its error, and its warnings."""
    line = {"family": describe_family(family) if isinstance(family, Family) else family}
    with collected_warnings() as caught:
        try:
            fitted = fit_model(variant(model, family=family), *arguments)
            line |= _measure(fit_of(fitted), criterion)
        except Exception as error:
            return line | {"note": f"Failed: {type(error).__name__}: {error}"}, error, caught
    return line | {"note": str(caught[-1]) if caught else ""}, fitted, caught


def default_families(pilot: Fit) -> list[str]:
    is_negative = np.average(pilot.curve.fitted(), weights=pilot.data.weights) < 0
    turns = ("90", "270") if is_negative else ("", "180")
    options = {name: turns if is_one_sided(kind()) else ("",) for name, kind in REGISTRY.items()}
    return [name + turn for name in options for turn in options[name]]


def _measure(fit: Fit, criterion: str) -> dict[str, Any]:
    eta, left_out = fit.curve.left_out()
    line = {"bandwidth": getattr(fit.curve, "bandwidth", None), "edf": fit.curve.edf}
    line |= {"log_likelihood": fit.log_likelihood, "loo_log_likelihood": left_out}
    return line | ({"cvpe": _prediction_error(fit, eta)} if criterion == "cvpe" else {})


def _prediction_error(fit: Fit, eta: Array) -> float:
    """Sum the squared errors of E[u1 | u2] and E[u2 | u1], each from the fit without its row."""
    if fit.data.has_intervals:
        raise ValueError("criterion='cvpe' needs exact responses. For intervals, use 'loo'.")
    family, u, theta = fit.family, fit.data.responses, fit.convert(eta)
    nodes, shares = np.polynomial.hermite_e.hermegauss(20)
    total = 0.0
    for given in (0, 1):
        quantiles = (family.conditional_quantile(q, u[:, given], theta, given) for q in ndtr(nodes))
        mean = sum(s * q for s, q in zip(shares / shares.sum(), quantiles, strict=True))
        total += fit.data.weights @ (u[:, 1 - given] - mean) ** 2
    return float(total)
