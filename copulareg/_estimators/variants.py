"""Variants of a user's model, fitted to the user's data."""

from typing import Any

from sklearn import config_context
from sklearn.base import clone
from sklearn.utils.metadata_routing import MetadataRequest

from copulareg._estimators.wrappers import copula_parameter, find_template, is_model, searches_in


def variant(model: Any, **parameters: Any) -> Any:
    """Return an unfitted copy with some of its estimator's parameters fixed, even in a search."""
    copy = clone(model)
    template = find_template(copy)
    template.set_params(**{k: v for k, v in parameters.items() if k in template.get_params()})

    def adapted(values: Any) -> Any:
        """Treat likewise any whole models among a search's candidates."""
        if not isinstance(values, list | tuple):
            return values
        return [variant(value, **parameters) if is_model(value) else value for value in values]

    def without(search: Any, grid: Any) -> Any:
        if isinstance(grid, dict):
            return {
                k: adapted(grid[k]) for k in grid if copula_parameter(search, k) not in parameters
            }
        return [without(search, part) for part in grid]

    for search in searches_in(copy):
        for name in {"param_grid", "param_distributions"} & set(vars(search)):
            setattr(search, name, without(search, getattr(search, name)))
    return copy


def fit_model(model: Any, data: Any, y: Any, sample_weight: Any) -> Any:
    """Fit any kind of model; weights reach every step, and the scores of a search."""
    if sample_weight is None:
        return model.fit(data, y)
    with config_context(enable_metadata_routing=True):
        # The user never asked for routing, so other steps have had no reason to request weights.
        for step in model.get_params().values():
            routing = step.get_metadata_routing() if hasattr(step, "set_fit_request") else None
            if (
                isinstance(routing, MetadataRequest)
                and routing.fit.requests.get("sample_weight", 0) is None
            ):
                step.set_fit_request(sample_weight=True)
        return model.fit(data, y, sample_weight=sample_weight)
