"""The rows, the formula and the basis that fits and margins both hold, as plain fields."""

from dataclasses import astuple
from typing import Any

from copulareg._data.observations import Observations
from copulareg._formula.basis import Basis, Component
from copulareg._formula.recipe import Recipe
from copulareg._formula.rows import Rows
from copulareg._formula.splines import Spline, Surface
from copulareg._formula.terms import Expression, Form, Smooth, Terms
from copulareg._responses import Responses
from copulareg._tables.columns import ColumnType
from copulareg._tables.layout import Layout

Fields = dict[str, Any]

# Groups of fields that a record holds under the same names.
_ROWS = "columns", "weights", "kept", "n_input", "n_missing", "design"
_BASIS = "names", "terms", "centre", "rotation"
_COMPONENT, _SPLINE = ("label", "smooth", "level"), ("knots", "values", "roughness", "cyclic")


def write_data(data: Observations) -> Fields:
    types = {name: astuple(kind) for name, kind in data.recipe.types.items()}
    rows = {"responses": data.responses.table, "input": tuple(data.layout), "types": types}
    return write_formula(data.recipe) | rows | pick(vars(data.rows), _ROWS)


def write_formula(recipe: Recipe) -> Fields:
    return {"formula": astuple(recipe.terms), "states": recipe.states, "levels": recipe.levels}


def read_data(fields: Fields) -> Observations:
    types = {name: ColumnType(*kind) for name, kind in fields["types"].items()}
    recipe, rows = read_formula(fields, types), Rows(**pick(fields, _ROWS))
    responses = Responses(fields["responses"], recipe.terms.n_responses)
    return Observations(recipe, rows, responses, Layout(*fields["input"]))


def read_formula(fields: Fields, types: dict[str, ColumnType]) -> Recipe:
    def expressions(parts: Any) -> Any:
        return tuple(part and Expression(*part) for part in parts)

    text, left, linear, smooths, design, form, *scale = fields["formula"]
    smooths = tuple(
        Smooth(*expressions(s[:2]), *s[2:4], *expressions(s[4:5]), *s[5:]) for s in smooths
    )
    parts = expressions(left), tuple(map(expressions, linear)), smooths, design
    terms = Terms(text, *parts, form and Form(Expression(*form[0]), form[1]), *scale)
    return Recipe(terms, types, fields["states"], fields["levels"])


def write_basis(basis: Basis) -> Fields:
    splines = [pick(vars(c), _COMPONENT) | _write_spline(c.spline) for c in basis.components]
    return pick(vars(basis), _BASIS) | {"splines": splines}


def _write_spline(spline: Spline | Surface) -> Fields:
    if isinstance(spline, Spline):
        return pick(vars(spline), _SPLINE)
    sides = [_write_spline(side) for side in (spline.first, spline.second)]
    return {"sides": sides, "centre": spline.centre, "factor": spline.factor}


def read_basis(fields: Fields) -> Basis:
    basis = Basis(**pick(fields, _BASIS), components=[])
    for stored in fields["splines"]:
        sides = [Spline(**pick(side, _SPLINE)) for side in stored.get("sides", [stored])]
        spline = (
            Surface(sides[0], sides[1], stored["centre"], stored["factor"])
            if sides[1:]
            else sides[0]
        )
        basis.components.append(
            Component(**pick(stored, _COMPONENT), spline=spline, start=basis.size)
        )
    return basis


def pick(fields: Fields, names: tuple[str, ...]) -> Fields:
    return {name: fields[name] for name in names}
