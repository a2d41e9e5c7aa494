"""Find the copula estimator inside searches and pipelines, nested either way."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from copulareg._common import Array, warn
from copulareg._estimators.base import CopulaEstimator
from copulareg._estimators.margins import ConditionalMargins
from copulareg._estimators.training import Training


@dataclass(frozen=True)
class Parts:
    """A fitted model taken apart: the steps before the estimator, and any searches."""

    model: Any
    estimator: CopulaEstimator
    steps: tuple[Any, ...]
    searches: tuple[Any, ...]

    @property
    def margins(self) -> ConditionalMargins | None:
        """Return the step that makes the estimator's responses, if there is one."""
        names = set(self.estimator._training_.recipe.terms.response_columns)
        found = [step for step in self.steps if isinstance(step, ConditionalMargins)]
        return next((step for step in found[::-1] if set(step._output_) == names), None)

    def margin_order(self) -> list[int]:
        """Return the position of each of the estimator's responses in the margins' output."""
        margins, terms = self.margins, self.estimator._training_.recipe.terms
        if margins is None:
            return [0, 1]
        if not all(response.is_column for response in terms.responses):
            raise ValueError(
                f"The left side of {terms.text!r} transforms the margins' output, which cannot be "
                "undone. Use the columns as they are, and rotate the family to flip a response."
            )
        return [margins._output_.index(response.label) for response in terms.responses]

    def margin_rows(self) -> Array | None:
        """Return where the estimator's rows are among the margins'; None if not all are."""
        if self.margins is None:
            return None
        own, theirs = (model._training_.rows.positions for model in (self.estimator, self.margins))
        return theirs.searchsorted(own) if np.isin(own, theirs).all() else None

    def with_margin_covariates(self) -> Training:
        """Return the estimator's training rows, with the covariates that only the margins use."""
        training, index = self.estimator._training_, self.margin_rows()
        if self.margins is None or index is None:
            return training
        return training.with_covariates_of(self.margins._training_, index)

    def other_steps(self) -> list[Any]:
        return [step for step in self.steps if not isinstance(step, ConditionalMargins)]

    def prepare(self, X: Any) -> Any:
        """Pass input through the steps before the estimator."""
        for step in self.steps:
            X = step.transform(X)
        return X


def is_search(model: Any) -> bool:
    return hasattr(model, "estimator") and hasattr(model, "refit")


def steps_of(pipeline: Any) -> list[Any]:
    """List a pipeline's working steps, with nested pipelines flattened."""
    if not isinstance(pipeline, Pipeline):
        return [] if pipeline is None or isinstance(pipeline, str) else [pipeline]
    return [step for _, part in pipeline.steps for step in steps_of(part)]


def unwrap(model: Any, argument: str = "model") -> Parts:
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
    return Parts(model, inner, tuple(steps), tuple(searches))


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
