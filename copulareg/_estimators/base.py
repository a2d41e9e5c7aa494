"""What the copula estimators and the margins share: one fitted record, kept and stored."""

import inspect
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from copulareg._pickling import PublicClass
from copulareg._storage import read_state, write_state
from copulareg._tables.frames import Frame


class FormulaEstimator(BaseEstimator, metaclass=PublicClass):
    """An estimator whose fitted attributes all come from one record, a `Fit` or `Margins`."""

    missing: str
    n_obs_: float
    _fit_: Any
    # Whether this object has had another fit, which a pipeline that shares it may still expect.
    _is_refit_ = False

    # Under metadata routing the weights are wanted unless the user says otherwise.
    __metadata_request__fit = {"sample_weight": True}

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "drop"
        return tags

    def __copy__(self) -> Self:
        """The record is frozen, so a copy can share it without storing and reopening it."""
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def __getstate__(self) -> dict[str, Any]:
        record = vars(self).get("_fit_")
        derived = {"_fit_", *self._attributes(record)} if record else ()
        return write_state({k: v for k, v in vars(self).items() if k not in derived}, record)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        parameters, record = read_state(stored)
        # An argument that is newer than the stored model has its default.
        known = inspect.signature(type(self)).parameters.values()
        defaults = {p.name: p.default for p in known if p.default is not p.empty}
        self.__dict__.update(defaults | parameters)
        if record:
            self._keep(record)

    def _attributes(self, record: Any) -> dict[str, Any]:
        """Return the public fitted attributes; subclasses add theirs to these."""
        names, is_named, _ = record.data.layout
        sizes = {"n_obs_": record.data.n_obs, "n_features_in_": len(names)}
        return sizes | ({"feature_names_in_": np.array(names, object)} if is_named else {})

    def _keep(self, record: Any) -> None:
        self.__dict__.update(self._attributes(record), _fit_=record)

    def _forget(self) -> None:
        """Drop an earlier fit, so that a failed one cannot leave its results behind."""
        is_refit = self.__sklearn_is_fitted__() or self._is_refit_
        for name in [name for name in vars(self) if name.endswith("_") and name[:2] != "__"]:
            delattr(self, name)
        if is_refit:
            self._is_refit_ = True

    def _fitted(self) -> Any:
        check_is_fitted(self)
        return self._fit_

    def _frame(self, X: Any) -> Frame:
        return self._fitted().data.frame(X, type(self).__name__)
