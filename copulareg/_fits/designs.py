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


def units_of(terms: Terms, rows: Rows) -> Units | None:
    """Check a design and return its units; None if the formula declares none."""
    if not terms.design:
        return None
    names, found = dict(terms.design), rows.design
    if "serial" in found:
        _check_times(names, found)
        if "cluster" not in found:
            member = np.empty(len(rows), int)
            member[np.argsort(found["serial"])] = np.arange(len(rows))
            return Units(member, np.ones(len(rows)), is_serial=True)
    stratum = pd.factorize(found["strata"])[0] if "strata" in found else np.zeros(len(rows), int)
    member, copies = np.arange(len(rows)), found["counts"]
    if "cluster" in found:
        member = pd.factorize(found["cluster"])[0]
        member = pd.factorize(member + stratum * len(rows))[0] if stratum.any() else member
        copies = np.ones(member.max() + 1)
    own = np.zeros(len(copies), int)
    own[member] = stratum
    if (lonely := np.count_nonzero(np.bincount(own, copies) <= 1)) and "strata" in found:
        raise ValueError(
            f"In {counted(lonely, 'value')} of {brief(names['strata'])}, the stratum has only one "
            f"{'cluster' if 'cluster' in found else 'row'}, which shows no variance. Merge each "
            "such stratum with a similar one."
        )
    if lonely and "cluster" in found:
        raise ValueError(
            f"Column {brief(names['cluster'])} has only one cluster, which shows no variance. For "
            "a single series in time, write serial(t)."
        )
    return Units(member, copies, own if "strata" in found else None)


def _check_times(names: dict[str, str], found: dict[str, Array]) -> None:
    keys = pd.DataFrame(
        {role: found[role] for role in ("strata", "cluster", "serial") if role in found}
    )
    repeats = keys.duplicated().to_numpy() | ((found["counts"] != 1) & ("cluster" not in found))
    if repeats.any():
        advice = (
            "Remove the copies." if "cluster" in found else "For several series, add cluster(id)."
        )
        raise ValueError(
            f"Column {brief(names['serial'])} has {counted(repeats.sum(), 'repeated time')} within "
            f"one series, counting any row whose sample_weight is not 1. {advice}"
        )


def row_worth(units: Units | None, u: Array, weights: Array) -> float:
    """Return how many independent rows one row is worth, for learning about the dependence."""
    if units is None:
        return 1.0
    product = np.prod(middles(u) - 0.5, axis=1)
    product -= np.average(product, weights=weights)
    inflation = units.inflation(np.ones((len(u), 1)), product, weights)[0]
    return 1 / max(inflation, 0.5)


def smoothing_inflation(
    units: Units | None, basis: Basis, design: Array, responses: Array, weights: Array
) -> float:
    """Return how much noisier the smooths' coefficients are than independent rows would make them.

    To first order, leaving out whole units charges each degree of freedom that many times over.
    """
    if units is None or not basis.components:
        return 1.0
    # A pilot fit takes out the trend, with at most one coefficient for every four units.
    depth = max(int((units.df / 4 - len(basis.names)) / len(basis.components)), 1)
    splines = [np.arange(basis.size)[component.columns] for component in basis.components]
    pilot = design[:, np.concatenate([range(len(basis.names)), *(own[:depth] for own in splines)])]
    weighted = pilot.T * weights
    residuals = (
        responses - pilot @ np.linalg.lstsq(weighted @ pilot, weighted @ responses, rcond=1e-10)[0]
    )
    # The smoothest few directions are the ones that the penalty has to decide on.
    bends = design[:, np.concatenate([own[:3] for own in splines])]
    ratio = np.mean([units.inflation(bends, column, weights)[0] for column in residuals.T])
    return float(max(ratio / max(1 - pilot.shape[1] / (units.df + 1), 0.5), 0.5))
