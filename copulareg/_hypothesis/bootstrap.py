"""The bootstrap method: simulate from the null fit, and replay both models."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import rankdata

from copulareg._arrays import Array, as_counts, blocks
from copulareg._estimators.replay import Replay
from copulareg._findings import Finding, collected_findings, report
from copulareg._hypothesis.pair import Pair, log_likelihood_ratio
from copulareg._hypothesis.provenance import has_smooth_margins
from copulareg._progress import in_parallel, progress_bar
from copulareg.families import Family

# Enough work to be worth sending the data to a worker.
_RESAMPLES_PER_TASK = 8
# Weighted rows are written out, and a fit to this many takes about 4 GiB.
_MOST_ROWS = 20_000_000


@dataclass(frozen=True)
class _Experiment:
    """`to_alt` puts the null's rows in the alternative's order.

    Where no margins are replayed, `observe` ranks, ties or censors draws as the data were.
    """

    family: Family
    theta: Array
    null: Replay
    alt: Replay
    to_alt: Array
    observe: Callable[[Array], Array] | None

    def ratio(self, seed: int) -> float:
        u = self.family.sample(self.theta, seed)
        if self.observe or self.null.margins or self.alt.margins:
            # A third uniform for each row decides where it is censored, if it can be.
            u = np.column_stack([u, np.random.default_rng([seed, 1]).random(len(u))])
        u = self.observe(u) if self.observe else u
        seed %= 2**32
        # A model that has no margins step gets the responses that the other one made.
        if self.alt.margins and not self.null.margins:
            alt = self.alt.fit(u[self.to_alt], seed)
            null = self.null.fit(alt.data.responses.table[np.argsort(self.to_alt)], seed)
        else:
            null = self.null.fit(u, seed)
            alt = self.alt.fit(
                (u if self.alt.margins else null.data.responses.table)[self.to_alt], seed
            )
        return log_likelihood_ratio(null, alt)

    def run(self, seeds: Array) -> list[float | str]:
        """Return each resample's lambda, or the reason why it failed."""
        outcomes: list[float | str] = []
        for seed in seeds:
            try:
                with collected_findings() as findings:
                    ratio = self.ratio(int(seed))
            except Exception as error:
                outcomes.append(f"{type(error).__name__}: {error}")
                continue
            stalled = [finding.message for finding in findings if finding.kind == "unconverged"]
            outcomes.append(ratio if np.isfinite(ratio) and not stalled else (*stalled, "NaN")[0])
        return outcomes


def bootstrap_test(
    pair: Pair, ratio: float, margins: str, seeds: Array, n_jobs: int | None, progress: bool
) -> dict[str, Any]:
    """Compare lambda with its values in one resample for each seed."""
    experiment, n_resamples = _set_up(pair, margins == "estimated"), len(seeds)
    experiment.null.check_searches(pair.null)
    experiment.alt.check_searches(pair.alt)
    tasks = [(seeds[part],) for part in blocks(n_resamples, _RESAMPLES_PER_TASK)]
    with progress_bar(n_resamples, "Bootstrap", progress) as bar:
        done = in_parallel(experiment.run, tasks, n_jobs, lambda some: bar.update(len(some)))
    outcomes = [outcome for some in done for outcome in some]
    draws = np.array([outcome for outcome in outcomes if not isinstance(outcome, str)])
    if reasons := [outcome for outcome in outcomes if isinstance(outcome, str)]:
        failed = f"{len(reasons):,} of {n_resamples:,} bootstrap resamples failed"
        if not len(draws):
            raise ValueError(f"{failed}, so there is no p-value. The first: {reasons[0]}")
        message = f"{failed}, and the p-value rests on the rest. The first: {reasons[0]}"
        report(Finding("failed resamples", (), message, {"count": len(reasons)}))
    pvalue = (1 + np.count_nonzero(draws >= ratio - 1e-9)) / (1 + len(draws))
    resampled = {"null_distribution": draws, "n_failed": len(reasons)}
    return {"statistic": ratio, "pvalue": float(pvalue), **resampled}


def _set_up(pair: Pair, estimated: bool) -> _Experiment:
    data, origin, counts = pair.null.data, pair.null.origin, as_counts(pair.null.data.weights)
    if counts is None or counts.sum() > _MOST_ROWS:
        raise ValueError(
            "The bootstrap simulates one pair for each unit of weight, so the sample weights must "
            f"be whole numbers with a total of at most {_MOST_ROWS:,}. Use method='robust'."
        )
    # Margins of the user's own have no fit to repeat.
    is_refitted = estimated and not any(
        f.margins and f.margins.is_fixed for f in (pair.null, pair.alt)
    )
    alt = Replay.of(pair.alt, is_refitted)
    # Both models have the same responses, so one fit of the margins serves them both.
    needs_own = not alt.margins or bool(origin.searches)
    null = Replay.of(pair.null, is_refitted and needs_own)
    theta = pair.null.theta().repeat(counts)
    to_alt = np.argsort(np.arange(len(counts))[pair.order].repeat(counts), kind="stable")
    observe: Callable[[Array], Array] | None = None
    if data.has_intervals and not (null.margins or alt.margins):
        if pair.null.margins is None:
            raise ValueError(
                "The bootstrap must tie and censor its draws as the data were, which intervals "
                "alone do not tell. Pass pipelines that start with "
                "ConditionalMargins(method='transformation'), or use method='robust'."
            )
        observe = Replay.of(pair.null, with_margins=True).cells
    elif estimated and not (null.margins or alt.margins):
        u = data.responses.table.repeat(counts, axis=0)
        observe = _ranks if np.abs(u - _ranks(u)).max() <= 1.01 / len(u) else None
        first = (*origin.steps, origin.estimator)[0]
        given = getattr(first, "feature_names_in_", data.layout.names)
        if has_smooth_margins(pair) or not set(given) >= set(data.terms.response_columns):
            message = (
                "The margins were estimated outside a ConditionalMargins step of these models, so "
                "the bootstrap cannot replay them and may reject too often. Pass pipelines that "
                "start with ConditionalMargins, or use method='robust'."
            )
            report(Finding("margins not replayed", (), message))
    return _Experiment(pair.null.family, theta, null, alt, to_alt, observe)


def _ranks(u: Array) -> Array:
    return rankdata(u[:, :2], axis=0) / (len(u) + 1)
