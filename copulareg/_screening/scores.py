"""A score for a constant Gaussian copula that is a sum of products of one column and another.

Let a be the mean of a row's normal score z over its cell, and b the same for the other column. Let
alpha_k(x) = E[a H_k(z)] for the orthonormal Hermite polynomials H_k, and beta_k likewise. By
Mehler's formula, a correlation rho gives E[a b | x] = sum_k rho^k alpha_k beta_k, so

    s = a b - sum_k rho^k ((alpha_k + A_k) beta_k + alpha_k B_k)

has mean zero wherever the cuts lie. A_k and B_k make the term W of the robust test. An error in a
margin moves alpha_k, and A_k is that move as the margin's own scores estimate it. For continuous
columns only k = 1 remains, and s = a b - rho (a^2 + b^2) / 2.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import ndtri

from copulareg._arrays import Array
from copulareg._inference.cell_scores import margin_scores

# For two binary columns with rho = 0.9, the terms after this many add under 0.01, and hardly
# change with x.
_TERMS = 10
# Bisection to this depth gives rho to 1e-12.
_HALVINGS = 41
# Two rare events that never meet would have rho = -1, so tied pairs get a prior of this precision.
_RIDGE = 2.0


class ScoredColumn(NamedTuple):
    """A column's `a` in shape (n,), and its alpha_k and A_k in shape (K, n); zero in missing rows.

    `width` is the mean width of its cells, and `leverage` its margin's degrees of freedom for each
    row. A stack of columns has a further axis before the rows.
    """

    a: Array
    moments: Array
    moves: Array
    width: Array
    leverage: Array | float = 0.0

    @classmethod
    def of_points(cls, cells: Array) -> "ScoredColumn":
        """For a continuous column, alpha_1 = 1 and A_1 = (z^2 - 1) / 2."""
        a, for_scale = margin_scores(cells)
        return cls(a, np.ones((1, len(a))), for_scale[None] / 2, np.zeros(()))

    @classmethod
    def of_categories(cls, cumulative: Array, category: Array) -> "ScoredColumn":
        """`cumulative` has each row's chances of at most each category but the last: (n, C - 1)."""
        n, rows = len(category), np.arange(len(category))
        ends = np.pad(
            np.clip(cumulative, 1e-12, 1 - 1e-12), ((0, 0), (1, 1)), constant_values=(0, 1)
        )
        chances = np.diff(ends)
        g = margin_scores(np.column_stack([ends[:, 1:].ravel(), ends[:, :-1].ravel()]))
        g = g.reshape(2, n, -1)
        alpha = _hermite_moments(ndtri(ends[:, 1:-1]), np.diff(g[0]))
        k = np.arange(1, _TERMS + 1)[:, None]
        # A move of z by 1 and a move by z change E[a H_k] by these amounts.
        by_location = np.sqrt(k + 1) * alpha[1:-1]
        by_scale = np.sqrt((k + 1) * (k + 2)) * alpha[2:] + k * alpha[:-2]
        # With a single cut, a change of scale is one of location.
        g = g[: min(chances.shape[1] - 1, 2)]
        information = np.einsum("jnc,lnc,nc->njl", g, g, chances)
        # Where one cut has all but every row, the ridge leaves the location to do the work.
        ridge = 1e-6 * np.trace(information, axis1=1, axis2=2)[:, None, None] * np.eye(len(g))
        errors = np.linalg.solve(information + ridge, g[:, rows, category].T[..., None])[..., 0]
        moves = np.einsum("jkn,nj->kn", np.array([by_location, by_scale])[: len(g)], errors)
        return cls(g[0, rows, category], alpha[:-2], moves, chances[rows, category].mean())

    def among(self, index: Array, n_rows: int, leverage: float) -> "ScoredColumn":
        """Place these rows among more, and note their margin's leverage."""

        def spread(values: Array) -> Array:
            out = np.zeros((*values.shape[:-1], n_rows))
            out[..., index] = values
            return out

        return ScoredColumn(
            spread(self.a), spread(self.moments), spread(self.moves), self.width, leverage
        )

    @classmethod
    def stacked(cls, columns: list["ScoredColumn"]) -> "ScoredColumn":
        """Any terms that a continuous column lacks are zero."""
        terms = np.zeros((2, max(len(c.moments) for c in columns), len(columns), len(columns[0].a)))
        for j, column in enumerate(columns):
            terms[:, : len(column.moments), j] = column.moments, column.moves
        a, widths = np.array([c.a for c in columns]), np.array([c.width for c in columns])
        return cls(a, terms[0], terms[1], widths, np.array([c.leverage for c in columns]))

    def take(self, index: Array, n_terms: int) -> "ScoredColumn":
        """Return some columns of a stack, with their first few terms."""
        moments, moves = self.moments[:n_terms, index], self.moves[:n_terms, index]
        return ScoredColumn(
            self.a[index], moments, moves, self.width[index], np.asarray(self.leverage)[index]
        )


class PairScores(NamedTuple):
    """Each pair's `rho`, and in shape (P, n) its scores and their `slopes`, dE[s] / drho(x)."""

    rho: Array
    scores: Array
    slopes: Array


def pair_scores(first: ScoredColumn, others: ScoredColumn, weights: Array) -> PairScores:
    """Pair one column with a stack. Each rho makes the weighted sum of its scores zero."""
    n_terms = len(others.moments)
    alpha, moved = first.moments[:n_terms, None], (first.moments + first.moves)[:n_terms, None]
    scores, terms = first.a * others.a, moved * others.moments + alpha * others.moves
    rho = _solve(terms @ weights, scores @ weights)
    k = np.arange(n_terms)[:, None]
    scores -= np.einsum("kp,kpn->pn", rho ** (k + 1), terms)
    slopes = np.einsum("kp,kn,kpn->pn", (k + 1) * rho**k, alpha[:, 0], others.moments)
    return PairScores(rho, scores, slopes)


def _solve(coefficients: Array, target: Array) -> Array:
    """Solve sum_k coefficients_k rho^(k + 1) = target, between -1 and 1."""
    if len(coefficients) == 1:
        return np.clip(target / np.maximum(coefficients[0], 1e-300), -1, 1)
    rho, series = np.zeros(len(target)), np.pad(coefficients, ((1, 0), (0, 0)))
    for step in 0.5 ** np.arange(1, _HALVINGS + 1):
        rho += step * np.sign(target - _RIDGE * rho - polyval(rho, series, tensor=False))
    return rho


def _hermite_moments(cuts: Array, jumps: Array) -> Array:
    """Return E[a H_k] for k from 1, for a function a that has these jumps at these cuts.

    Integration by parts makes that the sum of jump H_(k-1)(cut) phi(cut) / sqrt(k).
    """
    before, now = np.zeros(cuts.shape), np.exp(-(cuts**2) / 2) / np.sqrt(2 * np.pi)
    moments = np.empty((_TERMS + 2, len(cuts)))
    for k in range(1, _TERMS + 3):
        moments[k - 1] = (jumps * now).sum(axis=1) / np.sqrt(k)
        before, now = now, (cuts * now - np.sqrt(k - 1) * before) / np.sqrt(k)
    return moments
