"""The record of a fitted model, which tests, selection, probabilities and plots all read."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self, cast

import numpy as np
import pandas as pd

from copulareg._arguments import Seed, check_choice, check_flag, check_probability
from copulareg._arrays import Array, blocks, thinned
from copulareg._checks.distribution import check_family
from copulareg._checks.independence import check_independence
from copulareg._curves.breaks import state_of
from copulareg._curves.curve import Curve
from copulareg._curves.linear import LinearCurve
from copulareg._design.sums import ScoreBlock
from copulareg._findings import Finding, collected_findings, report
from copulareg._fits.breaks import break_limits, near_breaks, with_search
from copulareg._fits.dependence import Dependence
from copulareg._fits.family_average import family_average
from copulareg._fits.measures import MEASURES, rectangle_mass
from copulareg._fits.shapes import shape_equation
from copulareg._fits.tau_correction import correction_equation, fisher_z, has_few_ties
from copulareg._formula.rows import Rows
from copulareg._inference.estimands import LIMITS, Estimand, interval_table
from copulareg._inference.uncertainty import Influence, Uncertainty, uncertainty_of
from copulareg._likelihood import Nuisance
from copulareg._responses import Responses
from copulareg.families import Family
from copulareg.families._fitting import domain_of, shape_and_range, with_shape

MARGINS = ("estimated", "known")
# Intervals are made for this many rows at a time, so that memory does not grow with their number.
ROWS_AT_ONCE = 32_768
# This many of the training rows stand for the whole curve in a band.
_BAND_ROWS = 1000


class Refinement(NamedTuple):
    """What an analysis adds to the estimator's fit.

    Attributes
    ----------
    bias
        The expected bias of the curve's parameters, by which they are moved.
    tau_correction
        The coefficients of any second-stage correction of tau.
    is_family_chosen
        Whether the data chose the family. It is then uncertain, and so is its shape.
    kind
        Any measure that the user asked the analysis to speak of.
    pooled
        In long form, the covariates that differ between the members of a pair.
    """

    bias: Array | float
    tau_correction: Array | None
    is_family_chosen: bool
    kind: str | None = None
    pooled: tuple[str, ...] = ()


@dataclass(frozen=True)
class Fit(Dependence["Fit"]):
    """A pair copula. `requested` is its family before any shape was estimated.

    Its `parameters` are the curve's, then any uncertain shape, and then any correction of tau.
    `kept` holds what is costly to compute, for every copy that `fit_of` makes.
    """

    family: Family
    curve: Curve
    requested: Family
    refinement: Refinement | None = None
    kept: dict[Any, Any] = field(default_factory=dict)

    @property
    def log_likelihood(self) -> float:
        return self.curve.solution.log_likelihood

    @property
    def copulas(self) -> list["Fit"]:
        return [self]

    def with_copulas(self, copulas: Sequence["Fit"]) -> Self:
        return cast(Self, copulas[0])

    # Parameters and their error

    @cached_property
    def predictor(self) -> Curve:
        """The curve from which the fit predicts. In an analysis it is moved by its bias."""
        if self.refinement is None or not np.any(self.refinement.bias):
            return self.curve
        return self.curve.with_parameters(self.curve.parameters + self.refinement.bias)

    @property
    def has_uncertain_shape(self) -> bool:
        _, low, high = shape_and_range(self.family)
        is_chosen = self.refinement is not None and self.refinement.is_family_chosen
        return (
            low < high and not self.data.coupling and (is_chosen or self.family != self.requested)
        )

    @property
    def tau_correction(self) -> Array | None:
        return self.refinement.tau_correction if self.refinement else None

    @property
    def parameters(self) -> Array:
        shape = shape_and_range(self.family)[:1] if self.has_uncertain_shape else ()
        correction = () if self.tau_correction is None else self.tau_correction
        return np.r_[self.predictor.parameters, shape, correction]

    def with_parameters(self, parameters: Array) -> Self:
        p, has_shape = len(self.curve.parameters), self.has_uncertain_shape
        correction = None if self.tau_correction is None else parameters[p + has_shape :]
        return replace(
            self,
            curve=self.curve.with_parameters(parameters[:p]),
            family=with_shape(self.family, parameters[p]) if has_shape else self.family,
            refinement=self.refinement
            and self.refinement._replace(bias=0.0, tau_correction=correction),
            is_draw=True,
        )

    def margins_as(self, margins: str) -> str:
        """Tell the scores if estimated margins are shared, so that a pair's order means nothing."""
        is_shared = margins == "estimated" and self.margins is not None and self.margins.is_shared
        return "shared" if is_shared else margins

    def influence(self, margins: str = "estimated") -> Influence:
        """Stack the estimating equations of the curve, the shape and the correction of tau."""
        influence = self._influence_on_fit(self.margins_as(margins))
        return replace(influence, bias=influence.bias - self._moved_by())

    def uncertainty(self, margins: str = "estimated") -> Uncertainty:
        """Return the error of `parameters`."""
        if self.is_draw:
            return Uncertainty.none(len(self.parameters))
        margins = self.margins_as(margins)
        key = margins, self.has_uncertain_shape, self.tau_correction is None
        if key not in self.kept:
            with collected_findings() as findings:
                influence = self._influence_on_fit(margins)
            self.kept[key] = uncertainty_of(influence, self.data.design), findings
        uncertainty, findings = self.kept[key]
        report(*findings)
        return uncertainty._replace(bias=uncertainty.bias - self._moved_by())

    def curve_uncertainty(self, margins: str = "estimated") -> Uncertainty:
        """Return the error of the fitted curve's own parameters."""
        covariance, df, bias = self.uncertainty(margins)
        p = len(self.curve.parameters)
        return Uncertainty(covariance[:p, :p], df, (bias + self._moved_by())[:p])

    def margins_influence(self) -> Influence:
        """In a joint fit, return the influence on the margins' parameters, and then on the fit's.

        An error b in the curve moves the margins by -A b, so theirs is K S - A b.
        """
        curve, own = cast(LinearCurve, self.curve), self.influence()
        nuisance = cast(Nuisance, curve.scores().nuisance)
        inverse, on_margins = (
            nuisance.inverse,
            nuisance.projection(curve.matrix(), self.data.weights)[0],
        )
        added = (inverse * nuisance.precision) @ inverse
        given = Influence.of(
            inverse, [ScoreBlock.of_matrix(nuisance.scores)], added_covariance=added
        )
        (m, p), matrix = on_margins.shape, np.eye(len(inverse) + len(own.bread))
        matrix[:m, m : m + p] = -on_margins
        both = Influence.stacked([given, own]).mapped(matrix)
        return replace(both, bias=np.r_[np.zeros(m), own.bias])

    def joint_uncertainty(self) -> Uncertainty:
        if self.is_draw or not (self.data.coupling and self.margins):
            return super().joint_uncertainty()
        self.check_independence()
        return uncertainty_of(self.margins_influence(), self.data.design)

    def refined(self, is_family_chosen: bool) -> Refinement:
        """Return the refinement that puts each estimate at the centre of its interval."""
        p = len(self.curve.parameters)
        is_corrected = not self.tail and (is_family_chosen or has_few_ties(self.data))
        start = Refinement(0.0, np.zeros(p) if is_corrected else None, is_family_chosen)
        bias = replace(self, refinement=start).uncertainty().bias
        return Refinement(bias[:p], bias[-p:] if is_corrected else None, is_family_chosen)

    def _influence_on_fit(self, margins: str) -> Influence:
        """Return the influence, with each bias measured from the estimator's own fit."""
        influence = self._stacked_equations(margins)
        if self.data.terms.steps:
            return with_search(influence, cast(LinearCurve, self.curve))
        return influence

    def _stacked_equations(self, margins: str) -> Influence:
        curve = cast(LinearCurve, self.curve)
        if self.tau_correction is None:
            influence = self.curve.influence(margins)
        else:
            influence = curve.influence(margins, is_centred=True)
        if self.has_uncertain_shape:
            equation = shape_equation(self.data, self.family, self.curve, influence)
            influence = equation.after(influence)
        if self.tau_correction is None:
            return influence
        if not has_few_ties(self.data):
            return influence.then(family_average(curve))
        centred = curve.with_parameters(curve.parameters + influence.bias[: curve.basis.size])
        return influence.then(correction_equation(curve, centred, margins))

    def _moved_by(self) -> Array:
        """Return how far a refinement has moved `parameters` from the estimator's own fit."""
        correction = () if self.tau_correction is None else self.tau_correction
        moves = self.predictor.parameters - self.curve.parameters
        return np.r_[moves, np.zeros(int(self.has_uncertain_shape)), correction]

    # Measures of dependence

    def measure(self, kind: Any) -> str:
        return super().measure(self.refinement.kind if kind is None and self.refinement else kind)

    def theta_of(self, etas: Sequence[Array]) -> Array:
        return self.convert(etas[0])

    def convert(self, eta: Array, kind: str = "theta") -> Array:
        """Turn eta into the family's value of any of `MEASURES`."""
        return MEASURES[kind].of_eta(self.family, eta, self.tail) if len(eta) else eta

    def theta(self) -> Array:
        """Return the estimator's copula parameter at the training rows."""
        return self.convert(self.curve.fitted())

    def predict(self, rows: Rows, kind: str = "theta") -> Array:
        if not len(rows):
            return np.empty(0)
        if not self.is_free_of_family(kind):
            return self.convert(self.predictor.at(rows), kind)
        z = fisher_z(cast(LinearCurve, self.predictor), self.tau_correction, rows)[0]
        return self._from_fisher_z(kind, z)

    def estimand(self, rows: Rows, kind: str, uncertainty: Uncertainty) -> Estimand:
        """Return a measure at each row, on the scale where it is linear in `parameters`."""
        at = partial(self._estimand, kind=kind, uncertainty=uncertainty)
        found = at(rows)
        for step in () if self.is_draw else self.data.terms.steps:
            if state_of(self.data, step)["is_clear"]:
                if step not in self.kept:
                    self.kept[step] = break_limits(cast(LinearCurve, self.curve), step)
                found = near_breaks(found, rows, step.variables[0], self.kept[step], at)
        return found

    def _estimand(self, rows: Rows, kind: str, uncertainty: Uncertainty) -> Estimand:
        gradient, p = np.zeros((len(rows), len(uncertainty.bias))), len(self.curve.parameters)
        if self.is_free_of_family(kind):
            curve, rows = cast(LinearCurve, self.predictor), rows.remembering()
            matrix = curve.basis.at(self.data.recipe, rows)
            z, slope = fisher_z(curve, self.tau_correction, rows)
            gradient[:, :p] = slope[:, None] * matrix
            gradient[:, -p:] = matrix
            return Estimand.of(z, gradient, uncertainty, partial(self._from_fisher_z, kind))
        value, gradient[:, :p] = self.predictor.linearised(rows)
        if self.has_uncertain_shape and MEASURES[kind].is_tail_coefficient:
            centre = value + gradient @ uncertainty.bias
            gradient[:, p] = self._shape_as_curve(kind, centre, uncertainty.errors[p])
        return Estimand.of(value, gradient, uncertainty, partial(self._from_scale, kind))

    def interval(
        self, rows: Rows, kind: str, level: float, band: bool, margins: str
    ) -> pd.DataFrame:
        """Return `estimate`, `lower` and `upper`, with a line for each row of the input."""
        self.check_interval_options(level, band, margins)
        # An estimator's table holds its own predictions, and an analysis gives none.
        is_withheld = not self.check_estimable(kind) and self.refinement is not None
        table = np.full((len(rows), len(LIMITS)), np.nan)
        if len(rows) and not is_withheld:
            estimand = partial(self.estimand, kind=kind, uncertainty=self.uncertainty(margins))
            whole = None
            if band:
                whole = Estimand.joined([estimand(_spread_out(r)) for r in (self.data.rows, rows)])
            for block in blocks(len(rows), ROWS_AT_ONCE):
                some = estimand(rows.take(np.arange(block.start, block.stop)))
                table[block] = interval_table(some, level, whole)[LIMITS]
        return pd.DataFrame(rows.aligned(table), columns=LIMITS)

    def is_free_of_family(self, kind: str) -> bool:
        """Tell whether a measure follows an analysis' own tau, which the family does not bound."""
        return self.tau_correction is not None and MEASURES[kind].of_tau is not None

    def _from_fisher_z(self, kind: str, z: Array) -> Array:
        return cast(Any, MEASURES[kind].of_tau)(self.family, np.tanh(z))

    def _from_scale(self, kind: str, value: Array) -> Array:
        return self.convert(self.curve.scale.backward(value), kind)

    def _shape_as_curve(self, kind: str, value: Array, error: float) -> Array:
        """Return the move on the curve's scale that does to a measure what a unit of shape does.

        It is a chord between the shape's 95% limits, as a tail coefficient is far from linear.
        """
        shape, domain = shape_and_range(self.family)[0], domain_of(self.family)
        grid = self.curve.scale.forward(np.linspace(domain.lower, domain.upper, 2000))[0]
        order = np.argsort(measured := self._from_scale(kind, grid), kind="stable")
        families = [with_shape(self.family, shape + 2 * side * error) for side in (-1, 1)]
        below, above = (
            np.interp(
                MEASURES[kind].of_eta(f, self.curve.scale.backward(value), None),
                measured[order],
                grid[order],
            )
            for f in families
        )
        low, high = (shape_and_range(family)[0] for family in families)
        return (above - below) / max(high - low, 1e-300)

    # Checks

    def check_estimable(self, kind: str) -> bool:
        """Tell whether a kind can be estimated. A family may fix a tail coefficient at zero."""
        etas = domain_of(self.family).edges[1:-1]
        if not MEASURES[kind].is_tail_coefficient or self.convert(etas, kind).any():
            return True
        message = (
            f"The {self.family.name} family fixes the {kind.replace('_', ' ')} dependence at "
            "0, which is an assumption, and not an estimate. Use family='bb1' or 'student', or "
            "ask analyze about one tail."
        )
        report(Finding("fixed tail", (), message, subject=kind))
        return False

    def check_interval_options(self, level: Any, simultaneous: Any, margins: Any) -> None:
        check_choice("margins", margins, MARGINS)
        check_probability("level", level, 0.95)
        check_flag("simultaneous", simultaneous)
        self.check_independence()

    def check_independence(self) -> None:
        if self.is_draw:
            return
        if "independence" not in self.kept:
            findings = check_independence(self.data, self.family, self.curve.fitted())
            self.kept["independence"] = findings
        report(*self.kept["independence"])

    def check_distribution(self) -> None:
        """An analysis answers for its family, where an estimator leaves that to `diagnose`."""
        super().check_distribution()
        if self.refinement and not self.tail and not self.data.coupling:
            if "family" not in self.kept:
                names = self.outcome_names()
                self.kept["family"] = check_family(self.data, self.family, self.theta(), names)
            report(*self.kept["family"])

    # The distribution

    def logpdf(self, u: Responses, theta: Array) -> Array:
        return self.family.logpdf(u.table, theta)

    def sample(self, theta: Array, seed: Seed) -> Array:
        return self.family.sample(theta, seed)

    def mass(self, theta: Array, low: Array, high: Array) -> Array:
        return rectangle_mass(self.family, theta, low, high)


def _spread_out(rows: Rows) -> Rows:
    """Keep some rows, evenly spread along each covariate, whatever their order."""
    columns = [*rows.columns.values()] or [np.zeros(len(rows))]
    orders = (np.lexsort(np.roll(columns, k, axis=0)) for k in range(len(columns)))
    each = [thinned(order, max(_BAND_ROWS // len(columns), 2)) for order in orders]
    return rows.take(np.unique(each))
