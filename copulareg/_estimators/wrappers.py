"""Open searches and pipelines, nested either way."""

from dataclasses import replace
from typing import Any

from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from copulareg._checks.folds import searched_margins
from copulareg._estimators.assembly import check_grid, check_later_steps, check_one_model
from copulareg._estimators.copula import CopulaEstimator
from copulareg._estimators.dependence import DependenceEstimator
from copulareg._estimators.margins_step import MarginsStep
from copulareg._findings import Finding, report
from copulareg._fits.dependence import Dependence, Origin
from copulareg._fits.fit import Fit, Refinement
from copulareg._margins.margins import Margins


class ModelHolder:
    """A result that stands for its fitted `model`, wherever a model is wanted."""

    def __init__(self, model: Pipeline, refinement: Refinement) -> None:
        self.model, self._refinement = model, refinement

    def __sklearn_clone__(self) -> Pipeline:
        return clone(self.model)


class TwoParts:
    """One estimator with `margins` and a `copula`. Once fitted, it stands for their pipeline."""

    copula: Any
    margins_: Any
    copula_: Any

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "copula_")


def unwrapped(model: Any) -> Any:
    """Return what a FrozenEstimator or a result holds, and any other model as it is."""
    if isinstance(model, ModelHolder):
        return model.model
    return unwrapped(model.estimator) if isinstance(model, FrozenEstimator) else model


def is_search(model: Any) -> bool:
    return {"estimator", "refit"} <= set(getattr(model, "__dict__", ()))


def steps_of(model: Any) -> list[Any]:
    """List a pipeline's working steps, with nested ones flattened; frozen steps stay frozen."""
    if not isinstance(pipeline := unwrapped(model), Pipeline):
        return [] if model is None or isinstance(model, str) else [model]
    steps = [step for _, part in pipeline.steps for step in steps_of(part)]
    return steps if pipeline is model else [FrozenEstimator(step) for step in steps]


def fit_of(model: Any, argument: str = "model") -> Fit:
    """Return the pair copula inside any wrapper. Errors call the model `argument`."""
    if not isinstance(fit := dependence_of(model, argument), Fit):
        raise _not_a_model(fit.origin.estimator, argument)
    return fit


def dependence_of(model: Any, argument: str = "model") -> Dependence:
    """Return the pair copula or the vine inside any wrapper, with the margins of its responses."""
    steps: list[Any] = []
    searches, inner, is_joint = [], model, False
    while not isinstance(inner := unwrapped(inner), DependenceEstimator):
        if isinstance(inner, Pipeline) and steps_of(inner):
            *before, inner = steps_of(inner)
            steps += before
        elif isinstance(inner, TwoParts):
            if not inner.__sklearn_is_fitted__():
                raise NotFittedError(f"{argument} is not fitted. Call its fit method first.")
            steps, inner, is_joint = [*steps, inner.margins_], inner.copula_, True
        elif is_search(inner) and hasattr(inner, "best_estimator_"):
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
    fitted_here, steps = (
        [step for step in steps if step is unwrapped(step)],
        [*map(unwrapped, steps)],
    )
    makers = (step for step in steps[::-1] if isinstance(step, MarginsStep))
    margins = next((step for step in makers if names and names <= {*step._fitted().output}), None)
    raw = tuple(margins._fit_.data.terms.response_columns) if margins else ()
    origin = Origin(model, inner, tuple(steps), tuple(searches), margins, raw, is_joint)
    fit = replace(
        inner._fit_, margins=margins._fit_.select(names) if margins else None, origin=origin
    )
    if isinstance(model, ModelHolder) and isinstance(fit, Fit):
        fit = replace(fit, refinement=model._refinement)
    # A pipeline fits its steps in place, so a step that two of them share can serve only the last.
    may_be_stale = margins and margins in fitted_here and (margins._is_refit_ or inner._is_refit_)
    if may_be_stale and fit.margin_rows() is None:
        raise ValueError(
            f"The margins in {argument} did not make the responses of its copula: one of the two "
            "was fitted again since, as when pipelines share a step. Give each pipeline its own "
            "steps, with sklearn.base.clone, and refit."
        )
    for search in searches:
        report(*_check_search(search, fit))
    if margins in fitted_here and (changed := check_later_steps(fit, argument)):
        report(*changed)
        return replace(fit, margins=None, origin=origin._replace(margins=None, raw_columns=()))
    report(*check_one_model(fit, argument))
    return fit


def margins_in(model: Any) -> Margins:
    """Return the record of a fitted margins step, or of the one in any wrapper."""
    if isinstance(step := unwrapped(model), MarginsStep):
        return step._fitted()
    if (margins := dependence_of(model).margins) is None:
        raise ValueError("The model has no margins. Pass a pipeline that starts with them.")
    return margins


def find_template(model: Any) -> CopulaEstimator:
    """Return the estimator that a model is built around, fitted or not."""
    if isinstance(inner := _layers(model)[-1], FrozenEstimator):
        raise ValueError("The model is frozen, so it cannot be refitted. Pass its .estimator.")
    if not isinstance(inner, CopulaEstimator):
        raise _not_a_model(inner, "model")
    return inner


def innermost(model: Any) -> Any:
    """Return what a model is built around, whatever that is."""
    return _layers(model)[-1]


def is_model(value: Any) -> bool:
    return isinstance(unwrapped(_layers(value)[-1]), CopulaEstimator)


def searches_in(model: Any) -> list[Any]:
    return [layer for layer in _layers(model) if is_search(layer)]


def copula_parameter(search: Any, key: str) -> str:
    """Return the copula estimator's parameter that a key of a search's grid sets, or ""."""
    parts, owners = key.split("__"), {"": search.estimator, **search.estimator.get_params()}
    paths = (("__".join(parts[:k]), name) for k, name in enumerate(parts))
    return next((name for path, name in paths if isinstance(owners.get(path), CopulaEstimator)), "")


def _layers(model: Any) -> list[Any]:
    if isinstance(model, ModelHolder):
        return _layers(model.model)
    if isinstance(model, TwoParts):
        return [model, *_layers(model.copula)]
    if isinstance(model, Pipeline):
        return [model, *_layers(model.steps[-1][1])]
    return [model, *_layers(model.estimator)] if is_search(model) else [model]


def _check_search(search: Any, fit: Dependence) -> list[Finding]:
    tried = search.cv_results_["params"]
    values = {key: [each[key] for each in tried if key in each] for key in search.best_params_}
    varied = [key for key in values if len({repr(each.get(key)) for each in tried}) > 1]
    is_joint = any(isinstance(layer, TwoParts) for layer in _layers(search))
    findings = [] if is_joint else searched_margins(search.estimator, varied, MarginsStep)
    for key in varied:
        if copula_parameter(search, key) == "bandwidth":
            findings += check_grid(fit, values[key])
    return findings


def _not_a_model(given: Any, argument: str) -> TypeError:
    if isinstance(given, DependenceEstimator):
        return TypeError(
            f"{argument} is a vine, but this needs a pair copula. Take one from its estimators_."
        )
    return TypeError(
        f"{argument} must be a copula estimator, or a pipeline or search that ends in one; "
        f"found {type(given).__name__}."
    )
