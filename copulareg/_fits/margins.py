"""What all fitted margins offer: the way from raw responses to uniform ones, and back."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from copulareg._arrays import Array
from copulareg._fits.observations import Observations
from copulareg._formulas.basis import Basis
from copulareg._formulas.rows import Rows
from copulareg._formulas.terms import as_term, outcome_of
from copulareg._formulas.transforms import INVERSES
from copulareg._rectangles import reordered
from copulareg._solvers.margins.location_scale import LocationScale

# The closest that an exact response comes to 0 or 1; nearer to 1, floats would round to it.
EDGE = 1e-15
# A trend that the margins miss in a covariate's long tail would pass for a change in dependence.
SPARE_KNOTS = 12


@dataclass(frozen=True)
class Margins(ABC):
    """The raw responses of `data`, given a location and a scale that follow the covariates.

    `output` names the uniform responses. Values are those of the formula's left side.
    """

    data: Observations
    output: tuple[str, ...]
    basis: Basis
    regression: LocationScale

    @property
    def is_smooth(self) -> bool:
        return bool(self.basis.components)

    @property
    def outcomes(self) -> list[str]:
        """The column that holds each response's value."""
        return [outcome_of(response).variables[0] for response in self.data.terms.responses]

    @abstractmethod
    def to_uniform(self, rows: Rows, values: Array) -> Array:
        """Return the copula's responses: points in shape (n, d), or intervals in (n, 2d)."""

    @abstractmethod
    def quantile(self, rows: Rows, u: Array) -> Array:
        """Return the values at which the distribution functions reach u, in shape (n, d)."""

    def select(self, names: Collection[str]) -> "Margins":
        """Return the margins of the responses that have these names in `output`."""
        keep, data = [k for k, name in enumerate(self.output) if name in names], self.data
        if len(keep) == len(self.output):
            return self
        left = tuple(data.terms.responses[k] for k in keep)
        text = f"{' + '.join(map(as_term, left))} ~ {data.terms.sides[1]}"
        recipe = replace(data.recipe, terms=replace(data.terms, text=text, responses=left))
        data = replace(
            data, recipe=recipe, responses=reordered(data.responses, keep, len(self.output))
        )
        regression = LocationScale(*(part[..., keep] for part in vars(self.regression).values()))
        output = tuple(self.output[k] for k in keep)
        return replace(self, data=data, output=output, regression=regression, **self._own(keep))

    @abstractmethod
    def _own(self, keep: list[int]) -> dict[str, Any]:
        """Return the subclass's fields, for some of the responses."""

    def cell(self, rows: Rows, k: int, values: Array) -> Array:
        """Return the interval that response k's values fill: its upper end, then any lower."""
        d = len(self.output)
        return self.to_uniform(rows, np.tile(values[:, None], d))[:, k::d]

    def cdf(self, rows: Rows, k: int, values: Array) -> Array:
        """Return the chance that response k is at most the values."""
        return self.cell(rows, k, values)[:, 0]

    def as_columns(self, rows: Rows, values: Array, follow_up: bool = False) -> dict[str, Any]:
        """Return values as the user's columns, with a line for each row of the input."""
        return dict(zip(self.outcomes, rows.spread(self.on_data_scale(values)).T, strict=True))

    def on_data_scale(self, values: Array) -> Array:
        """Undo any logarithm on the formula's left side, or refuse."""
        parts = [outcome_of(response) for response in self.data.terms.responses]
        for part in parts:
            if (
                part.code not in INVERSES
                or len(part.variables) > 1
                or len({*self.outcomes}) < len(parts)
            ):
                raise ValueError(
                    f"Cannot return to the data's scale from the response {part}. Only "
                    "log, log2, log10, log1p and sqrt of one column can be undone: compute any "
                    "other response as a column of its own."
                )
        return np.column_stack([INVERSES[p.code](values[:, k]) for k, p in enumerate(parts)])

    def _location_scale(self, rows: Rows) -> tuple[Array, Array]:
        regression = self.regression
        return regression.unpack(self.basis.apply(self.data.recipe, rows, regression.coefficients))
