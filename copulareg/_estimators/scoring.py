"""The scorer for scikit-learn's searches."""

from collections.abc import Callable
from functools import partial, update_wrapper
from pkgutil import resolve_name
from typing import Any

import numpy as np
from sklearn.utils.metadata_routing import MetadataRequest

from copulareg._arrays import Array
from copulareg._estimators.wrappers import dependence_of
from copulareg._findings import collected_findings
from copulareg._fits.dependence import Dependence
from copulareg._responses import Responses
from copulareg._tables.frames import Frame, with_responses


class _WeightedScorer:
    """A public function that tells a search it wants weights, and is pickled by name."""

    def __init__(self, function: Callable[..., float], request: Any = True) -> None:
        self._function, self._request = function, request
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **options: Any) -> float:
        return self._function(*arguments, **options)

    def __repr__(self) -> str:
        return self._function.__name__

    def __reduce__(self) -> Any:
        if self._request is not True:
            return partial(log_likelihood_scorer.set_score_request, sample_weight=self._request), ()
        return resolve_name, (f"copulareg:{self!r}",)

    def set_score_request(self, *, sample_weight: Any) -> "_WeightedScorer":
        """Return a scorer with this request, as scikit-learn's do. The default is True."""
        return _WeightedScorer(self._function, sample_weight)

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="sample_weight", alias=self._request)
        return request

    def _accept_sample_weight(self) -> bool:
        """Answer the question that a search asks when metadata routing is off."""
        return True


@_WeightedScorer
def log_likelihood_scorer(
    estimator: Any, X: Any, y: Any = None, sample_weight: Any = None
) -> float:
    """Return a model's mean log-likelihood; pass this as `scoring` to a search.

    Parameters
    ----------
    estimator : fitted estimator, search or pipeline
    X, y, sample_weight
        As in the estimators' `score`. For a `JointRegressor` that includes the margins.

    Examples
    --------
    >>> from copulareg import ParametricCalibration, log_likelihood_scorer
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> df = make_acar_craiu_yao("M0", 200, random_state=0)
    >>> model = ParametricCalibration("u1 + u2 ~ 1").fit(df)
    >>> round(200 * log_likelihood_scorer(model, df), 6) == round(model.log_likelihood_, 6)
    True
    """
    origin = (fit := dependence_of(estimator, "estimator")).origin
    if not origin.is_joint:
        return origin.estimator.score(*origin.prepare(X, y), sample_weight)
    uniform, values = joint_log_likelihoods(fit, X, y)
    return origin.estimator._mean_score(Frame(uniform), None, sample_weight, values)


def joint_log_likelihoods(fit: Dependence, X: Any, y: Any) -> tuple[Any, Array]:
    """Return the table as the copula gets it, and each row's log c(u) + sum_k log f_k(y_k).

    With delayed entry, the log of the chance of outliving that is taken off.
    """
    origin, step = fit.origin, fit.origin.margins
    table = step._frame(origin._replace(steps=origin.steps[:-1]).prepare(X)[0])
    raw, margins = with_responses(table, y, origin.raw_columns), step._fit_
    (rows, values), uniform = step._read_raw(raw), step.transform(raw)
    theta = origin.estimator.predict(uniform, kind="theta")[rows.positions]
    used = np.flatnonzero(np.isfinite(theta.reshape(len(theta), -1)).all(axis=1))
    values, some, theta = margins.within_follow_up(values.take(used)), rows.take(used), theta[used]
    with collected_findings():
        u = margins.with_entry(some, values)
    u = u.select([margins.output.index(name) for name in fit.data.response_names])
    each = margins.log_densities(some, values) + fit.logpdf(
        Responses.between(*u.ends).simplest(), theta
    )
    if u.entry is not None:
        each -= np.log(fit.mass(theta, u.entry, np.ones(u.entry.shape)))
    out = np.full(rows.n_input, np.nan)
    out[rows.positions[used]] = each
    return uniform, out
