"""A declared design as independent units, and what it does to the choice of smoothing."""

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._formulas.basis import Basis
from copulareg._formulas.rows import Rows
from copulareg._formulas.terms import Terms
from copulareg._messages import brief, counted
from copulareg._rectangles import middles
from copulareg._solvers.designs.units import Units
from copulareg._solvers.inference.uncertainty import ScoreBlock, design_effect

# Strata can bring a design effect below 1, but an estimate far below it is noise.
_LEAST_DESIGN_EFFECT = 0.5


def units_of(terms: Terms, rows: Rows) -> Units | None:
    """Check a design and return its units; None if the formula declares none."""
    if not terms.design and "pair" not in rows.design:
        return None
    names, columns = dict(terms.design), rows.design
    if "serial" in columns:
        _check_times(names, columns)
        if "cluster" not in columns:
            member = np.empty(len(rows), int)
            member[np.argsort(columns["serial"])] = np.arange(len(rows))
            return Units(member, np.ones(len(rows)), is_serial=True)
    stratum = (
        pd.factorize(columns["strata"])[0] if "strata" in columns else np.zeros(len(rows), int)
    )
    member, copies = np.arange(len(rows)), columns["counts"]
    if "cluster" in columns:
        member = pd.factorize(columns["cluster"])[0]
        member = pd.factorize(member + stratum * len(rows))[0] if stratum.any() else member
        copies = np.ones(member.max() + 1)
    elif "pair" in columns:
        first, member = np.unique(columns["pair"], return_index=True, return_inverse=True)[1:]
        copies = copies[first]
    unit_strata = np.zeros(len(copies), int)
    unit_strata[member] = stratum
    n_empty = np.zeros(stratum.max() + 1)
    n_empty[stratum] = columns.get("empty", 0)
    lonely = np.count_nonzero(np.bincount(unit_strata, copies) + n_empty <= 1)
    if lonely and "strata" in columns:
        raise ValueError(
            f"In {counted(lonely, 'value')} of {brief(names['strata'])}, the stratum has only one "
            f"{'cluster' if 'cluster' in columns else 'row'}, which shows no variance. Merge each "
            "such stratum with a similar one. For a subpopulation, keep all the rows, and give "
            "those outside it a weight of 0."
        )
    if lonely and "cluster" in columns:
        raise ValueError(
            f"Column {brief(names['cluster'])} has only one cluster, which shows no variance. For "
            "a single series in time, write serial(t)."
        )
    is_counted = "cluster" in columns and (columns["counts"] != 1).any()
    counts = columns["counts"] if is_counted else None
    if "strata" not in columns:
        return Units(member, copies, counts=counts)
    return Units(member, copies, unit_strata, n_empty=n_empty, counts=counts)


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


def dependence_design_effect(units: Units | None, u: Array, weights: Array) -> float:
    """Return the design effect of Spearman's rho: of the mean of (u1 - 1/2)(u2 - 1/2)."""
    if units is None:
        return 1.0
    product = np.prod(middles(u) - 0.5, axis=1)
    product -= np.average(product, weights=weights)
    effect = design_effect(ScoreBlock(np.ones((len(u), 1)), product), weights, units)
    return max(effect.overall, _LEAST_DESIGN_EFFECT)


def smoothing_design_effect(
    units: Units | None, basis: Basis, matrix: Array, responses: Array, weights: Array
) -> float:
    """Return the design effect of the smooths' coefficients, in a regression of `responses`.

    To first order, leaving out whole units charges each degree of freedom that many times over.
    """
    if units is None or not basis.components:
        return 1.0
    # A pilot fit takes out the trend, with at most one coefficient for every four units.
    depth = max(int((units.df / 4 - len(basis.names)) / len(basis.components)), 1)
    splines = [np.arange(basis.size)[component.columns] for component in basis.components]
    pilot = matrix[:, np.concatenate([range(len(basis.names)), *(s[:depth] for s in splines)])]
    weighted = pilot.T * weights
    coefficients = np.linalg.lstsq(weighted @ pilot, weighted @ responses, rcond=1e-10)[0]
    residuals = responses - pilot @ coefficients
    # The smoothest few directions are the ones that the penalty has to decide on.
    smoothest = matrix[:, np.concatenate([spline[:3] for spline in splines])]
    effects = [design_effect(ScoreBlock(smoothest, r), weights, units) for r in residuals.T]
    # The pilot took this share of the units' degrees of freedom out of the residuals.
    used = min(pilot.shape[1] / (units.df + 1), 0.5)
    return max(float(np.mean([e.overall for e in effects])) / (1 - used), _LEAST_DESIGN_EFFECT)
