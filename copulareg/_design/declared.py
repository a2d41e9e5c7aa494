"""The design that a formula declares, from the columns of its terms."""

from dataclasses import replace

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._design.clusters import Clusters, DeclaredClusters, SampledRows, Strata
from copulareg._design.design import Design
from copulareg._design.independent import IndependentRows
from copulareg._design.replicates import ReplicateWeights
from copulareg._design.series import Series
from copulareg._design.two_way import TwoWayClusters
from copulareg._messages import brief, counted


def design_of(
    names: dict[str, str], columns: dict[str, Array], weights: Array, scale: float | None = None
) -> Design:
    """Check a design and return it. `names` has each role's column, and `columns` its values."""
    if not names and "pair" not in columns:
        return IndependentRows(weights)
    if "serial" in columns:
        _check_times(names, columns)
        if "cluster" not in columns:
            return Series.of(weights, np.argsort(columns["serial"]))
    n, counts = len(weights), columns["counts"]
    if scale:
        return ReplicateWeights.from_ratios(weights, counts, columns["replicates"], scale)
    if "crossed" in columns:
        ways = {names[role]: pd.factorize(columns[role])[0] for role in ("cluster", "crossed")}
        for name, codes in ways.items():
            _check_sizes({"cluster": name}, codes.max(keepdims=True) + 1)
        return TwoWayClusters.crossing(weights, counts, ways)
    stratum = pd.factorize(columns["strata"])[0] if "strata" in columns else np.zeros(n, int)
    design: Clusters
    if "cluster" in columns:
        member = pd.factorize(pd.factorize(columns["cluster"])[0] + stratum * n)[0]
        copies = np.ones(member.max() + 1)
        design = DeclaredClusters(weights, member, copies, counts, column=names["cluster"])
    elif "pair" in columns:
        first, member = np.unique(columns["pair"], return_index=True, return_inverse=True)[1:]
        design = Clusters(weights, member, counts[first], np.ones(n))
    else:
        design = SampledRows(weights, np.arange(n), counts, np.ones(n))
    strata = Strata(np.zeros(len(design.copies), int), np.zeros(stratum.max() + 1))
    strata.stratum[design.member] = stratum
    strata.n_empty[stratum] = columns.get("empty", 0)
    _check_sizes(names, np.bincount(strata.stratum, design.copies) + strata.n_empty)
    return replace(design, strata=strata) if "strata" in columns else design


def _check_sizes(names: dict[str, str], n_units: Array) -> None:
    """Refuse a stratum with one unit."""
    lonely = np.count_nonzero(n_units <= 1)
    if lonely and "strata" in names:
        raise ValueError(
            f"In {counted(lonely, 'value')} of {brief(names['strata'])}, the stratum has only one "
            f"{'cluster' if 'cluster' in names else 'row'}, which shows no variance. Merge each "
            "such stratum with a similar one. For a subpopulation, keep all the rows, and give "
            "those outside it a weight of 0."
        )
    if lonely and "cluster" in names:
        raise ValueError(
            f"Column {brief(names['cluster'])} has only one cluster, which shows no variance. For "
            "a single series in time, write serial(t)."
        )


def _check_times(names: dict[str, str], columns: dict[str, Array]) -> None:
    keys = pd.DataFrame(
        {role: columns[role] for role in ("strata", "cluster", "serial") if role in columns}
    )
    repeats = keys.duplicated().to_numpy() | ((columns["counts"] != 1) & ("cluster" not in columns))
    if repeats.any():
        advice = (
            "Remove the copies." if "cluster" in columns else "For several series, add cluster(id)."
        )
        raise ValueError(
            f"Column {brief(names['serial'])} has {counted(repeats.sum(), 'repeated time')} within "
            f"one series, counting any row whose sample_weight is not 1. {advice}"
        )
