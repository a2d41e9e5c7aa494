"""For each covariate, the two places whose difference in tau best shows what it does."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple, cast

import numpy as np
from scipy.spatial.distance import pdist, squareform
from scipy.special import stdtrit

from copulareg._analysis.profiles import Profile, commonest
from copulareg._arrays import Array, quantiles
from copulareg._curves.linear import LinearCurve
from copulareg._data.grids import period_of
from copulareg._data.observations import Observations
from copulareg._estimators.wrappers import ModelHolder, fit_of
from copulareg._fits.fit import Fit, Refinement
from copulareg._fits.measures import CELL_KINDS
from copulareg._formula.rewrite import Term, parts_of, terms_of
from copulareg._formula.terms import Smooth, column, gap_of, members_of
from copulareg._prediction.averages import contrast

# The ends of a curve speak for it if they differ by this share of its clearest difference.
_MOST_OF_THE_RANGE = 0.75
# Two places are alike to a formula within this share of the greatest distance that it allows.
_ALIKE = 0.25
# A term's other covariate is tried at this many of its levels, or at these quantiles.
_MOST_GROUPS, _PARTNER_SHARES = 6, (0.5, 0.1, 0.9)


class Comparison(NamedTuple):
    """Tau at the second of two `places` less tau at the first, with its 95% limits and p-value.

    `is_chosen` says that the places were picked for their fitted values. The measure may be another
    than tau, and for a ratio the `difference` is a ratio too.
    """

    profile: Profile
    places: Array
    is_chosen: bool
    difference: float
    lower: float
    upper: float
    pvalue: float


def compare(model: ModelHolder, searched: list[Term], known: list[Comparison]) -> list[Comparison]:
    """Return one comparison for each covariate, with the one that a conclusion quotes first.

    For the `searched` terms the places follow the fit. For others they are fixed by the covariates
    alone, lest chance pick a difference that looks real. Some comparisons are `known` already.
    """
    fit, ranked = fit_of(model), []
    for name in fit.data.terms.covariates:
        terms = [term for term in searched if name in causes_in(term)]
        each = [comparison for comparison in known if comparison.profile.name == name] or [
            _compared(model, profile, *_fitted_places(fit, profile))
            for term in terms
            for profile in _profiles(fit, name, term)
        ]
        best = min(each, key=lambda c: c.pvalue) if each else plain_comparison(model, name)
        ranked.append((best.pvalue if terms else np.inf, best))
    return [best for _, best in sorted(ranked, key=lambda pair: pair[0])]


def plain_comparison(model: ModelHolder, name: str) -> Comparison:
    """Compare two values of a covariate that the responses had no part in choosing."""
    profile = _plain_profile(fit := fit_of(model), name)
    return _compared(model, profile, _fixed_places(fit, profile), False)


def causes_in(term: Term) -> list[str]:
    """Name the covariates that a term's test speaks for. A by-variable has a test of its own."""
    parts = term.axes if isinstance(term, Smooth) else term
    return [name for part in parts for name in part.variables]


def _profiles(fit: Fit, name: str, term: Term) -> Iterator[Profile]:
    """Yield a profile at several values of any covariate with which this one interacts."""
    data, cycles = fit.data, term.cycles if isinstance(term, Smooth) else {}
    is_cycle = any(name in axis.variables for axis in cycles)
    together = ({n for part in parts_of(t) for n in part.variables} for t in terms_of(data.terms))
    partners = {other for names in together if name in names for other in names} - {name}
    if not partners:
        yield Profile.of(data, name, {}, is_cycle)
    for other in sorted(partners):
        seen = data.rows.columns[other]
        if data.recipe.is_factor(other):
            values = commonest(seen, data.weights)[:_MOST_GROUPS]
        else:
            values = np.unique(quantiles(seen, data.weights, _PARTNER_SHARES))
        yield from (Profile.of(data, name, {other: value}, is_cycle) for value in values)


def _plain_profile(fit: Fit, name: str) -> Profile:
    """Hold the others at typical values, unless the formula gives the covariate no effect there."""
    typical = Profile.of(fit.data, name, {}, bool(period_of(fit.data, name, alone=True)))
    terms = (term for term in terms_of(fit.data.terms) if name in causes_in(term))
    profiles = chain([typical], (p for term in terms for p in _profiles(fit, name, term)))
    return next((p for p in profiles if _distances(fit, p, p.table_places).any()), typical)


def _fixed_places(fit: Fit, profile: Profile) -> Array:
    """Return the two largest groups, points half a cycle apart, or else the two ends.

    The formula may force those to be alike, as abs(x - 50) does. Then take two that it does not.
    """
    if profile.is_factor:
        levels = commonest(profile.seen, profile.data.weights[profile.rows])
        differs = _distances(fit, profile, levels)[0] > 0
        return np.sort(levels[[0, max(differs.argmax(), 1)]])
    places = profile.table_places
    quarter = len(places) // 4 * profile.is_cycle
    usual = (quarter, quarter + len(places) // 2) if profile.is_cycle else (0, -1)
    distances = _distances(fit, profile, places)
    if distances[usual] >= _ALIKE * distances.max():
        return places[[*usual]]
    return places[[*np.unravel_index(distances.argmax(), distances.shape)]]


def _distances(fit: Fit, profile: Profile, places: Array) -> Array:
    """Return the distances between some places' rows of the model matrix."""
    matrix = cast(LinearCurve, fit.curve).basis.at(fit.data.recipe, profile.at(places))
    return squareform(pdist(matrix)).round(6)


def _fitted_places(fit: Fit, profile: Profile) -> tuple[Array, bool]:
    """Return the places that show a change most plainly, and whether the fit chose them."""
    places, fixed = profile.curve_places, _fixed_places(fit, profile)
    if len(places) == 2:
        return places, False
    rows = fit.estimand(profile.at(places), fit.own_measure, fit.uncertainty())
    first, second = np.triu_indices(len(places), 1)
    covariance = rows.gradient @ rows.covariance @ rows.gradient.T
    variance = covariance[first, first] + covariance[second, second] - 2 * covariance[first, second]
    size, gap = (np.abs(values[second] - values[first]) for values in (rows.estimate, rows.centre))
    statistic = np.maximum(gap / np.sqrt(np.maximum(variance, 1e-24)), 1e-12)
    # The difference that the data assure: about the end of its 95% interval that is nearer to zero.
    assured = size * (1 - stdtrit(rows.df, 0.975) / statistic)
    best = np.argmax(assured if assured.max() > 0 else size * statistic)
    usual = np.argmax((places[first] == fixed[0]) & (places[second] == fixed[1]))
    is_as_clear = assured[usual] > 0 or assured[best] <= 0
    if not profile.is_factor and is_as_clear and size[usual] >= _MOST_OF_THE_RANGE * size[best]:
        return fixed, False
    return places[[first[best], second[best]]], True


def _compared(model: ModelHolder, profile: Profile, places: Array, is_chosen: bool) -> Comparison:
    profile = _where_both_have_rows(profile, places) if profile.is_factor else profile
    return _measured(model, profile, places, is_chosen, fit_of(model).own_measure)


def in_users_measure(model: ModelHolder, comparison: Comparison) -> Comparison:
    """Restate a comparison in the measure that was asked for.

    One that rests on the margins also needs their covariates, which are held at typical values.
    """
    fit, profile = fit_of(model), comparison.profile
    if (kind := fit.measure(None)) == fit.own_measure:
        return comparison
    if kind in CELL_KINDS:
        profile = Profile.of(_pairs_covariates(fit), profile.name, profile.held, profile.is_cycle)
    return _measured(model, profile, comparison.places, comparison.is_chosen, kind)


def _pairs_covariates(fit: Fit) -> Observations:
    """Return all the covariates, less the members' own values that follow from their pair's."""
    data, asked = fit.with_margin_covariates(), fit.data.terms.covariates
    for name in cast(Refinement, fit.refinement).pooled:
        members = members_of(name)
        if name not in asked and gap_of(name) in asked and members[0] in data.terms.covariates:
            mean = np.mean([data.rows.columns[member] for member in members], axis=0)
            data = data.with_covariate(name, mean, data.recipe.types[members[0]])
        if name in data.terms.covariates:
            data = data.without_terms([*map(column, members)])
    return data


def _measured(
    model: ModelHolder, profile: Profile, places: Array, is_chosen: bool, kind: str
) -> Comparison:
    frame = profile.frame(places)
    found = contrast(
        model, {profile.name: frame[profile.name]}, frame[:1], kind=kind, progress=False
    )
    difference, _, lower, upper, pvalue = found.iloc[0].tolist()
    return Comparison(
        profile, places, is_chosen, difference, lower, upper, np.nan_to_num(pvalue, nan=1)
    )


def _where_both_have_rows(profile: Profile, levels: Array) -> Profile:
    """Move any held number into the range that two groups share, if they share one."""
    columns, held = profile.data.rows.columns, dict(profile.held)
    for name in {name for level in levels for name in profile.outside(level)}:
        each = [columns[name][columns[profile.name] == level] for level in levels]
        low, high = max(map(np.min, each)), min(map(np.max, each))
        if low <= high:
            shared = columns[name][(columns[name] >= low) & (columns[name] <= high)]
            held[name] = float(np.sort(shared)[len(shared) // 2])
    return replace(profile, held=held)
