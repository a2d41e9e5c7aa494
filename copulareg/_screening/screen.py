"""The steps of `screen_pairs`, in their order."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from copulareg._arguments import Seed, generator
from copulareg._arrays import Array, blocks
from copulareg._findings import Finding, report, report_by_kind
from copulareg._messages import brief, counted, quoted
from copulareg._progress import in_parallel, progress_bar
from copulareg._screening.columns import FEWEST_ROWS, ColumnFitter
from copulareg._screening.covariates import Covariates
from copulareg._screening.pairs import MEASURES, Screener, in_blocks, read_pairs
from copulareg._screening.scores import ScoredColumn
from copulareg._tables.columns import refuse_sparse_gaps
from copulareg._tables.frames import Frame

# The result keeps the curves of this many leading pairs.
_KEPT_CURVES = 50
_COLUMNS_PER_TASK = 8


def screen_pairs(
    formula: str,
    data: Any,
    responses: Sequence[str] | None = None,
    *,
    pairs: Any = None,
    adjust: str | None = None,
    missing: str = "raise",
    n_jobs: int | None = None,
    random_state: Seed = 0,
    progress: bool = True,
) -> pd.DataFrame:
    """Test every pair of some columns for a dependence that changes with the covariates.

    Each column gets automatic margins, once. Each pair then gets the robust test of a constant
    Gaussian copula, with a p-value that has no floor. Look closer at a pair with `analyze`.

    Parameters
    ----------
    formula : str
        The covariates and any design terms, as in ``"~ s(pseudotime) + cluster(donor)"``.
    data : data frame
        With a column for each response. Those may be continuous, counts, binary or ordered.
    responses : list of str
        The columns to pair, in up to ten million pairs.
    pairs : list of pairs of str, optional
        Test only these. Then `responses` may be left out.
    adjust : str, optional
        Terms for the margins alone, as in `analyze`.
    missing : {"raise", "drop"}, default "raise"
        With "drop", each pair uses its own complete rows.
    n_jobs : int, optional
        The number of joblib workers. The result does not depend on it.
    random_state : int or Generator, default 0
        The seed of the one table from which all p-values are read.
    progress : bool, default True
        Whether long work shows a progress bar.

    Returns
    -------
    DataFrame
        Sorted by p-value: `first`, `second`, the overall `tau`, the `lowest` and `highest` fitted
        tau short of the outermost 1% of rows, `pvalue`, and Benjamini and Hochberg's `qvalue`.
        A pair that cannot be tested has NaN.
        `attrs["unfitted"]` maps each column that could not be fitted to the reason.

    Examples
    --------
    >>> import numpy as np
    >>> from copulareg import screen_pairs
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> df = make_acar_craiu_yao("M1", 500, random_state=0)
    >>> df[["a", "b"]] = np.random.default_rng(0).normal(size=(500, 2))
    >>> found = screen_pairs("~ s(x)", df, responses=["a", "u1", "b", "u2"])
    >>> found.query("qvalue < 0.05")[["first", "second"]].to_numpy().tolist()
    [['u1', 'u2']]
    """
    names, positions = read_pairs(responses, pairs)
    frame, seed = Frame(data, "data"), int(generator(random_state).integers(2**31))
    covariates = Covariates.read(formula, adjust, frame, missing)
    fitted = _fit_columns(covariates, frame, names, n_jobs, progress)
    columns = [column if isinstance(column, ScoredColumn) else None for column in fitted]
    screener = covariates.screener(columns)
    measured = _measure(screener, columns, positions, n_jobs, progress)
    rho, lowest, highest, statistics, widths = measured.T[:5]
    pvalues = screener.tester.pvalues(statistics, measured[:, 5:], widths, seed)
    order, is_tested = np.argsort(pvalues, kind="stable"), ~np.isnan(pvalues)
    qvalues = np.full(len(pvalues), np.nan)
    qvalues[is_tested] = false_discovery_control(pvalues[is_tested]) if is_tested.any() else []
    first, second = np.array(names, object)[positions[order].T]
    numbers = {"tau": _tau(rho, rho), "lowest": _tau(lowest, rho), "highest": _tau(highest, rho)}
    numbers |= {"pvalue": pvalues, "qvalue": qvalues}
    table = pd.DataFrame(
        {"first": first, "second": second} | {k: v[order] for k, v in numbers.items()}
    )
    unfitted = {name: why for name, why in zip(names, fitted, strict=True) if isinstance(why, str)}
    _report_untested(table, unfitted)
    leading = positions[order[: min(_KEPT_CURVES, is_tested.sum())]]
    table.attrs = {"unfitted": unfitted} | _curves(covariates, screener, columns, names, leading)
    return table


def _fit_columns(
    covariates: Covariates, frame: Frame, names: list[str], n_jobs: int | None, progress: bool
) -> list[ScoredColumn | str]:
    fitter, kept = covariates.fitter, covariates.data.rows.positions
    if both := [name for name in names if name in fitter.table]:
        raise ValueError(f"{brief(both[0])} is in the formula, so it cannot be a response too.")
    values = {name: frame.labels(name).array[kept] for name in names}
    for name in (name for name in names if isinstance(values[name].dtype, pd.SparseDtype)):
        refuse_sparse_gaps(name, values[name])
    if fitter.missing == "raise" and (
        gaps := [name for name in names if values[name].isna().any()]
    ):
        raise ValueError(
            f"There are missing values (NaN) in {counted(len(gaps), 'column')}: {quoted(gaps, 5)}. "
            "Set missing='drop', so that each pair uses its own complete rows."
        )
    tasks = [
        (fitter, {n: values[n] for n in names[part]})
        for part in blocks(len(names), _COLUMNS_PER_TASK)
    ]
    with progress_bar(len(names), "Margins", progress) as bar:
        done = in_parallel(_fit_some, tasks, n_jobs, lambda some: bar.update(len(some)))
    results = [result for some in done for result in some]
    places = (f"For the column {brief(name)}" for name in names)
    report_by_kind(
        (place, f) for place, (_, found) in zip(places, results, strict=True) for f in found
    )
    return [column for column, _ in results]


def _fit_some(
    fitter: ColumnFitter, values: dict[str, Any]
) -> list[tuple[ScoredColumn | str, list[Finding]]]:
    return [fitter.fit(name, column) for name, column in values.items()]


def _measure(
    screener: Screener, columns: list[Any], positions: Array, n_jobs: int | None, progress: bool
) -> Array:
    """Return the `MEASURES` of each pair. A task gets only the columns that it needs."""
    measured = np.full((len(positions), len(MEASURES)), np.nan)
    usable = np.flatnonzero(np.array([c is not None for c in columns])[positions].all(axis=1))
    parts = [usable[rows] for rows in in_blocks(positions[usable])] if len(usable) else []
    tasks = [
        ({j: columns[j] for j in np.unique(positions[rows])}, positions[rows]) for rows in parts
    ]
    with progress_bar(len(usable), "Pairs", progress) as bar:
        done = in_parallel(screener.measure, tasks, n_jobs, lambda some: bar.update(len(some)))
    for rows, values in zip(parts, done, strict=True):
        measured[rows] = values
    return measured


def _tau(rho: Array, overall: Array) -> Array:
    """Return the Gaussian copula's tau along a curve of rho about an `overall` one.

    The curve is linear and could pass 1. From half way there, it is bent so that it never does.
    """
    sign = np.sign(rho - overall)
    room = (1 - sign * overall) / 2
    excess = np.maximum(sign * (rho - overall) / room - 1, 0)
    return 2 / np.pi * np.arcsin(rho - sign * room * (excess - np.tanh(excess)))


def _report_untested(table: pd.DataFrame, unfitted: dict[str, str]) -> None:
    if unfitted:
        name, reason = next(iter(unfitted.items()))
        message = (
            f"{counted(len(unfitted), 'column')} could not be fitted, so their pairs have NaN: "
            f"{quoted(unfitted, 10)}. For {brief(name)}: {reason} The result's attrs['unfitted'] "
            "has every reason."
        )
        report(Finding("unfitted columns", tuple(unfitted), message))
    untested = table.loc[table["pvalue"].isna(), ["first", "second"]]
    if len(others := untested[~untested.isin(list(unfitted)).any(axis=1)]):
        message = (
            f"{counted(len(others), 'pair')} got NaN, such as {brief(tuple(others.iloc[0]))}. "
            f"Their columns are copies of each other, or share under {FEWEST_ROWS} complete rows."
        )
        report(Finding("untested pairs", (), message))


def _curves(
    covariates: Covariates, screener: Screener, columns: list[Any], names: list[str], leading: Array
) -> dict[str, Any]:
    """Return the leading pairs' curves as plain values, which any file format can keep."""
    axis, matrix = covariates.curve_points()
    directions, curves = matrix @ screener.tester.to_directions, []
    for rows, tests, _ in screener.tests(dict(enumerate(columns)), leading) if len(leading) else ():
        rho = tests.rho[:, None]
        taus = _tau(rho + tests.coefficients @ directions.T, rho).round(4).tolist()
        curves += [
            [names[a], names[b], tau] for (a, b), tau in zip(leading[rows], taus, strict=True)
        ]
    return {"axis": axis, "curves": curves}
