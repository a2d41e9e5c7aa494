"""Terms that a formula for the margins may lack, each with its columns and its plain words."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from copulareg._arrays import Array
from copulareg._formula.basis import CURVE_KNOTS, FINE_SURFACE_KNOTS
from copulareg._formula.parse import expression
from copulareg._formula.recipe import Columns, Recipe
from copulareg._formula.rewrite import Term, terms_of
from copulareg._formula.terms import Expression, Smooth, as_term, column
from copulareg._formula.transforms import ecdf
from copulareg._margins.solvers.misfit import Cut, Misfit
from copulareg._reporting import describe_value

_KNOTS = (CURVE_KNOTS, 20, 40, 80, 160)
# A candidate may have one column for every this many rows, up to this many. Smoothing costs the
# cube of all the columns, so a model stops gaining curves at about the last number.
_ROWS_PER_COLUMN, _MOST_COLUMNS, _LARGEST_MODEL = 6, 160, 200
# A scan's best step is as extreme as the best of about this many independent tests, and its best
# window as the best of this many: the scan has about one for every eight rows, at a few widths.
_STEPS_TRIED, _WINDOWS_TRIED = 100, 3000
# Interactions are tested for this many pairs of numbers in a round.
_MOST_PAIRS = 6
# A group is scanned for a step of its own if it has one row in this many.
_MOST_SCANNED_GROUPS = 12
# The cycles that a date suggests, in days, and those of plain numbers that count time.
_CALENDAR = {
    365.25: "a yearly cycle",
    30.4375: "a monthly cycle",
    7.0: "a weekly cycle",
    1.0: "a daily cycle",
}
_USUAL_PERIODS = (365.25, 52.18, 24.0, 12.0, 7.0, 1.0)
# Two periods are one if they drift this many turns apart over the range, and share a peak of the
# periodogram up to this many.
_SAME_PERIOD, _SAME_PEAK = 0.05, 0.5
# A cycle's size and phase start with this many knots, which double as the data call for more.
_DRIFT_KNOTS = 8
# A cycle is sought only in a covariate with this many values.
_FEWEST_FOR_CYCLE = 24
# A cycle is tested by this many harmonics.
_HARMONICS = (1, 3)


@dataclass(frozen=True)
class Candidate:
    """A term to add, in place of any with the same label. It is tested by its `columns`.

    It was the best of `n_tried` like it. Text is parsed only if it is chosen, and may hold several
    terms.
    """

    term: Term | str
    columns: Array
    words: str
    n_tried: float = 1


def candidates(
    recipe: Recipe, columns: Columns, misfit: Misfit, size: int, locations: Array
) -> Iterator[Candidate]:
    """Yield what could be added to a formula of `size` columns, for the covariates in some rows.

    `locations` has the fitted location of each response in those rows.
    """
    terms = terms_of(recipe.terms)
    n_rows = len(next(iter(columns.values())))
    room = min(n_rows // _ROWS_PER_COLUMN - size // 2, _MOST_COLUMNS, _LARGEST_MODEL - size)
    numbers = {name: x for name, x in _numbers(recipe, columns).items() if len(np.unique(x)) > 2}
    groups = _groups(recipe, columns)
    for name, x in numbers.items():
        yield from _finer_curves(terms, name, x, room)
        yield from _cuts(recipe, name, x, misfit)
        yield from _cycles(recipe, terms, name, x, misfit)
        yield from _shortest_cycles(name, x)
        for group, codes in groups.items():
            if name not in group.variables:
                yield from _steps_by_group(name, x, group, codes, misfit)
                yield from _cycle_by_group(name, x, group, codes, misfit, room)
    if len(numbers) > 2 and room >= CURVE_KNOTS:
        yield from _single_indices(numbers, locations, misfit)
    pairs = _likeliest_pairs(numbers, misfit)
    for name, other in pairs:
        yield from _corners(name, numbers[name], other, numbers[other], misfit)
    curves = {_curve_of(terms, name).x: x for name, x in numbers.items()}
    cosines = {axis: _cosines(x, 1 + _HARMONICS[-1]) for axis, x in curves.items() if groups}
    cycles = _plain_cycles(terms)
    for group, codes in groups.items():
        for axis, columns_of_axis in cosines.items():
            yield from _by_group(terms, Smooth(axis), columns_of_axis, group, codes, room)
        for cycle in cycles:
            waves = _waves(recipe.vector(cycle.x, columns, "a cycle") / (cycle.period or 1), 2)
            yield from _by_group(terms, cycle, waves, group, codes, room)
    for cycle in cycles:
        yield from _richer_cycles(recipe, columns, terms, cycle, room)
    for (a, first), (b, second) in combinations(groups.items(), 2):
        cells = _indicators(first * (second.max() + 1) + second)
        if cells.shape[1] <= room:
            yield Candidate((a, b), cells, f"an interaction of {a} and {b}")
    for a, b in ([_curve_of(terms, name).x for name in pair] for pair in pairs):
        for count, knots in ((1, None), (3, None), (4, FINE_SURFACE_KNOTS)):
            if (knots or 6) ** 2 <= 2 * room:
                known = next(
                    (t for t in terms if isinstance(t, Smooth) and {a, b} == {*t.axes}), None
                )
                if known is None or (knots or 0) > (known.k or 0):
                    x, z = (numbers[axis.variables[0]] for axis in (a, b))
                    size = count if knots is None else knots - 1
                    products = _products(_cosines(x, size), _cosines(z, size))
                    words = f"an interaction of {a} and {b}"
                    term = replace(known or Smooth(a, other=b), k=knots)
                    yield Candidate(term, products, words)


def _single_indices(numbers: Columns, locations: Array, misfit: Misfit) -> Iterator[Candidate]:
    """Offer a curve in the weighted sum of the numbers that best follows each fitted location.

    That is Pregibon's test of a link. Its interactions are spread too thinly for any pair to show.
    A curve that is symmetric leaves no slopes, so the sum in which the scores bend most is offered
    too. In p numbers, that is as extreme as the best of about exp(p) tests.
    """
    x, weights = np.column_stack([*numbers.values()]), misfit.weights
    centred, root = x - np.average(x, axis=0, weights=weights), np.sqrt(weights)[:, None]
    sizes = np.abs(centred).mean(axis=0)
    sums = np.column_stack([locations, misfit.most_bent_sum(centred / sizes)])
    standardised = np.linalg.lstsq(centred / sizes * root, sums * root, rcond=1e-8)[0]
    tried = [1] * locations.shape[1] + [np.exp(len(numbers))]
    for slopes, n_tried in zip(standardised.T / sizes, tried, strict=True):
        total = " + ".join(
            f"{slope:.3g} * {as_term(column(name))}"
            for slope, name in zip(slopes, numbers, strict=True)
        )
        if np.ptp(index := x @ slopes):
            words = "a curve in a weighted sum of the covariates"
            cosines = _cosines(index, 2 * CURVE_KNOTS // 3)
            yield Candidate(f"s(ecdf({total}))", cosines, words, n_tried)


def _likeliest_pairs(numbers: Columns, misfit: Misfit) -> list[tuple[str, str]]:
    """Return the pairs of numbers whose plainest interactions explain the most of the scores."""
    pairs = list(combinations(numbers, 2))
    if len(pairs) <= _MOST_PAIRS:
        return pairs
    explained = misfit.explained_by_products(
        np.stack([_cosines(x, 2) for x in numbers.values()], 1)
    )
    order = np.argsort(-explained[np.triu_indices(len(numbers), 1)])
    return [pairs[k] for k in sorted(order[:_MOST_PAIRS])]


def _numbers(recipe: Recipe, columns: Columns) -> Columns:
    return {name: columns[name] for name in recipe.terms.covariates if not recipe.is_factor(name)}


def _groups(recipe: Recipe, columns: Columns) -> dict[Expression, Array]:
    """Return the codes of each factor in the formula, and of each number with two values."""
    groups = {}
    for part in recipe.terms.expressions():
        values = recipe.evaluate(part, columns)[0]
        if recipe.is_factor(part):
            groups[part] = values
        elif part.is_column and len(np.unique(values)) == 2:
            groups[part] = 1 * (values[:, 0] > values.min())
    return groups


def _plain_cycles(terms: list[Term]) -> list[Smooth]:
    return [t for t in terms if isinstance(t, Smooth) and t.period and not (t.by or t.other)]


def _curve_of(terms: list[Term], name: str) -> Smooth:
    """Return the formula's plain smooth of a covariate, or else the one that it would get."""
    smooths = (t for t in terms if isinstance(t, Smooth) and not (t.period or t.other))
    of_name = sorted((t for t in smooths if t.x.variables == (name,)), key=lambda t: bool(t.by))
    if not of_name:
        # A cycle in the same column would have the same label.
        is_taken = any(isinstance(t, Smooth) and t.period and t.x == column(name) for t in terms)
        return Smooth(expression(f"I({as_term(column(name))})") if is_taken else column(name))
    return Smooth(of_name[0].x) if of_name[0].by else of_name[0]


def _finer_curves(terms: list[Term], name: str, x: Array, room: int) -> Iterator[Candidate]:
    curve, n_values = _curve_of(terms, name), len(np.unique(x))
    present = (curve.k or CURVE_KNOTS) if curve in terms else 0
    offered = [
        knots
        for knots in _KNOTS
        if present < min(knots, n_values) <= max(2 * room, CURVE_KNOTS) and knots < 2 * n_values
    ]
    # A spline follows a cosine well if it has three knots for each wave, or one at every value.
    counts = [2 * knots // 3 if knots < n_values else n_values - 1 for knots in offered]
    cosines = _cosines(x, max([3, *counts]))
    if not present:
        yield Candidate(curve, cosines[:, :3], f"a curve in {name}")
    for knots, count in zip(offered, counts, strict=True):
        term = curve if knots == CURVE_KNOTS else replace(curve, k=knots)
        words = f"a curve in {name}" if knots == CURVE_KNOTS else f"finer detail in {name}"
        yield Candidate(term, cosines[:, :count], words)


def _cuts(recipe: Recipe, name: str, x: Array, misfit: Misfit) -> Iterator[Candidate]:
    written, values = as_term(column(name)), np.unique(x)

    def shown(edge: float) -> str:
        return describe_value(recipe.types[name].restore(np.array([edge]))[0])

    for cut in misfit.best_cuts(x):
        low, high = (_round_between(values, edge) for edge in cut)
        indicator = 1.0 * cut.holds(x)[:, None]
        if np.isinf(low) or np.isinf(high):
            edge, at = (high, cut.high) if np.isinf(low) else (low, cut.low)
            term, words = f"I({written} > {edge!r})", f"a step after {name} = {shown(at)}"
            yield Candidate(term, indicator, words, n_tried=_STEPS_TRIED)
        else:
            term = f"I(({written} > {low!r}) & ({written} <= {high!r}))"
            first = values[values.searchsorted(cut.low, "right")]
            words = f"a separate level for {name} from {shown(first)} to {shown(cut.high)}"
            yield Candidate(term, indicator, words, n_tried=_WINDOWS_TRIED)


def _steps_by_group(
    name: str, x: Array, group: Expression, codes: Array, misfit: Misfit
) -> Iterator[Candidate]:
    """Offer each large group's best step. Every group then gets a step of its own size there."""
    levels, counts = np.unique(codes, return_counts=True)
    large = levels[counts >= len(codes) / _MOST_SCANNED_GROUPS]
    for within in (codes == level for level in large):
        if cut := misfit.best_side(x, within):
            term = f"I({_side(name, x, cut)}):{as_term(group)}"
            words = f"a step in {name} that differs with {group}"
            indicator = 1.0 * (cut.holds(x) & within)[:, None]
            yield Candidate(term, indicator, words, n_tried=_STEPS_TRIED * len(large))


def _corners(a: str, x: Array, b: str, z: Array, misfit: Misfit) -> Iterator[Candidate]:
    """Offer a level for rows beyond a threshold in each of two covariates, found in turn."""
    for within in (z > np.median(z), z <= np.median(z)):
        along_x = misfit.best_side(x, within)
        along_z = along_x and misfit.best_side(z, along_x.holds(x))
        along_x = along_z and misfit.best_side(x, along_z.holds(z))
        if along_x and along_z:
            term = f"I(({_side(a, x, along_x)}) & ({_side(b, z, along_z)}))"
            indicator = 1.0 * (along_x.holds(x) & along_z.holds(z))[:, None]
            words = f"a separate level in a corner of {a} and {b}"
            yield Candidate(term, indicator, words, n_tried=_WINDOWS_TRIED)


def _side(name: str, x: Array, cut: Cut) -> str:
    """Write the condition for a cut that is open at one end."""
    sign, edge = ("<=", cut.high) if np.isinf(cut.low) else (">", cut.low)
    return f"{as_term(column(name))} {sign} {_round_between(np.unique(x), edge)!r}"


def _round_between(values: Array, edge: float) -> float:
    """Return the number with the fewest digits that lies between `edge` and the next value."""
    if np.isinf(edge):
        return edge
    following = values[values.searchsorted(edge, "right")]
    rounded = (float(f"{(edge + following) / 2:.{digits}g}") for digits in range(1, 18))
    return next((number for number in rounded if edge < number < following), float(edge))


def _cycles(
    recipe: Recipe, terms: list[Term], name: str, x: Array, misfit: Misfit
) -> Iterator[Candidate]:
    """Offer a date's calendar, and the period that the scores show best in x and in its ranks."""
    if len(np.unique(x)) < _FEWEST_FOR_CYCLE:
        return
    is_date, written = recipe.types[name].kind == "date", as_term(column(name))
    calendar = [period for period in _CALENDAR if is_date and period < np.ptp(x)]
    present = [t.period for t in terms if isinstance(t, Smooth) and t.x.variables == (name,)]

    def offer(axis: str, t: Array, period: float, words: str, tried: int) -> Iterator[Candidate]:
        n_phases = len(np.unique(np.round(t / period % 1, 6) % 1))
        if period not in present and n_phases >= 3:
            term = f"s(I({axis} % {period:.10g}), period={period!r})"
            for count in _HARMONICS:
                yield Candidate(term, _waves(t / period, count), words, tried)

    for period in calendar:
        yield from offer(written, x, period, f"{_CALENDAR[period]} in {name}", 1)
    peak, n_tried = misfit.best_period(x)
    # A harmonic of the calendar belongs to the calendar's own cycle.
    harmonics = [p / k for p in calendar for k in range(1, _HARMONICS[-1] + 1)]
    if not _like(peak, harmonics, x, _SAME_PEAK):
        period = next(iter(_like(peak, _USUAL_PERIODS, x, _SAME_PERIOD)), float(f"{peak:.6g}"))
        unit = " days" if recipe.types[name].kind != "number" else ""
        words = f"a cycle in {name} with period {period:.4g}{unit}"
        yield from offer(written, x, period, words, n_tried)
    ranks = ecdf(x, _state={}, _weights=misfit.weights)
    if np.ptp(ranks - x / np.ptp(x)) * np.ptp(x) / peak > _SAME_PERIOD:
        peak, n_tried = misfit.best_period(ranks)
        words = f"a cycle in the ranks of {name}"
        yield from offer(f"ecdf({written})", ranks, float(f"{peak:.6g}"), words, n_tried)


def _shortest_cycles(name: str, x: Array) -> Iterator[Candidate]:
    """Offer a level for each phase of a cycle of two or three steps, as of morning and evening.

    Those are too fast for the periodogram, and have too few phases for a smooth.
    """
    values = np.unique(x)
    for count in (2, 3) if len(values) >= _FEWEST_FOR_CYCLE else ():
        # Steps may be a little uneven, as months are, and some may be missing.
        lengths = values[count:] - values[:-count]
        is_whole = np.abs(lengths / np.quantile(lengths, 0.5, method="lower") - 1) < 0.1
        period = float(f"{lengths[is_whole].mean():.10g}")
        phases = np.sort((values - values[0]) % period)
        gaps = np.diff(phases, append=period)
        widest = np.sort(np.argsort(gaps)[-count:])
        if gaps[widest].sum() > period / 2 and gaps[widest].min() > period / 100:
            # Phases are counted from between the last one and the first.
            middles = phases[widest] + gaps[widest] / 2
            start, edges = values[0] + middles[-1] - period, middles[:-1] - middles[-1] + period
            phase = f"({as_term(column(name))} - {float(start)!r}) % {period!r}"
            term = " + ".join(f"I({phase} > {edge:.6g})" for edge in edges)
            levels = _indicators(edges.searchsorted((x - start) % period))
            yield Candidate(term, levels, f"a cycle of {count} steps in {name}")


def _cycle_by_group(
    name: str, x: Array, group: Expression, codes: Array, misfit: Misfit, room: int
) -> Iterator[Candidate]:
    """Offer a cycle that only the groups' own periodograms show, as their phases differ."""
    levels = _indicators(codes)
    if len(np.unique(x)) >= _FEWEST_FOR_CYCLE and levels.shape[1] * CURVE_KNOTS <= min(room, 60):
        peak, n_tried = misfit.best_period(x, levels)
        period = float(f"{peak:.6g}")
        axis = f"I({as_term(column(name))} % {period:.10g})"
        term = f"s({axis}, period={period!r}) + s({axis}, by={as_term(group)}, period={period!r})"
        words = f"a cycle in {name} that differs with {group}"
        yield Candidate(term, _products(_waves(x / period, 1), levels), words, n_tried)


def _like(peak: float, periods: Iterable[float], x: Array, turns: float) -> list[float]:
    """Return the periods that drift from a peak's by under so many turns, over the range of x."""
    return [period for period in periods if abs(1 / period - 1 / peak) * np.ptp(x) < turns]


def _richer_cycles(
    recipe: Recipe, columns: Columns, terms: list[Term], cycle: Smooth, room: int
) -> Iterator[Candidate]:
    """Offer a cycle more detail, or a size and a phase that drift with each number z.

    The drift is a(z) sin(2 pi t / period) + b(z) cos(2 pi t / period), with smooth a and b, as in
    complex demodulation. It spans every wave whose frequency is near the cycle's.
    """
    turns = recipe.vector(cycle.x, columns, "a cycle") / (cycle.period or 1)
    if (knots := 2 * (cycle.k or CURVE_KNOTS)) <= min(room, 80):
        words = f"finer detail in the cycle of {cycle.x.variables[0]}"
        yield Candidate(replace(cycle, k=knots), _waves(turns, knots // 3), words)
    angle = f"{2 * np.pi / (cycle.period or 1):.10g} * {as_term(cycle.x)}"
    carriers = [expression(f"{wave}({angle})") for wave in ("sin", "cos")]
    for name, z in _numbers(recipe, columns).items():
        axis = _curve_of(terms, name).x
        drifts = [t for t in terms if isinstance(t, Smooth) and t.x == axis and t.by in carriers]
        knots = 2 * (drifts[0].k or CURVE_KNOTS) if drifts else _DRIFT_KNOTS
        if len(np.unique(z)) > 2 and knots <= max(room // 2, _DRIFT_KNOTS):
            term = " + ".join(
                f"s({as_term(axis)}, by={as_term(carrier)}, k={knots})" for carrier in carriers
            )
            words = f"a cycle whose size or timing changes with {name}"
            for count in (1, 2 * knots // 3):
                yield Candidate(term, _products(_waves(turns, 1), _cosines(z, count)), words)


def _by_group(
    terms: list[Term], curve: Smooth, functions: Array, group: Expression, codes: Array, room: int
) -> Iterator[Candidate]:
    """Offer each group a departure from a common curve, with as many knots as there is room for."""
    levels = _indicators(codes)
    knots = min(2 * room // levels.shape[1] + 1, _MOST_COLUMNS // levels.shape[1] + 1, CURVE_KNOTS)
    term = replace(curve, by=group, k=None if knots == CURVE_KNOTS else max(knots, 3))
    if knots < 2 or any(isinstance(t, Smooth) and t.label == term.label for t in terms):
        return
    words = f"a curve in {curve.x.variables[0]} for each value of {group}"
    for count in {1 + bool(curve.period), min(functions.shape[1], max(knots - 1, 1))}:
        if count * levels.shape[1] <= 2 * room:
            yield Candidate(term, _products(functions[:, :count], levels), words)


def _cosines(x: Array, count: int) -> Array:
    """Return cosines of the ranks of the distinct values, by which knots are placed too."""
    ranks = np.unique(x, return_inverse=True)[1] + 1
    return chebvander(np.cos(np.pi * (ranks - 0.5) / ranks.max()), count)[:, 1:]


def _waves(cycles: Array, count: int) -> Array:
    angles = 2 * np.pi * np.outer(cycles % 1, np.arange(1, count + 1))
    return np.stack([np.sin(angles), np.cos(angles)], axis=2).reshape(len(cycles), -1)


def _indicators(codes: Array) -> Array:
    return 1.0 * (codes[:, None] == np.unique(codes))


def _products(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)
