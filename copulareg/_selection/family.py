"""The choice of a family by cross-validation."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from copulareg._arguments import check_choice
from copulareg._arrays import Array
from copulareg._estimators.variants import fit_model, variant
from copulareg._estimators.wrappers import find_template, fit_of
from copulareg._findings import Finding, collected_findings, distinct, report
from copulareg._fits.fit import Fit
from copulareg._fits.rivals import default_families
from copulareg._progress import in_parallel, progress_bar
from copulareg._selection.result import Selection
from copulareg.families import Family
from copulareg.families._fitting import describe_family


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
        By default all but Plackett's, with the one-sided ones in both rotations that match the
        sign of the dependence.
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
    trials = _rank_families(model, (data, y, sample_weight), families, criterion, progress, n_jobs)
    report(*distinct(trials[0].findings))
    table = pd.DataFrame([trial.measures for trial in trials])
    table["note"] = [trial.note for trial in trials]
    measure = "prediction error" if criterion == "cvpe" else "leave-one-out likelihood"
    conclusion = f"The {table['family'][0]} family has the best {measure}."
    return Selection(table, trials[0].fitted, conclusion)


class Trial(NamedTuple):
    """A family, its line of the table, and its findings. `fitted` is a model or else an error."""

    family: str | Family
    measures: dict[str, Any]
    fitted: Any
    findings: list[Finding]

    @property
    def has_failed(self) -> bool:
        return isinstance(self.fitted, Exception)

    @property
    def note(self) -> str:
        if self.has_failed:
            return f"Failed: {type(self.fitted).__name__}: {self.fitted}"
        return self.findings[-1].message if self.findings else ""


def _rank_families(
    model: Any,
    inputs: tuple[Any, Any, Any],
    families: Sequence[str | Family] | None,
    criterion: str,
    progress: bool,
    n_jobs: int | None,
) -> list[Trial]:
    """Fit each family to the data, y and weights in `inputs`. The best is first, failures last."""
    find_template(model)
    frank = None
    if families is None:
        # Frank's family shows the sign of the dependence.
        frank = try_family(model, "frank", criterion, inputs)
        if frank.has_failed:
            raise frank.fitted
        pilot = fit_of(frank.fitted)
        families = default_families(np.average(pilot.curve.fitted(), weights=pilot.data.weights))
    elif isinstance(families, str | Family) or not len(families):
        raise ValueError(f"families must be a list, like ['frank', 'gumbel']; got {families!r}.")
    tasks = [(model, f, criterion, inputs) for f in families if not (frank and f == "frank")]
    with progress_bar(len(tasks), "Families", progress) as bar:
        others = iter(in_parallel(try_family, tasks, n_jobs, lambda _: bar.update()))
    trials = [frank if frank and name == "frank" else next(others) for name in families]
    if all(trial.has_failed for trial in trials):
        raise trials[0].fitted
    return sorted(trials, key=loss)


def loss(trial: Trial) -> float:
    """Return the prediction error if it was measured, and else minus the left-out likelihood."""
    value = trial.measures.get("cvpe", -trial.measures.get("loo_log_likelihood", np.nan))
    return np.inf if np.isnan(value) else value


def try_family(
    model: Any, family: str | Family, criterion: str, inputs: tuple[Any, Any, Any]
) -> Trial:
    name = {"family": describe_family(family) if isinstance(family, Family) else family}
    with collected_findings() as findings:
        try:
            fitted = fit_model(variant(model, family=family), *inputs)
            return Trial(family, name | _measure(fit_of(fitted), criterion), fitted, findings)
        except Exception as error:
            return Trial(family, name, error, findings)


def _measure(fit: Fit, criterion: str) -> dict[str, Any]:
    eta, left_out = fit.curve.left_out()
    line = {"bandwidth": getattr(fit.curve, "bandwidth", None), "edf": fit.curve.edf}
    line |= {"log_likelihood": fit.log_likelihood, "loo_log_likelihood": left_out}
    return line | ({"cvpe": _prediction_error(fit, eta)} if criterion == "cvpe" else {})


def _prediction_error(fit: Fit, eta: Array) -> float:
    """Sum the squared errors of E[u1 | u2] and E[u2 | u1], each from the fit without its row."""
    if fit.data.has_intervals:
        raise ValueError("criterion='cvpe' needs exact responses. For intervals, use 'loo'.")
    family, u, theta = fit.family, fit.data.responses.middles, fit.convert(eta)
    nodes, shares = np.polynomial.hermite_e.hermegauss(20)
    total = 0.0
    for given in (0, 1):
        quantiles = (family.conditional_quantile(q, u[:, given], theta, given) for q in ndtr(nodes))
        mean = sum(s * q for s, q in zip(shares / shares.sum(), quantiles, strict=True))
        total += fit.data.weights @ (u[:, 1 - given] - mean) ** 2
    return float(total)
