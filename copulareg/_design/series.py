"""One series in time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.signal import lfilter

from copulareg._arrays import Array
from copulareg._design.autoregression import Autoregression
from copulareg._design.clusters import Clusters
from copulareg._design.design import Blocks
from copulareg._design.folds import MOST_FOLDS, Folds
from copulareg._design.independent import IndependentRows
from copulareg._design.stretches import Stretches
from copulareg._design.sums import Correlation, ScoreBlock
from copulareg._design.units import Pieces, Units

# In a check of the margins, a series is whitened at up to this order. A higher one could forecast
# a missed season. A longer memory, as of daily winds, then leaves neighbours this correlation.
_MOST_LAGS, _LEFT_BY_MEMORY = 2, 0.01
# A step, a window or a few harmonics have at most this many columns.
_FEW_COLUMNS = 6
# The weight of a past move falls by this factor a step, as is usual in fitted GARCH models.
_VOLATILITY_DECAY = 0.9


@dataclass(frozen=True)
class Series(Units):
    """Each row's `member` is its place in time. A piece is one innovation's effect on the sum."""

    is_window: bool = False

    @classmethod
    def of(cls, weights: Array, order: Array) -> Self:
        """`order` puts the rows in the order of time."""
        ones = np.ones(len(order))
        return cls(weights, np.argsort(order), ones, ones)

    @property
    def description(self) -> str:
        return "one series in time"

    def window(self, rows: Array) -> Self:
        """The rows make a series of their own, however far apart they lie in time."""
        return replace(self.of(self.weights[rows], np.argsort(self.member[rows])), is_window=True)

    def groups(self) -> tuple[Array, float]:
        """Cut the series into stretches of sqrt(n) rows, beyond which it has all but forgotten."""
        stretch = self.member // int(np.sqrt(len(self.member)))
        return stretch, stretch.max() + 1

    def pieces(self, block: ScoreBlock, leverage: Array | None = None) -> Pieces:
        if (block.residuals == 1).all():
            # Columns that share no residual each have a memory of their own.
            each = [self._pieces(ScoreBlock.of_vector(psi)) for psi in block.psi().T]
            return Pieces(np.hstack([p.values for p in each]), np.median([p.df for p in each]))
        return self._pieces(block)

    def _pieces(self, block: ScoreBlock) -> Pieces:
        model = Autoregression.of(series := self.total(block.residuals), is_window=self.is_window)
        loadings = self.total(block.loadings_at() * self.weights[:, None])
        return Pieces(model.pieces(loadings, series), model.df)

    def folds(self, scores: Array) -> Folds:
        """Make a fold of each stretch that is as long as the series' memory."""
        # A stretch goes with both its neighbours, and the three hold at most a tenth of all.
        reach = Autoregression.of(self.total(scores)).reach(max(len(self.copies) // 30, 1))
        member = self.member // max(reach, 1) % MOST_FOLDS
        return Folds(member, int(member.max()) + 1, (-1, 0, 1) if reach else (0,), 1.0)

    def pair_sums(self, scores: Array, cell: Array) -> tuple[float, float]:
        return IndependentRows(np.ones(len(cell))).pair_sums(self.weights * scores, cell)

    def unpredictable(self, levels: list[Array], spreads: list[Array]) -> list[Array]:
        """Return the innovations of the levels. The spread may have a long memory of its own."""
        return [
            lfilter(Autoregression.of(series, _MOST_LAGS).whiten, 1, series)[self.member]
            for series in map(self.total, levels)
        ]

    @property
    def neighbour_correlation(self) -> float:
        return _LEFT_BY_MEMORY

    def noise(self, scores: Array, explained: Array, n_columns: int) -> Array:
        """Many columns would take out enough of the noise to hide its memory."""
        return scores if n_columns > _FEW_COLUMNS else scores - explained

    def volatility_clustering(self, scores: Callable[[], Array]) -> Correlation:
        """Correlate each innovation's size with an exponentially weighted mean of the earlier."""
        order = np.argsort(self.member)
        series = scores()[order]
        sizes = np.abs(lfilter(Autoregression.of(series).whiten, 1, series - series.mean()))
        sizes -= sizes.mean()
        recent = lfilter([0, 1], [1, -_VOLATILITY_DECAY], sizes)
        correlation = sizes @ recent / max(np.linalg.norm(sizes) * np.linalg.norm(recent), 1e-300)
        return Correlation(float(correlation), float(correlation * np.sqrt(len(sizes))))

    def blocks(self, columns: Callable[[], Array], directions: Callable[[], Array]) -> Blocks:
        stretches = Stretches.of(self.member, columns(), directions())
        return Blocks(Clusters.of(self.weights, stretches.member), stretches.inflation)
