"""A user's model, in all its wrappers, with other parameters than were fitted."""

from dataclasses import replace
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from copulareg._estimators.wrappers import ModelHolder, TwoParts, is_search
from copulareg._fits.dependence import Dependence, Origin
from copulareg._fits.vine import Edge, Vine


def model_of(draw: Dependence) -> Any:
    """Return a copy of the model that a fit came from, which predicts as a draw of it does."""
    origin = draw.origin
    record: Any = replace(draw, margins=None, origin=Origin())
    if isinstance(record, Vine):
        edges = (Edge(e.link, e.fit and _holding(e.estimator, e.fit), *e[2:]) for e in record.edges)
        record, refinement = replace(record, edges=tuple(edges)), None
    else:
        record, refinement = replace(record, refinement=None), record.refinement
    copies = {id(origin.estimator): _holding(origin.estimator, record)}
    if draw.margins is not None:
        whole = origin.margins._fit_
        drawn = dict(zip(draw.margins.output, draw.margins.each, strict=True))
        each = tuple(drawn.get(*pair) for pair in zip(whole.output, whole.each, strict=True))
        copies[id(origin.margins)] = _holding(
            origin.margins, replace(whole, each=each, extendable=False)
        )

    def rebuilt(model: Any) -> Any:
        if isinstance(model, ModelHolder):
            return _shallow(model, model=rebuilt(model.model), _refinement=refinement)
        if isinstance(model, TwoParts):
            return _shallow(model, margins_=rebuilt(model.margins_), copula_=rebuilt(model.copula_))
        if isinstance(model, Pipeline):
            return _shallow(model, steps=[(name, rebuilt(step)) for name, step in model.steps])
        if isinstance(model, FrozenEstimator):
            return _shallow(model, estimator=rebuilt(model.estimator))
        if is_search(model) and hasattr(model, "best_estimator_"):
            return _shallow(model, best_estimator_=rebuilt(model.best_estimator_))
        return copies.get(id(model), model)

    return rebuilt(origin.model)


def _holding(estimator: Any, record: Any) -> Any:
    twin = _shallow(estimator)
    twin._keep(record)
    return twin


def _shallow(original: Any, **attributes: Any) -> Any:
    """Copy an object without storing and reopening it, as `copy.copy` would."""
    twin = object.__new__(type(original))
    twin.__dict__.update(vars(original) | attributes)
    return twin
