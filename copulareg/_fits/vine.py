"""The record of a fitted vine: a table of pair copulas, and the recursions that join them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.stats import qmc

from copulareg._arguments import Seed, generator
from copulareg._arrays import Array, blocks
from copulareg._findings import Finding, report
from copulareg._fits.dependence import Dependence
from copulareg._fits.fit import Fit
from copulareg._formula.responses import as_points
from copulareg._formula.rows import Rows
from copulareg._responses import Responses

# A response, and the responses that it is conditioned on.
Key = tuple[int, frozenset[int]]
# Conditional distribution functions are held this far inside (0, 1), where rounding would put them.
_EDGE = 1e-12
# A probability is the mean over this many of Sobol's points, to within about 1% of itself.
_POINTS = 4096
# A given value stands for an interval of this share of its distance from 0 or 1.
_POINT = 1e-6
# A chain has forgotten its start after this many moves, and may take this many steps to make them.
_FEWEST_MOVES, _MOST_STEPS = 10, 500


class EdgePosition(NamedTuple):
    """An edge's place in a vine: the positions of its two responses, and of those it is given."""

    first: int
    second: int
    given: tuple[int, ...] = ()

    @property
    def tree(self) -> int:
        return len(self.given) + 1

    @property
    def members(self) -> frozenset[int]:
        return frozenset([self.first, self.second, *self.given])

    @property
    def nodes(self) -> tuple[frozenset[int], frozenset[int]]:
        """The members of the two nodes that the edge joins, which are edges of the tree below."""
        return self.members - {self.second}, self.members - {self.first}

    @property
    def inputs(self) -> tuple[Key, Key]:
        return (self.first, frozenset(self.given)), (self.second, frozenset(self.given))

    @property
    def outputs(self) -> tuple[Key, Key]:
        with_first, with_second = self.nodes
        return (self.first, with_second), (self.second, with_first)

    def label(self, names: Sequence[str]) -> str:
        given = ", ".join(names[k] for k in self.given)
        return f"{names[self.first]}, {names[self.second]}" + f" | {given}" * bool(given)


class Edge(NamedTuple):
    """A fitted pair `estimator` and its `fit`; both are None for independence.

    `pvalue` is that of the test that the edge is constant, or NaN if there was none.
    """

    link: EdgePosition
    estimator: Any
    fit: Fit | None
    pvalue: float
    is_shape_chosen: bool = False

    @property
    def family(self) -> str:
        return self.fit.family.name if self.fit else "independence"

    @property
    def edf(self) -> float:
        """The curve's effective degrees of freedom, and 1 for a shape that was fitted or chosen."""
        if not self.fit:
            return 0.0
        return self.fit.curve.edf + (self.fit.has_uncertain_shape or self.is_shape_chosen)

    def condition(self, known: dict[Key, Array], theta: Array) -> Array:
        """Add each response given the other to what is `known`, and return the edge's own pair."""
        pair = np.column_stack([known[key] for key in self.link.inputs])
        for k, key in enumerate(self.link.outputs):
            u = self.fit.family.conditional_cdf(pair, theta, 1 - k) if self.fit else pair[:, k]
            known[key] = np.clip(u, _EDGE, 1 - _EDGE)
        return pair


def unconditioned(u: Array) -> dict[Key, Array]:
    return {(k, frozenset()): column for k, column in enumerate(u.T)}


@dataclass(frozen=True)
class Vine(Dependence[Fit]):
    """The `edges` come tree by tree. Beyond the last tree, responses are independent."""

    edges: tuple[Edge, ...]

    @property
    def log_likelihood(self) -> float:
        return float(sum(edge.fit.log_likelihood for edge in self.edges if edge.fit))

    @property
    def edf(self) -> float:
        return float(sum(edge.edf for edge in self.edges))

    @property
    def copulas(self) -> list[Fit]:
        return [edge.fit for edge in self.edges if edge.fit]

    def with_copulas(self, copulas: Sequence[Fit]) -> Self:
        left = list(copulas)
        edges = (edge._replace(fit=edge.fit and left.pop(0)) for edge in self.edges)
        return replace(self, edges=tuple(edges), is_draw=True)

    def theta_of(self, etas: Sequence[Array]) -> Array:
        left = list(etas)
        each = [e.fit.convert(left.pop(0)) if e.fit else np.zeros(1) for e in self.edges]
        return np.column_stack(np.broadcast_arrays(*each))

    def check_independence(self) -> None:
        for fit in self.copulas[:1]:
            fit.check_independence()

    def table(self) -> pd.DataFrame:
        names = self.data.response_names
        lines = [
            (link.tree, names[link.first], names[link.second], tuple(names[k] for k in link.given))
            for link, *_ in self.edges
        ]
        table = pd.DataFrame(lines, columns=["tree", "first", "second", "given"])
        return table.assign(
            family=[e.family for e in self.edges], pvalue=[e.pvalue for e in self.edges]
        )

    def predict(self, rows: Rows, kind: str = "theta") -> Array:
        each = [e.fit.predict(rows, kind) if e.fit else np.zeros(len(rows)) for e in self.edges]
        return np.column_stack(each)

    def pairs(self, u: Array, theta: Array) -> Iterator[Array]:
        """Yield the responses of each edge in turn."""
        known = unconditioned(u)
        return (
            edge.condition(known, edge_theta)
            for edge, edge_theta in zip(self.edges, theta.T, strict=True)
        )

    def logpdf(self, u: Responses, theta: Array) -> Array:
        pairs = self.pairs(as_points(self.data.terms, u), theta)
        each = zip(self.edges, pairs, theta.T, strict=True)
        terms = (
            edge.fit.family.logpdf(pair, edge_theta) for edge, pair, edge_theta in each if edge.fit
        )
        return sum(terms, np.zeros(len(u)))

    def sample(self, theta: Array, seed: Seed) -> Array:
        levels = generator(seed).random((len(theta), self.data.terms.n_responses))
        low = np.zeros((1, levels.shape[1]))
        draws = (self._walk(theta[r], levels[r], low, low + 1)[0] for r in blocks(len(theta)))
        return np.vstack([levels[:0], *draws])

    def sample_within(self, theta: Array, low: Array, high: Array, seed: Seed) -> Array:
        """Draw each row given that its responses lie between their limits, which may coincide.

        A walk is exact if its chance does not depend on its own draws, as when just one response is
        limited. Otherwise walks are the proposals of a Metropolis chain, with their chances as
        weights.
        """
        rng, slack = generator(seed), _POINT * np.minimum(high, 1 - low)
        low, high = np.where(high - low < slack, [low - slack, high + slack], [low, high])
        out = np.empty(low.shape)
        for rows in blocks(len(low)):

            def walk(rows: slice = rows) -> tuple[Array, Array]:
                return self._walk(theta[rows], rng.random(low[rows].shape), low[rows], high[rows])

            out[rows] = _independence_chain(walk, rng)
        return out

    def mass(self, theta: Array, low: Array, high: Array) -> Array:
        """Average the chances of each response given those before it, drawn inside their limits."""
        cases, member = np.unique(np.hstack([theta, low, high]), axis=0, return_inverse=True)
        levels, out = qmc.Sobol(low.shape[1], rng=0).random(_POINTS), np.empty(len(cases))
        for k, case in enumerate(cases):
            case_theta, *limits = np.split(case[None], [theta.shape[1], -low.shape[1]], axis=1)
            out[k] = self._walk(case_theta, levels, *limits)[1].mean()
        return out[member.ravel()]

    def _walk(self, theta: Array, levels: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """Draw each response in turn within its limits, and multiply the chances of those."""
        known: dict[Key, Array] = {}
        out, chance = np.empty(levels.shape), np.ones(len(levels))
        for k, chain in self._chains((high - low).mean(axis=0)):
            steps = []
            for place in chain:
                link, fit = self.edges[place].link, self.edges[place].fit
                given = int(link.first == k)
                if fit:
                    steps.append((fit.family, known[link.inputs[given]], theta[:, place], given))
            limits = [low[:, k], high[:, k]]
            is_limited = limits[0].any() or (limits[1] < 1).any()
            for family, other, edge_theta, given in steps if is_limited else ():
                columns = ((other, end) if given == 0 else (end, other) for end in limits)
                pairs = (np.column_stack(np.broadcast_arrays(*pair)) for pair in columns)
                limits = [family.conditional_cdf(pair, edge_theta, given) for pair in pairs]
            width = np.maximum(limits[1] - limits[0], 0)
            u = np.clip(limits[0] + levels[:, k] * width, _EDGE, 1 - _EDGE)
            for family, other, edge_theta, given in steps[::-1]:
                u = np.clip(
                    family.conditional_quantile(u, other, edge_theta, given), _EDGE, 1 - _EDGE
                )
            known[k, frozenset()], out[:, k], chance = u, u, chance * width
            for place in chain:
                self.edges[place].condition(known, theta[:, place])
        return out, chance

    def _chains(self, widths: Array) -> list[tuple[int, list[int]]]:
        """Order the responses so that each has one edge a tree to those before; list its edges.

        Some response is always a leaf of every tree, and without it the rest are a vine again.
        Those with narrow limits go first where they can, since draws would seldom reach them.
        """
        links = {place: edge.link for place, edge in enumerate(self.edges)}
        left, chains = np.argsort(widths, kind="stable").tolist(), []
        while left:
            for k in left[::-1]:
                chain = [place for place, link in links.items() if k in link.members]
                trees = {links[place].tree for place in chain if k not in links[place].given}
                if len(trees) == len(chain):
                    break
            chains.append((k, chain))
            left.remove(k)
            links = {place: link for place, link in links.items() if place not in chain}
        return chains[::-1]


def as_vine(fit: Dependence) -> Vine:
    """Return a pair copula as a vine of one edge."""
    if isinstance(fit, Vine):
        return fit
    return Vine(fit.data, (Edge(EdgePosition(0, 1), None, fit.copulas[0], np.nan),))


def _independence_chain(walk: Callable[[], tuple[Array, Array]], rng: np.random.Generator) -> Array:
    """Run a chain for each row, until they have moved often enough to forget their starts."""
    state, weight = walk()
    moves = np.zeros(len(weight))
    for step in range(_MOST_STEPS):
        proposal, chance = walk()
        if not step and np.allclose(chance, weight, rtol=1e-3, atol=0):
            return state
        is_taken = rng.random(len(weight)) * weight < chance
        state[is_taken], weight[is_taken] = proposal[is_taken], chance[is_taken]
        moves += is_taken
        if np.quantile(moves, 0.05) >= _FEWEST_MOVES:
            return state
    message = (
        "The given responses are so unlikely together that the draws are only approximate. Give "
        "fewer of them, or wider ranges."
    )
    report(Finding("unlikely condition", (), message))
    return state
