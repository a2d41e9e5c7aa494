"""Score tests for what a fit of the margins has missed, and scans that say where to look.

A margin's residual scores have mean zero at all covariates. Columns Z that the model lacks are
tested by how much of those scores they explain, once the model's own columns X are projected out.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from copulareg._arrays import Array, weighted_gram
from copulareg._design.design import Design
from copulareg._design.sums import ScoreBlock

# A column that keeps less than this share of its variance beside X adds nothing to X.
_SPANNED = 1e-6
# A window's ends are first sought among this many quantiles, and then among all the values.
_COARSE_ENDS = 200
# A step or a window needs this many rows on each side, so that it cannot just absorb an outlier.
_FEWEST_ROWS = 8
# The periodogram is taken on about four bins of x for each row, up to this many, padded to this
# many times their length.
_PERIODOGRAM_BINS, _PADDING = 8192, 8


class Cut(NamedTuple):
    """The rows with `low` < x <= `high`."""

    low: float
    high: float

    def holds(self, x: Array) -> Array:
        return (x > self.low) & (x <= self.high)


class _Scan(NamedTuple):
    """The number of rows up to each of some `edges`, and their sums of w times 1, X and scores."""

    edges: Array
    n_rows: Array
    weight: Array
    model: Array
    scores: Array

    def best_pair(self, first: Array, second: Array) -> tuple[int, int]:
        """Maximise |sum of scores|^2 / (weight - |sum of X|^2) over the rows between two edges."""
        inside = np.abs(self.weight[first] - self.weight[second].T)
        variance = inside - _squared_distances(self.model[first], self.model[second])
        count = np.abs(self.n_rows[first, None] - self.n_rows[second])
        has_rows = np.minimum(count, self.n_rows[-1] - count) >= _FEWEST_ROWS
        explained = _squared_distances(self.scores[first], self.scores[second])
        is_valid = has_rows & (variance > _SPANNED * inside)
        gain = np.where(is_valid, explained / np.maximum(variance, 1e-300), -1)
        i, j = np.unravel_index(gain.argmax(), gain.shape)
        return (int(first[i]), int(second[j])) if gain[i, j] > 0 else (0, 0)


class Misfit:
    """Sets of residual scores, each in shape (n, d), beside the model matrix X."""

    def __init__(self, score_sets: list[Array], matrix: Array, design: Design) -> None:
        weights = design.weights
        self.weights, self._design = weights, design
        self._model = _orthonormal(matrix, weights)
        # Each set becomes orthogonal columns with a mean square of 1: as it is, and beside X.
        self._raw_sets, self._sets = [], []
        for scores in score_sets:
            beside = self._beside_model(scores)
            variances, axes = np.linalg.eigh(weighted_gram(beside, weights) / weights.sum())
            if (keep := variances > 1e-8).any():
                whiten = axes[:, keep] / np.sqrt(variances[keep])
                self._raw_sets.append((scores - weights @ scores / weights.sum()) @ whiten)
                self._sets.append(beside @ whiten)

    def log_pvalue(self, columns: Array, level: float = 1.0) -> float:
        """Test some columns against each set of scores, with Bonferroni's correction.

        For an orthonormal basis Q of the columns beside X, the statistic is the sum over the
        scores e of |Q' W e|^2. It is referred to a scaled chi-squared with its mean and variance.
        Where a bound shows that the p-value is above `level`, that bound is returned.
        """
        size = _size(columns, self.weights)
        basis = _orthonormal(self._beside_model(columns), self.weights, size)
        if not basis.size or not self._sets:
            return 0.0
        loadings, tests = basis * self.weights[:, None], []
        for scores, raw in zip(self._sets, self._raw_sets, strict=True):
            sums = loadings.T @ scores
            # What a few columns explain must not pass for noise, least of all for autocorrelation.
            noise = self._design.noise(raw, basis @ sums, basis.shape[1])
            least_mean = self._constant_variance(basis, noise)
            ratio = max(np.sum(sums**2) / least_mean, 1)
            if level < 1 and (bound := _log_chi_squared_tail(ratio, sums.size)) > np.log(level):
                tests.append(bound)
                continue
            mean, df = self._null_distribution(basis, noise)
            tests.append(_log_chi_squared_tail(np.sum(sums**2) / max(mean, least_mean), df))
        return min(tests) + np.log(len(tests))

    def _null_distribution(self, basis: Array, noise: Array) -> tuple[float, float]:
        """Return the statistic's mean by the sandwich, and Satterthwaite's df with the mean's."""
        leverage = self.weights * np.einsum("ij,ij->i", basis, basis)
        meats = [self._design.meat([ScoreBlock(basis, column)], leverage) for column in noise.T]
        mean = sum(np.trace(meat.covariance) for meat in meats)
        df = mean**2 / max(sum(np.sum(meat.covariance**2) for meat in meats), 1e-300)
        return mean, max(1 / (1 / max(df, 1) + 1 / min(meat.df for meat in meats)), 0.5)

    def _constant_variance(self, basis: Array, noise: Array) -> float:
        """Return the statistic's mean if all rows had one variance, which is a floor on it.

        The sandwich sees no variance where a rare event is absent, or one cluster fills a window.
        """
        variance = np.sum(self.weights @ noise**2) / self.weights.sum()
        alone = self._design.squared_weights @ np.einsum("ij,ij->i", basis, basis)
        return max(alone * variance + self._design.shared_variance(basis, noise), 1e-300)

    def explained_by_products(self, functions: Array) -> Array:
        """Return the sum of (sum_i w_i e_i f_ia g_ib)^2 over the scores e and the functions f and
        g.

        `functions` has some for each covariate a, in shape (n, covariates, count).
        """
        flat = functions.reshape(len(functions), -1)
        squares = sum(weighted_gram(flat, self.weights * e) ** 2 for e in np.hstack(self._sets).T)
        return np.reshape(squares, functions.shape[1:] * 2).sum(axis=(1, 3))

    def most_bent_sum(self, centred: Array) -> Array:
        """Return the weighted sum of some columns whose square explains the most of the scores.

        That is Li's first principal Hessian direction, for the first set of scores.
        """
        z = _orthonormal(centred, self.weights)
        hessians = [weighted_gram(z, self.weights * e) for e in self._sets[0].T]
        return z @ np.linalg.eigh(sum(hessian @ hessian for hessian in hessians))[1][:, -1]

    def best_cuts(self, x: Array) -> list[Cut]:
        """Return the step, and the window, whose indicators explain the most of the scores."""
        scan = self._scan(x, np.arange(len(x)))
        every = np.arange(len(scan.edges))
        coarse = np.unique(scan.n_rows.searchsorted(np.linspace(0, len(x), _COARSE_ENDS)))
        window = scan.best_pair(coarse, coarse)
        for _ in range(2):
            window = scan.best_pair(every, np.array(window[:1]))
        pairs = sorted(scan.best_pair(every, every[-1:])), sorted(window)
        return [Cut(scan.edges[low], scan.edges[high]) for low, high in pairs if low < high]

    def best_side(self, x: Array, within: Array) -> Cut | None:
        """Return the best step among the rows of a mask, as the side on which they stand out."""
        if np.count_nonzero(within) < 2 * _FEWEST_ROWS:
            return None
        scan = self._scan(x, np.flatnonzero(within))
        every = np.arange(len(scan.edges))
        low, high = sorted(scan.best_pair(every, every[[0, -1]]))
        return Cut(scan.edges[low], scan.edges[high]) if low < high else None

    def _scan(self, x: Array, rows: Array) -> "_Scan":
        order = rows[np.argsort(x[rows], kind="stable")]
        last_rows = np.flatnonzero(np.diff(x[order], append=np.inf))
        terms = np.column_stack([np.ones(len(x)), self._model, *self._sets])[order]
        running = np.cumsum(terms * self.weights[order, None], axis=0)[last_rows]
        sums = np.split(np.pad(running, ((1, 0), (0, 0))), [1, 1 + self._model.shape[1]], axis=1)
        edges = np.r_[-np.inf, x[order][last_rows][:-1], np.inf]
        return _Scan(edges, np.r_[0, last_rows + 1], *sums)

    def best_period(self, x: Array, groups: Array | None = None) -> tuple[float, int]:
        """Return the period of the highest peak of the scores' periodogram in x, and the number
        of distinct frequencies that were tried. Those run from four cycles in the range, to one in
        every four distinct values. With the indicators of `groups`, it sums their periodograms.
        """
        count = min(_PERIODOGRAM_BINS, 1 << (4 * len(x)).bit_length())
        bins = np.round((x - x.min()) / np.ptp(x) * (count - 1)).astype(int)
        parts = [self.weights] if groups is None else groups.T * self.weights
        sums = [np.bincount(bins, w * e) for w in parts for scores in self._sets for e in scores.T]
        power = (np.abs(np.fft.rfft(sums, _PADDING * count)) ** 2).sum(axis=0)
        cycles = np.arange(len(power)) / _PADDING * (1 - 1 / count)
        most = max(len(np.unique(bins)) // 4, 5)
        peak = np.argmax(power * ((cycles >= 4) & (cycles <= most)))
        # A parabola through three points places the peak between the frequencies.
        below, top, above = power[peak - 1 : peak + 2]
        offset = np.clip((above - below) / max(2 * (2 * top - above - below), 1e-300), -0.5, 0.5)
        return float(np.ptp(x) / (cycles[peak] + offset * cycles[1])), most

    @property
    def has_scores(self) -> bool:
        return bool(self._sets)

    def _beside_model(self, columns: Array) -> Array:
        return columns - self._model @ ((self._model.T * self.weights) @ columns)


def _size(columns: Array, weights: Array) -> float:
    return float(np.max(weights @ columns**2, initial=0))


def _orthonormal(columns: Array, weights: Array, size: float | None = None) -> Array:
    """Return a basis Q of the columns with Q' W Q = I. Tiny directions beside `size` are left."""
    values, vectors = np.linalg.eigh((columns.T * weights) @ columns)
    keep = values > _SPANNED * (_size(columns, weights) if size is None else size)
    return columns @ (vectors[:, keep] / np.sqrt(values[keep]))


def _squared_distances(first: Array, second: Array) -> Array:
    lengths = [np.einsum("ij,ij->i", points, points) for points in (first, second)]
    return lengths[0][:, None] + lengths[1] - 2 * first @ second.T


def _log_chi_squared_tail(ratio: float, df: float) -> float:
    """Return log P(chi-squared / df > ratio), which does not underflow, by the signed root of
    the deviance with its correction for skewness.
    """
    ratio = max(ratio, 1e-12)
    root = np.sign(ratio - 1) * np.sqrt(df * (ratio - 1 - np.log(ratio)))
    return float(log_ndtr(-root - np.sqrt(2 / df) / 3))
