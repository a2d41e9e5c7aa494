"""Records to plain fields and back. Only this folder knows both, so either is free to change."""

from dataclasses import replace
from typing import Any

import numpy as np

from copulareg._curves.linear import LinearCurve
from copulareg._curves.local import LocalCurve, LocalModel
from copulareg._curves.local_solver.fit import LocalFit, is_small
from copulareg._curves.local_solver.trace import Trace
from copulareg._curves.nonlinear import NonlinearCurve
from copulareg._curves.penalised import PenalisedFit
from copulareg._data.observations import Observations
from copulareg._fits.fit import Fit
from copulareg._fits.vine import Edge, EdgePosition, Vine
from copulareg._formula.forms import Tangent
from copulareg._margins.coupled import CoupledMargins
from copulareg._margins.margins import Margins
from copulareg._storage.data import (
    Fields,
    pick,
    read_basis,
    read_data,
    write_basis,
    write_data,
)
from copulareg._storage.margins import read_margins, write_margins
from copulareg.families import Family, get_family

_LOCAL = "bandwidth", "candidates", "loo_scores", "log_likelihood", "edf", "n_widened", "gaps"


def write_fit(record: Fit | Margins | Vine) -> Fields:
    if isinstance(record, Vine):
        edges = [(*edge.link, edge.estimator, edge.pvalue) for edge in record.edges]
        chosen = [edge.is_shape_chosen for edge in record.edges]
        of_kind: Fields = {"kind": "vine", "edges": edges, "chosen_shapes": chosen}
    else:
        of_kind = write_margins(record) if isinstance(record, Margins) else _write_copula(record)
    if isinstance(coupling := record.data.coupling, CoupledMargins):
        of_kind["coupled"] = write_fit(coupling.margins)
    return {"data": write_data(record.data), **of_kind}


def read_fit(fields: Fields) -> Fit | Margins | Vine:
    data = read_data(fields["data"])
    if coupled := fields.get("coupled"):
        data = replace(
            data, coupling=CoupledMargins(read_margins(read_data(coupled["data"]), coupled))
        )
    if fields["kind"] == "vine":
        edges = (
            Edge(EdgePosition(*link), estimator, estimator and estimator._fit_, pvalue, chosen)
            for (*link, estimator, pvalue), chosen in zip(
                fields["edges"], fields["chosen_shapes"], strict=True
            )
        )
        return Vine(data, tuple(edges))
    if fields["kind"] == "margins":
        return read_margins(data, fields)
    family, requested = fields["family"], get_family(fields["requested"])
    if fields["kind"] == "local":
        return Fit(data, family, _read_local(data, family, requested != family, fields), requested)
    arrays = fields["coefficients"], fields["penalty"], fields["covariance"]
    solution, basis = PenalisedFit(*arrays, fields["log_likelihood"]), read_basis(fields["basis"])
    kind: Any = LinearCurve
    if fields["kind"] == "nonlinear":
        kind, basis = NonlinearCurve, Tangent(**vars(basis), values=fields["values"])
    curve = kind(data, family, basis, solution, requested != family)
    return Fit(data, family, curve, requested)


def _write_copula(fit: Fit) -> Fields:
    curve, fields = fit.curve, {"family": fit.family, "requested": fit.requested}
    if isinstance(curve, LocalCurve):
        local, trace = curve.solution, curve.solution.trace
        grid = trace and (trace.knots, trace.values[:-2], trace.unresolved)
        window = {"kernel": curve.model.kernel, "degree": curve.model.degree}
        values = {"eta": curve.fitted(), "left_out": curve.left_out()[0], "grid": grid}
        of_kind = pick(vars(local), _LOCAL) | window | values | {"exact": local.is_exact}
        return {"kind": "local"} | fields | of_kind
    assert isinstance(curve, LinearCurve)
    solution = curve.solution
    of_kind = {
        "coefficients": solution.beta,
        "penalty": solution.precision,
        "covariance": solution.inverse,
    }
    of_kind |= {"basis": write_basis(curve.basis), "log_likelihood": solution.log_likelihood}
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
    return LocalCurve(model, family, LocalFit(**pick(fields, _LOCAL), **restored), is_estimated)
