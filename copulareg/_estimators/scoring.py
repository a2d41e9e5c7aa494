"""The scorer for scikit-learn's searches."""

from typing import Any

from sklearn.utils.metadata_routing import MetadataRequest

from copulareg._estimators.unwrap import unwrap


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
    parts = unwrap(estimator, "estimator")
    return parts.estimator.score(parts.prepare(X), y, sample_weight)


def _routing() -> MetadataRequest:
    request = MetadataRequest(owner="log_likelihood_scorer")
    request.score.add_request(param="sample_weight", alias=True)
    return request


def _accepts_weights() -> bool:
    return True


# How a search learns that the scorer wants weights, with metadata routing on and off.
vars(log_likelihood_scorer).update(
    get_metadata_routing=_routing, _accept_sample_weight=_accepts_weights
)
