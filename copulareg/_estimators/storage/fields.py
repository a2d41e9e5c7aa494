"""Records to plain fields and back. Only this file knows both, so either is free to change."""

from dataclasses import astuple
from typing import Any

import numpy as np

from copulareg._data.designs import units_of
from copulareg._data.observations import Observations
from copulareg._fits.fit import Fit
from copulareg._fits.linear import LinearCurve
from copulareg._fits.local import LocalCurve, LocalModel
from copulareg._fits.nonlinear import NonlinearCurve
from copulareg._fits.tau_adjustment import ConcordanceCorrection, FamilyAverage, TauAdjustment
from copulareg._fits.vine import Edge, Link, Vine
from copulareg._formulas.basis import Basis, Component
from copulareg._formulas.columns import ColumnType
from copulareg._formulas.forms import Tangent
from copulareg._formulas.layout import Layout
from copulareg._formulas.recipe import Recipe
from copulareg._formulas.rows import Rows
from copulareg._formulas.terms import Expression, Form, Smooth, Terms
from copulareg._margins.margin import Margin
from copulareg._margins.margins import Margins
from copulareg._margins.residual import ResidualMargin
from copulareg._margins.tilted import TiltedMargin
from copulareg._margins.transformation import TransformationMargin
from copulareg._solvers.local.fit import LocalFit, is_small
from copulareg._solvers.local.trace import Trace
from copulareg._solvers.margins.kernel import KernelDistribution
from copulareg._solvers.margins.location_scale import LocationScale
from copulareg._solvers.margins.marginal import MarginalDistribution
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
_REGRESSION = "location", "log_scale", "offset", "unit", "bounds", "penalties"
_TILT = "columns", "gamma", "penalty"
_MARGINAL = "values", "is_atom", "shares", "side"
_RESIDUALS, _KERNEL = ("values", "shares", "tails"), ("cells", "is_factor", "counts", "bandwidth")


def write_fit(record: Fit | Margins | Vine) -> Fields:
    data, recipe = record.data, record.data.recipe
    if isinstance(record, Vine):
        edges = [(*edge.link, edge.estimator, edge.pvalue) for edge in record.edges]
        of_kind = {"kind": "vine", "edges": edges}
    else:
        of_kind = _write_margins(record) if isinstance(record, Margins) else _write_copula(record)
    formula = {"formula": astuple(data.terms), "states": recipe.states, "levels": recipe.levels}
    types = {name: astuple(kind) for name, kind in recipe.types.items()}
    rows = {"responses": data.responses, "input": tuple(data.layout), "types": types}
    return {"data": formula | rows | _pick(vars(data.rows), _ROWS), **of_kind}


def read_fit(fields: Fields) -> Fit | Margins | Vine:
    data = _read_data(fields["data"])
    if fields["kind"] == "vine":
        edges = (
            Edge(Link(*link), estimator, estimator and estimator._fit_, pvalue)
            for *link, estimator, pvalue in fields["edges"]
        )
        return Vine(data, tuple(edges))
    if fields["kind"] == "margins":
        return _read_margins(data, fields)
    family, requested = fields["family"], get_family(fields["requested"])
    if fields["kind"] == "local":
        return Fit(data, family, _read_local(data, family, requested != family, fields), requested)
    arrays = fields["coefficients"], fields["penalty"], fields["covariance"]
    solution, basis = PenalisedFit(*arrays, fields["log_likelihood"]), _read_basis(fields["basis"])
    kind: Any = LinearCurve
    if fields["kind"] == "nonlinear":
        kind, basis = NonlinearCurve, Tangent(**vars(basis), values=fields["values"])
    curve = kind(data, family, basis, solution, requested != family, fields["knows_bias"])
    return Fit(data, family, curve, requested)


def _write_copula(fit: Fit) -> Fields:
    curve, fields = fit.curve, {"family": fit.family, "requested": fit.requested}
    if isinstance(curve, LocalCurve):
        local, trace = curve.solution, curve.solution.trace
        grid = trace and (trace.knots, trace.values[:-2], trace.unresolved)
        window = {"kernel": curve.model.kernel, "degree": curve.model.degree}
        values = {"eta": curve.fitted(), "left_out": curve.left_out()[0], "grid": grid}
        of_kind = _pick(vars(local), _LOCAL) | window | values | {"exact": local.is_exact}
        return {"kind": "local"} | fields | of_kind
    assert isinstance(curve, LinearCurve)
    solution = curve.solution
    of_kind = {
        "coefficients": solution.beta,
        "penalty": solution.precision,
        "covariance": solution.inverse,
        "knows_bias": curve.knows_bias,
    }
    of_kind |= {"basis": _write_basis(curve.basis), "log_likelihood": solution.log_likelihood}
    if isinstance(curve, NonlinearCurve):
        return {"kind": "nonlinear", "values": curve.basis.values} | fields | of_kind
    return {"kind": "linear"} | fields | of_kind


def _read_local(
    data: Observations, family: Family, is_estimated: bool, fields: Fields
) -> LocalCurve:
    model, trace = LocalModel.of(data, fields["kernel"], fields["degree"]), None
    if fields["grid"] is not None:
        knots, polynomials, unresolved = fields["grid"]
        # A trace's last two rows serve only while the fit is being made.
        trace = Trace(knots, np.pad(polynomials, ((0, 2), (0, 0))), unresolved)
    restored = {"eta": fields["eta"][model.order], "loo_eta": fields["left_out"][model.order]}
    restored |= {"trace": trace, "is_exact": fields["exact"], "is_small": is_small(model.x)}
    return LocalCurve(model, family, LocalFit(**_pick(fields, _LOCAL), **restored), is_estimated)


def _write_margins(margins: Margins) -> Fields:
    return {
        "kind": "margins",
        "output": margins.output,
        "each": [*map(_write_margin, margins.each)],
        "additions": margins.additions,
    }


def _write_margin(margin: Margin) -> Fields:
    if isinstance(margin, TiltedMargin):
        return _write_margin(margin.first) | {"tilt": _pick(vars(margin), _TILT)}
    assert isinstance(margin, ResidualMargin | TransformationMargin)
    fields = {"basis": _write_basis(margin.basis)} | _pick(vars(margin.regression), _REGRESSION)
    if isinstance(margin, TransformationMargin):
        marginal = _pick(vars(margin.marginal), _MARGINAL)
        return fields | {"kind": "transformation", "marginal": marginal, "heights": margin.heights}
    return fields | {
        "kind": "residual",
        "weighting": margin.weighting,
        "residuals": margin.residuals and _pick(vars(margin.residuals), _RESIDUALS),
        "kernel": margin.kernel and _pick(vars(margin.kernel), _KERNEL),
    }


def _read_margins(data: Observations, fields: Fields) -> Margins:
    each = (_read_margin(data.with_responses([k]), one) for k, one in enumerate(fields["each"]))
    return Margins(data, fields["output"], tuple(each), fields["additions"])


def _read_margin(data: Observations, fields: Fields) -> Margin:
    if tilt := fields.get("tilt"):
        first = _read_margin(data, fields | {"tilt": None})
        return TiltedMargin(data, first, _read_basis(fields["basis"]), **tilt)
    shared = data, _read_basis(fields["basis"]), LocationScale(**_pick(fields, _REGRESSION))
    if fields["kind"] == "transformation":
        marginal = MarginalDistribution(**fields["marginal"])
        return TransformationMargin(*shared, marginal, fields["heights"])
    residuals = fields["residuals"] and RankDistribution(**fields["residuals"])
    kernel = fields["kernel"] and KernelDistribution(**fields["kernel"])
    return ResidualMargin(*shared, fields["weighting"], residuals, kernel)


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
    for stored in fields["splines"]:
        sides = [Spline(**_pick(side, _SPLINE)) for side in stored.get("sides", [stored])]
        spline = (
            Surface(sides[0], sides[1], stored["centre"], stored["factor"])
            if sides[1:]
            else sides[0]
        )
        basis.components.append(
            Component(**_pick(stored, _COMPONENT), spline=spline, start=basis.size)
        )
    return basis


def write_adjustment(adjustment: TauAdjustment | None) -> Fields | None:
    return None if adjustment is None else adjustment._asdict()


def read_adjustment(fields: Fields | None) -> TauAdjustment | None:
    if not fields:
        return None
    return FamilyAverage(**fields) if "families" in fields else ConcordanceCorrection(**fields)


def _pick(fields: Fields, names: tuple[str, ...]) -> Fields:
    return {name: fields[name] for name in names}
