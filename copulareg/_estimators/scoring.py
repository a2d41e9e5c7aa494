"""The scorer for scikit-learn's searches."""

from collections.abc import Callable
from functools import partial, update_wrapper
from pkgutil import resolve_name
from typing import Any

from sklearn.utils.metadata_routing import MetadataRequest

from copulareg._arrays import Array
from copulareg._estimators.wrappers import dependence_of
from copulareg._fits.dependence import Origin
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
    origin = dependence_of(estimator, "estimator").origin
    if not origin.is_joint:
        return origin.estimator.score(*origin.prepare(X, y), sample_weight)
    uniform, values = joint_log_likelihoods(origin, X, y)
    return origin.estimator._mean_score(Frame(uniform), None, sample_weight, values)


def joint_log_likelihoods(origin: Origin, X: Any, y: Any) -> tuple[Any, Array]:
    """Return the table as the copula gets it, and each row's log c(u) + sum_k log f_k(y_k)."""
    before = origin._replace(steps=origin.steps[:-1])
    table = origin.margins._frame(before.prepare(X)[0])
    raw = with_responses(table, y, origin.raw_columns)
    marginal, uniform = origin.margins._log_densities(raw), origin.margins.transform(raw)
    return uniform, marginal + origin.estimator.score_samples(uniform)
