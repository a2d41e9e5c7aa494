"""What the two steps that make uniform responses share."""

import copy
from abc import abstractmethod
from collections import Counter
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import TransformerMixin

from copulareg._arguments import check_choice
from copulareg._arrays import Array
from copulareg._estimators.base import FormulaEstimator
from copulareg._estimators.margin_summaries import margins_summary
from copulareg._findings import Finding
from copulareg._formula.responses import response_values
from copulareg._formula.rows import Rows
from copulareg._formula.terms import Terms
from copulareg._margins.margins import Margins
from copulareg._reporting import Summary
from copulareg._responses import Responses
from copulareg._tables.columns import as_column
from copulareg._tables.containers import row_as_table
from copulareg._tables.frames import Frame


class MarginsStep(TransformerMixin, FormulaEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """A transformer whose record is `Margins`."""

    output: tuple[str, ...]
    _fit_: Margins

    @abstractmethod
    def _raw_columns(self, frame: Frame) -> list[str]:
        """Return the columns of the responses, even before a fit."""

    @abstractmethod
    def _arguments_for(self, margins: Margins) -> dict[str, Any]:
        """Return the arguments that would fit some of the fitted responses."""

    def transform(self, X: Any) -> Any:
        """Add a uniform response for each raw one in `X`. A frame with none passes unchanged."""
        frame, margins = self._frame(X), self._fit_
        pairs = zip(margins.output, margins.data.terms.responses, strict=True)
        present = [name for name, raw in pairs if all(map(frame.has, raw.variables))]
        chosen = getattr(self, "_sklearn_output_config", {})
        library = chosen.get("transform", get_config()["transform_output"])
        if not present:
            is_fine = library == "default" and frame.is_named
            return X if is_fine else frame.with_columns({}, (), library)
        margins = margins.select(present)
        recipe, d = margins.data.recipe, len(present)
        rows = _read_responses(margins, frame, self.missing)
        u = Responses(np.empty((0, 2 * d if margins.has_cells else d)), d)
        if len(rows):
            u = margins.to_uniform(rows, response_values(recipe, rows.columns, raw=True))
        new = {
            name: as_column(rows.aligned(u.one(k).table)) for k, name in enumerate(margins.output)
        }
        table, order = frame.with_columns(new, (), library), list(self.get_feature_names_out())
        is_shuffled = list(table.columns) != order and Counter(table.columns) == Counter(set(order))
        return table[order] if is_shuffled else table

    def _read_raw(self, X: Any) -> tuple[Rows, Responses]:
        margins = self._fitted()
        rows = _read_responses(margins, self._frame(X), self.missing)
        if not len(rows):
            raise ValueError("No row is left to score: each has a missing value.")
        return rows, response_values(margins.data.recipe, rows.columns, raw=True)

    def inverse_transform(self, X: Any) -> Any:
        """Replace the uniform responses of `X` by raw ones, on the scale of the data."""
        margins, recipe = self._fitted(), self._fit_.data.recipe
        frame = Frame(row_as_table(X, margins.output))
        if not frame.is_named and len(frame.names) == len(names := self.get_feature_names_out()):
            frame.names = list(names)
        rows = margins.read(frame, self.missing, margins.output)
        sides = [np.atleast_2d(rows.columns[name].T) for name in margins.output]
        if len(rows) and not all(side.min() >= 0 and side.max() <= 1 for side in sides):
            raise ValueError(f"The columns {margins.output} must lie in [0, 1].")
        for response, side in zip(recipe.terms.responses, sides, strict=True):
            if (
                response.is_censored
                and (side[0] < side[-1])[(side[0] == 0) | (side[-1] == 1)].any()
            ):
                raise ValueError(f"A censored row of {response} has no single value to return to.")
        u = np.column_stack([side.mean(axis=0) for side in sides])
        new = margins.as_columns(
            rows, margins.from_uniform(rows, u) if len(u) else u, follow_up=True
        )
        return frame.with_columns(new, [name for name in margins.output if name not in new])

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the input's columns, and then the new ones."""
        margins = self._fitted()
        names = list(margins.data.layout.names)
        if input_features is not None:
            if len(input_features) != len(names):
                raise ValueError(f"input_features should have length equal to {len(names)}.")
            if margins.data.layout.is_named and list(input_features) != names:
                raise ValueError("input_features is not equal to feature_names_in_.")
            names = list(input_features)
        return np.array(names + [name for name in margins.output if name not in names], object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose "pandas" or "polars" output. The default is polars only for polars input."""
        if transform is not None:
            check_choice("transform", transform, ("default", "pandas", "polars"))
            # The attribute that scikit-learn's clone carries over.
            self._sklearn_output_config = {"transform": transform}
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags

    def summary(self) -> Summary:
        """Return each margin's coefficients and smooth terms, and how the columns were read."""
        return margins_summary(self._fitted())


def selected(step: MarginsStep, names: list[str]) -> MarginsStep:
    """Return a fitted step for those of its responses that have these names in `output`."""
    part, margins = copy.copy(step), step._fitted().select(names)
    part.set_params(output=margins.output, **step._arguments_for(margins))
    part._keep(margins)
    return part


def _read_responses(margins: Margins, frame: Frame, missing: str) -> Rows:
    """Read rows to transform. Training rows that the fit left out may hold anything."""
    data = margins.data
    recipe, names = data.recipe, data.terms.response_columns
    try:
        rows = margins.read(frame, missing, names)
        if data.rows.kept is not None and len(rows):
            response_values(recipe, rows.columns, raw=True)
            for expression in data.terms.expressions():
                recipe.evaluate(expression, rows.columns)
        return rows
    except ValueError:
        if data.rows.kept is None or len(frame) != data.rows.n_input:
            raise
        kept = margins.read(frame.take(data.rows.kept), "raise", names)
        if not all(np.array_equal(v, data.rows.columns[n]) for n, v in kept.columns.items()):
            raise
        return data.rows


def check_output(output: Any, terms: Terms) -> tuple[str, ...]:
    usual = tuple(f"u{k + 1}" for k in range(terms.n_responses))
    is_text = isinstance(output, tuple | list) and all(isinstance(name, str) for name in output)
    names = usual if is_text and tuple(output) == usual[:2] else tuple(output) if is_text else ()
    if not len(names) == len(set(names)) == len(usual):
        count = "two" if len(usual) == 2 else len(usual)
        raise ValueError(f"output must be {count} different names, like {usual}; got {output!r}.")
    if taken := set(names) & set(terms.covariates):
        raise ValueError(f"output would replace the covariate {taken.pop()!r}. Choose other names.")
    return names


def check_target(terms: Terms, frame: Frame, y: Any) -> list[Finding]:
    """Find raw responses in y, which a pipeline hands to its last step as they are."""
    if getattr(y, "shape", None) != (len(frame), len(terms.response_columns)):
        return []
    names, target = terms.response_columns, Frame(y, "y")
    raw = [frame.labels(name).to_numpy() for name in names if frame.has(name)]
    if not any(np.array_equal(target.series(0).to_numpy(), column) for column in raw):
        return []
    message = (
        "y holds the raw responses, and a pipeline hands y to the copula as it is, so the margins "
        "are skipped. Leave out y and write 'u1 + u2' in the copula's formula, or use "
        "JointRegressor."
    )
    return [Finding("skipped margins", tuple(names), message)]
