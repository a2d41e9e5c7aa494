"""The scorer for scikit-learn's searches."""

from collections.abc import Callable
from functools import update_wrapper
from pkgutil import resolve_name
from typing import Any

from sklearn.utils.metadata_routing import MetadataRequest

from copulareg._estimators.wrappers import dependence_of


class _WeightedScorer:
    """A public function that tells a search it wants weights, and is pickled by name."""

    def __init__(self, function: Callable[..., float]) -> None:
        self._function = function
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, **options: Any) -> float:
        return self._function(*arguments, **options)

    def __repr__(self) -> str:
        return self._function.__name__

    def __reduce__(self) -> Any:
        return resolve_name, (f"copulareg:{self!r}",)

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=repr(self))
        request.score.add_request(param="sample_weight", alias=True)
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
        As in the estimators' `score`.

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
    return origin.estimator.score(origin.prepare(X), y, sample_weight)
