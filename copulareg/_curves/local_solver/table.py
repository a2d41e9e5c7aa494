"""A stand-in for the rows: binned log-likelihoods, tabulated as polynomials in eta.

Each row is shared between its two neighbouring nodes in x. A node's summed log-likelihood is
then a function of eta alone, held as one polynomial for each panel of the domain. Panels are
filled on first use, so no range of eta has to be guessed and none can be left.
"""

from dataclasses import dataclass, replace

import numpy as np

from copulareg._arrays import Array, Derivatives, blocks
from copulareg._curves.local_solver.batch import Sample
from copulareg._likelihood import Domain

# Coefficients in each panel. Half of a link's panel is narrow enough for degree 5, and every fit
# is checked against the rows.
_ORDER = 6
# Eta is much the same at neighbouring rows, so panels are filled in up to this many groups.
_GROUPS = 32
# This many rows times points of a panel make arrays that stay in the cache.
_VALUES_PER_PASS = 12_000
# Beyond this many rows the bins do nearly all the work, and a row is visited only a few times.
_MOST_ROWS_TO_TABULATE = 30_000


def choose_nodes(x: Array, spacing: float) -> Array:
    """Pick values of sorted `x` about `spacing` apart, and both sides of any gap.

    Isolated and whole-number values are therefore nodes themselves, and suffer no binning.
    """
    cells = (x[-1] - x[0]) / spacing
    if cells < len(x):
        first = np.minimum(x.searchsorted(x[0] + spacing * np.arange(1, cells)), len(x) - 1)
    else:
        first = np.flatnonzero(np.diff(np.floor((x - x[0]) / spacing))) + 1
    before_gap = first[x[first] - x[first - 1] > spacing / 2] - 1
    return np.unique(x[np.r_[0, first, before_gap, len(x) - 1]])


def tabulated(rows: Sample) -> Sample:
    """Give each row a polynomial of its own, if that saves time; it agrees to about 1e-8."""
    if not rows.likelihood.is_worth_tabulating or len(rows.x) > _MOST_ROWS_TO_TABULATE:
        return rows
    places = np.arange(len(rows.x), dtype=float)
    alone = Sample(places, np.ones(len(places)), rows.likelihood)
    return replace(rows, likelihood=Table(alone, places, 2, 9).as_sample().likelihood)


class Table:
    """The binned likelihood of `rows`, with every panel cut into `splits` parts."""

    def __init__(self, rows: Sample, nodes: Array, splits: int, order: int = _ORDER) -> None:
        self.nodes, self._rows = nodes, rows
        self.starts = np.r_[rows.x.searchsorted(nodes, "left"), len(rows.x)]
        counts = np.diff(self.starts)
        self._upper_share = rows.x - nodes.repeat(counts)
        self._upper_share *= np.r_[1 / np.diff(nodes), 0.0].repeat(counts)
        self._weighted = bool((rows.weights != 1).any())
        self.domain = rows.likelihood.domain
        coarse = np.arange(len(self.domain.edges))
        fine = np.linspace(0, coarse[-1], coarse[-1] * splits + 1)
        self._edges = np.interp(fine, coarse, self.domain.edges)
        self._middle = (self._edges[1:] + self._edges[:-1]) / 2
        self._rate = 2 / np.diff(self._edges)
        self._group = self.starts[:-1] * _GROUPS // max(len(rows.x), 250 * _GROUPS)
        # Chebyshev points that include the ends, so that neighbouring panels meet.
        self._points = -np.cos(np.linspace(0, np.pi, order))
        self._to_coefficients = np.linalg.inv(np.vander(self._points, increasing=True))
        self._coefficients = np.empty((order, len(self._middle) * len(nodes)))
        self._filled = np.zeros(len(self._middle) * len(nodes), bool)

    def as_sample(self) -> Sample:
        """Return the nodes as rows of weight 1, each with its bin's summed log-likelihood."""
        count = len(self.nodes)
        return Sample(self.nodes, np.ones(count), _TableLikelihood(self, np.arange(count)))

    def gather(self, values: Array) -> Array:
        """Sum one value per row at the nodes, with the rows' weights."""
        out = np.zeros(len(self.nodes) + 1)
        self._spread(values, slice(0, len(values)), out)
        return out[:-1]

    def derivatives(self, node: Array, eta: Array) -> Derivatives:
        """Return the nodes' log-likelihoods and two derivatives at eta, by Horner's rule."""
        inside = self.domain.clip(eta)
        panel = self._edges[1:-1].searchsorted(inside, "right")
        slot = panel * len(self.nodes) + node
        if not (filled := self._filled[slot]).all():
            panels, nodes = np.divmod(slot[~filled], len(self.nodes))
            self._fill_groups(panels, self._group[nodes])
        rate = self._rate[panel]
        t = (inside - self._middle[panel]) * rate
        top, second, third, *rest = self._coefficients.take(slot, axis=1, mode="wrap")[::-1]
        half_curvature, slope = top, top * t + second
        value = slope * t + third
        slope += top * t
        for row in rest:
            half_curvature *= t
            half_curvature += slope
            slope *= t
            slope += value
            value *= t
            value += row
        return value, *self.domain.flatten(eta, slope * rate, 2 * half_curvature * rate * rate)

    def _fill_groups(self, panels: Array, groups: Array) -> None:
        """Fill some pairs of a panel and a group, each run of neighbouring groups at once."""
        wanted = np.zeros((len(self._middle), _GROUPS + 2), bool)
        wanted[panels, groups + 1] = True
        panels, ends = np.nonzero(wanted[:, 1:] != wanted[:, :-1])
        runs = self._group.searchsorted(ends).reshape(-1, 2)
        for panel, (first, stop) in zip(panels[::2].tolist(), runs.tolist(), strict=True):
            self._fill(panel, first, stop)

    def _fill(self, panel: int, first: int, stop: int) -> None:
        """Interpolate one panel's polynomial at each of some nodes, from the rows."""
        count, order = len(self.nodes), len(self._points)
        totals, needed = np.zeros((order, count + 1)), [0, order]
        # A neighbouring panel that is already filled knows the value at the shared edge.
        known = {}
        for end, side in ((0, -1), (-1, 1)):
            theirs = slice((panel + side) * count + first, (panel + side) * count + stop)
            if 0 <= panel + side < len(self._middle) and self._filled[theirs].all():
                known[end] = (-side) ** np.arange(order) @ self._coefficients[:, theirs]
                needed[end] -= side
        eta = (self._middle[panel] + self._points[slice(*needed)] / self._rate[panel])[:, None]
        offset = self.starts[max(first - 1, 0)]
        for part in blocks(self.starts[stop] - offset, _VALUES_PER_PASS // len(eta)):
            rows = slice(offset + part.start, offset + part.stop)
            self._spread(self._rows.likelihood.take(rows).value(eta), rows, totals[slice(*needed)])
        for end, values in known.items():
            totals[end, first:stop] = values
        slots = slice(panel * count + first, panel * count + stop)
        self._coefficients[:, slots] = self._to_coefficients @ totals[:, first:stop]
        self._filled[slots] = True

    def _spread(self, values: Array, rows: slice, out: Array) -> None:
        """Add weighted values of consecutive rows to `out`, shared between their two nodes."""
        if self._weighted:
            values = values * self._rows.weights[rows]
        first, stop = self.starts.searchsorted([rows.start + 1, rows.stop]) - (1, 0)
        offsets = np.maximum(self.starts[first:stop] - rows.start, 0)
        upper = np.add.reduceat(values * self._upper_share[rows], offsets, axis=-1)
        out[..., first:stop] += np.add.reduceat(values, offsets, axis=-1) - upper
        out[..., first + 1 : stop + 1] += upper


@dataclass(frozen=True)
class _TableLikelihood:
    """Some nodes of a table, as a `Likelihood`."""

    table: Table
    node: Array

    is_costly = is_worth_tabulating = False

    @property
    def domain(self) -> Domain:
        return self.table.domain

    def take(self, rows: Array | slice) -> "_TableLikelihood":
        return _TableLikelihood(self.table, self.node[rows])

    def value(self, eta: Array) -> Array:
        return self.derivatives(eta)[0]

    def derivatives(self, eta: Array) -> Derivatives:
        return self.table.derivatives(self.node, eta)
