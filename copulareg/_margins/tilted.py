"""A margin whose shape follows the covariates: a first margin, and then an exponential tilt."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from copulareg._arrays import Array
from copulareg._formula.basis import Basis
from copulareg._formula.rows import Rows
from copulareg._inference.uncertainty import Influence
from copulareg._margins.margin import EDGE, AdaptedMargin, Margin
from copulareg._margins.solvers.tilt import (
    N_SHAPES,
    TiltModel,
    fit_tilt,
    tilted_cdf,
    tilted_quantile,
)
from copulareg._matrices import penalised_inverse

# A shape is known far less well than a location, so it follows only this many of the smoothest
# functions of each smooth, and this many columns in all.
_FUNCTIONS_PER_SMOOTH, _MOST_COLUMNS = 3, 30


@dataclass(frozen=True)
class TiltedMargin(AdaptedMargin):
    """The `first` margin, tilted by a(x) = X gamma, where X is some `columns` of a basis.

    `gamma` and its diagonal `penalty` have shape (p, 4). The parameters are the first margin's, and
    then gamma, one shape after another.
    """

    basis: Basis
    columns: Array
    gamma: Array
    penalty: Array

    @property
    def is_smooth(self) -> bool:
        return True

    def cdf(self, rows: Rows, values: Array) -> Array:
        u = tilted_cdf(self._tilts(rows), self.first.cdf(rows, values)[:, None])[:, 0]
        return u if self.has_cells or self.is_whole else np.clip(u, EDGE, 1 - EDGE)

    def cell(self, rows: Rows, low: Array, high: Array) -> Array:
        cell = tilted_cdf(self._tilts(rows), self.first.cell(rows, low, high))
        edge = np.where(cell[:, :1] > cell[:, -1:], 0, EDGE)
        return np.clip(np.maximum(cell, cell[:, -1:]), edge, 1 - edge)

    def quantile(self, rows: Rows, u: Array) -> Array:
        return self.first.quantile(rows, tilted_quantile(self._tilts(rows), u))

    @property
    def parameters(self) -> Array:
        return np.r_[self.first.parameters, self.gamma.T.ravel()]

    def with_parameters(self, parameters: Array) -> Self:
        first, gamma = np.split(parameters, [-self.gamma.size])
        gamma = gamma.reshape(N_SHAPES, -1).T
        return replace(self, first=self.first.with_parameters(first), gamma=gamma)

    def influence(self) -> Influence:
        """An error in the first margin moves the tilt by B2 C times as much.

        C is the derivative of the tilt's summed score in the first margin's parameters. That sum
        jumps as rows cross bins, so C is a central difference over one standard error.
        """
        first, gamma = self.first.influence(), self.gamma.ravel()
        model = _model(self.first, self.basis, self.columns)
        information = model.totals(gamma, True)[2]
        errors = np.sqrt(self.data.weights @ (first.psi() @ first.bread.T) ** 2) + 1e-12

        def gradient(step: Array) -> Array:
            moved = self.first.with_parameters(self.first.parameters + step)
            return _model(moved, self.basis, self.columns).totals(gamma, True)[1]

        across = np.column_stack([gradient(s) - gradient(-s) for s in np.diag(errors)]) / 2 / errors
        # The solver holds gamma column by column of X, and the parameters shape by shape.
        order = np.arange(len(gamma)).reshape(-1, N_SHAPES).T.ravel()
        information, penalty = information[np.ix_(order, order)], self.penalty.T.ravel()
        second = penalised_inverse(information, penalty)
        # Read as a prior, the penalty P adds B P B, the mean square of its bias.
        added = (second * penalty) @ second
        own = Influence.of(second, model.scores(self.gamma), added_covariance=added)
        return first.then(own, second @ across[order])

    def _tilts(self, rows: Rows) -> Array:
        coefficients = np.zeros((self.basis.size, N_SHAPES))
        coefficients[self.columns] = self.gamma
        return self.basis.apply(self.data.recipe, rows, coefficients)


def shape_columns(basis: Basis) -> Array:
    """Choose the columns that a shape may follow: the intercept, smooths, and then the rest."""
    smoothest = [
        component.start + np.argsort(-component.spline.prior, kind="stable")[:_FUNCTIONS_PER_SMOOTH]
        for component in basis.components
    ]
    return np.sort(
        np.concatenate([[0], *smoothest, range(1, len(basis.names))])[:_MOST_COLUMNS]
    ).astype(int)


def fit_tilted_margin(first: Margin, basis: Basis) -> TiltedMargin:
    data, columns = first.data, shape_columns(basis)
    model = _model(first, basis, columns)

    def scores() -> Array:
        at_start = model.scores(model.start.reshape(-1, N_SHAPES))
        return np.column_stack([block.residuals for block in at_start])

    matrix = basis.matrix(data.recipe, data.rows.columns, len(data.rows))
    design_effect = data.design.smoothing_effect(matrix, basis.splines, scores)
    roughness = (columns > 0) / np.sqrt(basis.prior()[columns])
    return TiltedMargin(data, first, basis, columns, *fit_tilt(model, roughness, design_effect))


def _model(first: Margin, basis: Basis, columns: Array) -> TiltModel:
    data = first.data
    matrix = basis.apply(data.recipe, data.rows, np.eye(basis.size)[:, columns])
    return TiltModel(matrix, first.training_cells(), data.weights)
