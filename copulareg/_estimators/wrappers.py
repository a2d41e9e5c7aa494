"""Open searches and pipelines, nested either way."""

from dataclasses import replace
from typing import Any

from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from copulareg._estimators.copula import CopulaEstimator
from copulareg._estimators.margins import ConditionalMargins
from copulareg._fits.fit import Fit, Origin
from copulareg._messages import warn


def is_search(model: Any) -> bool:
    return hasattr(model, "estimator") and hasattr(model, "refit")


def steps_of(pipeline: Any) -> list[Any]:
    """List a pipeline's working steps, with nested pipelines flattened."""
    if not isinstance(pipeline, Pipeline):
        return [] if pipeline is None or isinstance(pipeline, str) else [pipeline]
    return [step for _, part in pipeline.steps for step in steps_of(part)]


def fit_of(model: Any, argument: str = "model") -> Fit:
    """Return the fit inside any wrapper, with its margins. Errors call the model `argument`."""
    steps: list[Any] = []
    searches, inner = [], model
    while not isinstance(inner, CopulaEstimator):
        if isinstance(inner, Pipeline) and steps_of(inner):
            *before, inner = steps_of(inner)
            steps += before
        elif is_search(inner) and hasattr(inner, "best_estimator_"):
            _check_search(inner)
            searches.append(inner)
            inner = inner.best_estimator_
        elif is_search(inner):
            raise NotFittedError(
                f"The search in {argument} is not fitted, or has refit=False. Fit it with "
                "refit=True, so that it holds a best estimator."
            )
        else:
            raise _not_a_model(inner, argument)
    if not inner.__sklearn_is_fitted__():
        raise NotFittedError(f"{argument} is not fitted. Call its fit method first.")
    names = set(inner._fit_.data.terms.response_columns)
    found = (step for step in steps[::-1] if isinstance(step, ConditionalMargins))
    margins = next((step for step in found if set(step._fitted().output) == names), None)
    origin = Origin(model, inner, tuple(steps), tuple(searches), margins)
    return replace(inner._fit_, margins=margins._fit_ if margins else None, origin=origin)


def find_template(model: Any) -> CopulaEstimator:
    """Return the estimator that a model is built around, fitted or not."""
    inner = _layers(model)[-1]
    if not isinstance(inner, CopulaEstimator):
        raise _not_a_model(inner, "model")
    return inner


def is_model(value: Any) -> bool:
    return isinstance(_layers(value)[-1], CopulaEstimator)


def searches_in(model: Any) -> list[Any]:
    return [layer for layer in _layers(model) if is_search(layer)]


def _layers(model: Any) -> list[Any]:
    if isinstance(model, Pipeline):
        return [model, *_layers(model.steps[-1][1])]
    return [model, *_layers(model.estimator)] if is_search(model) else [model]


def _check_search(search: Any) -> None:
    settings, tried = search.estimator.get_params(), search.cv_results_["params"]
    for key in search.best_params_:
        owners = settings.get(key), settings.get(key.rpartition("__")[0])
        is_margins = any(isinstance(owner, ConditionalMargins) for owner in owners)
        if is_margins and len({repr(candidate.get(key)) for candidate in tried}) > 1:
            warn(
                f"The search varies the margins ({key}), but a copula's likelihood cannot judge "
                "them: it rewards margins that leave a shared trend in the responses. Fix the "
                "margins, and check them with diagnose."
            )


def _not_a_model(found: Any, argument: str) -> TypeError:
    return TypeError(
        f"{argument} must be a copula estimator, or a pipeline or search that ends in one; "
        f"found {type(found).__name__}."
    )
