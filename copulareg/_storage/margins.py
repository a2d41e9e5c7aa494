"""Margins as plain fields."""

from dataclasses import fields as dataclass_fields
from dataclasses import replace

from copulareg._data.observations import Observations
from copulareg._inference.uncertainty import Uncertainty
from copulareg._margins.custom import CustomMargin
from copulareg._margins.cut import CutMargin
from copulareg._margins.laws import Law
from copulareg._margins.learned import LearnedMargin
from copulareg._margins.margin import Margin
from copulareg._margins.margins import Margins
from copulareg._margins.residual import ResidualMargin
from copulareg._margins.shared import SharedMargin
from copulareg._margins.solvers.cross_fit import CrossFit, Recalibration
from copulareg._margins.solvers.error_laws import PROBIT
from copulareg._margins.solvers.kernel import KernelDistribution
from copulareg._margins.solvers.location_scale import LocationScale
from copulareg._margins.solvers.marginal import MarginalDistribution
from copulareg._margins.solvers.residuals import RankDistribution
from copulareg._margins.solvers.visits import VisitDistribution
from copulareg._margins.tilted import TiltedMargin
from copulareg._margins.transformation import TransformationMargin
from copulareg._storage.data import (
    Fields,
    pick,
    read_basis,
    read_data,
    read_formula,
    write_basis,
    write_data,
    write_formula,
)
from copulareg._storage.functions import explained

_REGRESSION = "location", "log_scale", "offset", "unit", "bounds", "penalties"
_MARGINS = "output", "additions", "extendable"
_TILT = "columns", "gamma", "penalty"
_RESIDUALS, _KERNEL = ("values", "shares", "tails"), ("cells", "is_factor", "counts", "bandwidth")


def write_margins(margins: Margins) -> Fields:
    first, shared = margins.each[0], None
    if isinstance(first, SharedMargin):
        shared = {"data": write_data(first.common.data), "margin": _write_margin(first.common)}
    each = [*map(_write_margin, margins.each)]
    return {"kind": "margins", "each": each, "shared": shared} | pick(vars(margins), _MARGINS)


def _write_margin(margin: Margin) -> Fields:
    if isinstance(margin, SharedMargin):
        return {"kind": "member", "names": margin.names}
    if isinstance(margin, CutMargin):
        cut = {"basis": write_basis(margin.basis), "beta": margin.beta, "q": margin.q}
        return {"kind": "cut", "first": _write_margin(margin.first)} | cut
    if isinstance(margin, LearnedMargin):
        first = {"first": _write_margin(margin.first), "data": write_data(margin.first.data)}
        own = {"recipe": write_formula(margin.data.recipe), "fold": margin.fold}
        learners = vars(margin.learners) | {"recalibration": tuple(margin.learners.recalibration)}
        return {"kind": "learned", "learners": learners} | first | own
    if isinstance(margin, CustomMargin):
        fields = {"law": margin.law.kind, "arguments": margin.arguments}
        return {"kind": "custom", "source": explained(margin.source)} | fields
    if isinstance(margin, TiltedMargin):
        return _write_margin(margin.first) | {"tilt": pick(vars(margin), _TILT)}
    assert isinstance(margin, ResidualMargin | TransformationMargin)
    fields = {"basis": write_basis(margin.basis), "recipe": write_formula(margin.data.recipe)}
    fields |= pick(vars(margin.regression), _REGRESSION)
    if isinstance(margin, TransformationMargin):
        marginal = {
            field.name: getattr(margin.marginal, field.name)
            for field in dataclass_fields(margin.marginal)
        }
        fields |= {
            "law": margin.kind,
            "joint_error": margin.joint_error and tuple(margin.joint_error),
        }
        return fields | {"kind": "transformation", "marginal": marginal, "heights": margin.heights}
    return (
        fields
        | {
            "kind": "residual",
            "weighting": margin.weighting,
            "residuals": margin.residuals and pick(vars(margin.residuals), _RESIDUALS),
            "kernel": margin.kernel and pick(vars(margin.kernel), _KERNEL),
        }
        | ({"is_rounded": True} if margin.is_rounded else {})
    )


def read_margins(data: Observations, fields: Fields) -> Margins:
    each: list[Margin] = []
    shared = fields["shared"]
    common = shared and _read_margin(read_data(shared["data"]), shared["margin"])
    for k, one in enumerate(fields["each"]):
        own = data.with_responses([k])
        each.append(SharedMargin(own, common, one["names"]) if common else _read_margin(own, one))
    return Margins(data, each=tuple(each), **pick(fields, _MARGINS))


def _read_margin(data: Observations, fields: Fields) -> Margin:
    if fields["kind"] == "cut":
        first = _read_margin(data, fields["first"])
        return CutMargin(
            first.data, first, read_basis(fields["basis"]), fields["beta"], fields["q"]
        )
    if fields["kind"] == "custom":
        return CustomMargin(data, fields["source"], Law(fields["law"]), fields["arguments"])
    if fields["recipe"]:
        data = replace(data, recipe=read_formula(fields["recipe"], data.recipe.types))
    if fields["kind"] == "learned":
        first = _read_margin(read_data(fields["data"]), fields["first"])
        recalibration = Recalibration(*fields["learners"]["recalibration"])
        learners = CrossFit(**fields["learners"] | {"recalibration": recalibration})
        return LearnedMargin(data, first, learners, fields["fold"])
    if tilt := fields.get("tilt"):
        first = _read_margin(data, fields | {"tilt": None})
        return TiltedMargin(data, first, read_basis(fields["basis"]), **tilt)
    common = data, read_basis(fields["basis"]), LocationScale(**pick(fields, _REGRESSION))
    if fields["kind"] == "transformation":
        kind = VisitDistribution if data.terms.responses[0].is_interval else MarginalDistribution
        error = fields.get("joint_error") and Uncertainty(*fields["joint_error"])
        marginal, law = kind(**fields["marginal"]), fields.get("law", PROBIT)
        return TransformationMargin(*common, marginal, fields["heights"], law, error)
    residuals = fields["residuals"] and RankDistribution(**fields["residuals"])
    kernel = fields["kernel"] and KernelDistribution(**fields["kernel"])
    return ResidualMargin(*common, fields["weighting"], residuals, kernel, "is_rounded" in fields)
