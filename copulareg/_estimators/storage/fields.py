"""Records to plain fields and back. Only this file knows both, so either is free to change."""

from dataclasses import astuple
from typing import Any

import numpy as np

from copulareg._fits.designs import units_of
from copulareg._fits.fit import Fit
from copulareg._fits.linear import LinearCurve
from copulareg._fits.local import LocalCurve, LocalDesign
from copulareg._fits.margins import Margins
from copulareg._fits.nonlinear import NonlinearCurve
from copulareg._fits.observations import Observations
from copulareg._fits.residual_margins import ResidualMargins
from copulareg._fits.transformation_margins import TransformationMargins
from copulareg._fits.vine import Edge, Link, Vine
from copulareg._formulas.basis import Basis, Component
from copulareg._formulas.columns import ColumnType
from copulareg._formulas.forms import Tangent
from copulareg._formulas.layout import Layout
from copulareg._formulas.recipe import Recipe
from copulareg._formulas.rows import Rows
from copulareg._formulas.terms import Expression, Form, Smooth, Terms
from copulareg._solvers.local.fit import LocalFit, is_small
from copulareg._solvers.local.trace import Trace
from copulareg._solvers.margins.kernel import KernelDistribution
from copulareg._solvers.margins.ladder import Ladder
from copulareg._solvers.margins.location_scale import LocationScale
from copulareg._solvers.margins.residuals import RankDistribution
from copulareg._solvers.penalised import PenalisedFit
from copulareg._splines import Spline, Surface
from copulareg.families import Family, get_family

Fields = dict[str, Any]

# Groups of fields that a record holds under the same names.
_ROWS = "columns", "weights", "kept", "n_input", "n_missing", "design"
_BASIS = "names", "terms", "centre", "rotation"
_COMPONENT, _SPLINE = ("label", "smooth", "level"), ("knots", "values", "roughness", "cyclic")
_LOCAL = "bandwidth", "candidates", "loo_scores", "log_likelihood", "edf", "n_widened", "gaps"
_REGRESSION = "location", "log_scale", "offset", "unit", "bounds"
_LADDER = "values", "is_atom", "shares", "side"
_RESIDUALS, _KERNEL = ("values", "shares", "tails"), ("cells", "is_factor", "counts", "bandwidth")


def write_fit(record: Fit | Margins | Vine) -> Fields:
    data, recipe = record.data, record.data.recipe
    if isinstance(record, Vine):
        edges = [(*edge.link, edge.estimator, edge.pvalue) for edge in record.edges]
        own = {"kind": "vine", "edges": edges}
    else:
        own = _write_margins(record) if isinstance(record, Margins) else _write_copula(record)
    formula = {"formula": astuple(data.terms), "states": recipe.states, "levels": recipe.levels}
    types = {name: astuple(kind) for name, kind in recipe.types.items()}
    rows = {"responses": data.responses, "input": tuple(data.layout), "types": types}
    return {"data": formula | rows | _pick(vars(data.rows), _ROWS), **own}


def read_fit(fields: Fields) -> Fit | Margins | Vine:
    data = _read_data(fields["data"])
    if fields["kind"] == "vine":
        edges = (
            Edge(Link(*link), estimator, estimator and estimator._fit_, pvalue)
            for *link, estimator, pvalue in fields["edges"]
        )
        return Vine(data, tuple(edges))
    if fields["kind"] in ("margins", "transformation"):
        return _read_margins(data, fields)
    family, requested = fields["family"], get_family(fields["requested"])
    if fields["kind"] == "local":
        return Fit(data, family, _read_local(data, family, requested != family, fields), requested)
    arrays = fields["coefficients"], fields["penalty"], fields["covariance"]
    solution, basis = PenalisedFit(*arrays, fields["log_likelihood"]), _read_basis(fields["basis"])
    kind: Any = LinearCurve
    if fields["kind"] == "nonlinear":
        kind, basis = NonlinearCurve, Tangent(**vars(basis), values=fields["values"])
    return Fit(data, family, kind(data, family, basis, solution, requested != family), requested)


def _write_copula(fit: Fit) -> Fields:
    curve, fields = fit.curve, {"family": fit.family, "requested": fit.requested}
    if isinstance(curve, LocalCurve):
        local, trace = curve.solution, curve.solution.trace
        grid = trace and (trace.knots, trace.values[:-2], trace.unresolved)
        window = {"kernel": curve.design.kernel, "degree": curve.design.degree}
        values = {"eta": curve.fitted(), "left_out": curve.left_out()[0], "grid": grid}
        own = _pick(vars(local), _LOCAL) | window | values | {"exact": local.is_exact}
        return {"kind": "local"} | fields | own
    assert isinstance(curve, LinearCurve)
    found = curve.solution
    own = {"coefficients": found.beta, "penalty": found.precision, "covariance": found.inverse}
    own |= {"basis": _write_basis(curve.basis), "log_likelihood": found.log_likelihood}
    if isinstance(curve, NonlinearCurve):
        return {"kind": "nonlinear", "values": curve.basis.values} | fields | own
    return {"kind": "linear"} | fields | own


def _read_local(
    data: Observations, family: Family, is_estimated: bool, fields: Fields
) -> LocalCurve:
    design, trace = LocalDesign.of(data, fields["kernel"], fields["degree"]), None
    if fields["grid"] is not None:
        knots, polynomials, unresolved = fields["grid"]
        # A trace's last two rows serve only while the fit is being made.
        trace = Trace(knots, np.pad(polynomials, ((0, 2), (0, 0))), unresolved)
    own = {"eta": fields["eta"][design.order], "loo_eta": fields["left_out"][design.order]}
    own |= {"trace": trace, "is_exact": fields["exact"], "is_small": is_small(design.x)}
    return LocalCurve(design, family, LocalFit(**_pick(fields, _LOCAL), **own), is_estimated)


def _write_margins(margins: Margins) -> Fields:
    fields = {"kind": "margins", "output": margins.output, "basis": _write_basis(margins.basis)}
    fields |= _pick(vars(margins.regression), _REGRESSION)
    if isinstance(margins, TransformationMargins):
        ladders = [_pick(vars(own), _LADDER) for own in margins.ladders]
        return fields | {"kind": "transformation", "ladders": ladders, "heights": margins.heights}
    assert isinstance(margins, ResidualMargins)
    residuals = [_pick(vars(own), _RESIDUALS) for own in margins.residuals]
    kernel = margins.kernel and _pick(vars(margins.kernel), _KERNEL)
    return fields | {"residuals": residuals, "kernel": kernel}


def _read_margins(data: Observations, fields: Fields) -> Margins:
    regression = LocationScale(**_pick(fields, _REGRESSION))
    shared = data, fields["output"], _read_basis(fields["basis"]), regression
    if fields["kind"] == "transformation":
        ladders = tuple(Ladder(**own) for own in fields["ladders"])
        return TransformationMargins(*shared, ladders, fields["heights"])
    residuals = tuple(RankDistribution(**own) for own in fields["residuals"])
    kernel = fields["kernel"] and KernelDistribution(**fields["kernel"])
    return ResidualMargins(*shared, residuals, kernel)


def _read_data(fields: Fields) -> Observations:
    def expressions(parts: Any) -> Any:
        return tuple(part and Expression(*part) for part in parts)

    text, left, linear, smooths, design, form = fields["formula"]
    smooths = tuple(Smooth(*expressions(s[:2]), *s[2:4], *expressions(s[4:])) for s in smooths)
    parts = expressions(left), tuple(map(expressions, linear)), smooths, design
    terms = Terms(text, *parts, form and Form(Expression(*form[0]), form[1]))
    types = {name: ColumnType(*kind) for name, kind in fields["types"].items()}
    recipe, layout = Recipe(terms, types, fields["states"], fields["levels"]), fields["input"]
    rows = Rows(**_pick(fields, _ROWS))
    return Observations(recipe, rows, fields["responses"], Layout(*layout), units_of(terms, rows))


def _write_basis(basis: Basis) -> Fields:
    splines = [_pick(vars(c), _COMPONENT) | _write_spline(c.spline) for c in basis.components]
    return _pick(vars(basis), _BASIS) | {"splines": splines}


def _write_spline(spline: Spline | Surface) -> Fields:
    if isinstance(spline, Spline):
        return _pick(vars(spline), _SPLINE)
    sides = [_write_spline(side) for side in (spline.first, spline.second)]
    return {"sides": sides, "centre": spline.centre, "factor": spline.factor}


def _read_basis(fields: Fields) -> Basis:
    basis = Basis(**_pick(fields, _BASIS), components=[])
    for own in fields["splines"]:
        sides = [Spline(**_pick(side, _SPLINE)) for side in own.get("sides", [own])]
        spline = (
            Surface(sides[0], sides[1], own["centre"], own["factor"]) if sides[1:] else sides[0]
        )
        basis.components.append(
            Component(**_pick(own, _COMPONENT), spline=spline, start=basis.size)
        )
    return basis


def _pick(fields: Fields, names: tuple[str, ...]) -> Fields:
    return {name: fields[name] for name in names}
