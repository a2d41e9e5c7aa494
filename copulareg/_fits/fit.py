"""The record of a fitted model, which tests, selection, probabilities and plots all read."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from copulareg._arguments import check_choice, check_probability
from copulareg._arrays import Array, thinned
from copulareg._fits.assumptions import check_uniform
from copulareg._fits.boundary import warn_at_boundary
from copulareg._fits.curve import Curve, Solver
from copulareg._fits.independence import check_independence
from copulareg._fits.margins import Margins
from copulareg._fits.observations import Observations
from copulareg._fits.suspects import check_ties
from copulareg._formulas.responses import response_values
from copulareg._formulas.rows import Rows
from copulareg._formulas.terms import outcome_of
from copulareg._messages import collected_warnings
from copulareg._rectangles import ends
from copulareg.families import Family
from copulareg.families._fitting import domain_of, shape_range, theta_from_eta, with_shape

KINDS = ("theta", "eta", "tau", "lower_tail", "upper_tail")
MARGINS = ("estimated", "known")


class Origin(NamedTuple):
    """The user's `model` taken apart. A clone of it fits the same model to other responses.

    `steps` come before the `estimator`, and `margins` is the one that makes its responses.
    """

    model: Any = None
    estimator: Any = None
    steps: tuple[Any, ...] = ()
    searches: tuple[Any, ...] = ()
    margins: Any = None

    def prepare(self, X: Any) -> Any:
        """Pass input through the steps before the estimator."""
        for step in self.steps:
            X = step.transform(X)
        return X


@dataclass(frozen=True)
class Fit:
    """A conditional copula fitted to `data`.

    `requested` is the family as it was asked for, before any shape was estimated. An estimator
    knows nothing of what surrounds it, so `fit_of` adds the `margins` and the `origin`.
    """

    data: Observations
    family: Family
    curve: Curve
    requested: Family
    margins: Margins | None = None
    origin: Origin = Origin()

    @property
    def log_likelihood(self) -> float:
        return self.curve.solution.log_likelihood

    def convert(self, eta: Array, kind: str = "theta") -> Array:
        """Turn eta into any of `KINDS`."""
        if kind == "eta" or not len(eta):
            return domain_of(self.family).clip(eta)
        theta = theta_from_eta(self.family, eta)
        if kind in ("theta", "tau"):
            return theta if kind == "theta" else self.family.tau(theta)
        return self.family.tail_dependence(theta)[kind == "upper_tail"]

    def theta(self) -> Array:
        """Return the copula's parameter at the training rows."""
        return self.convert(self.curve.fitted())

    def predict(self, rows: Rows, kind: str = "theta") -> Array:
        return self.convert(self.curve.at(rows) if len(rows) else np.empty(0), kind)

    def interval(
        self, rows: Rows, kind: str, level: float, band: bool, margins: str
    ) -> pd.DataFrame:
        """Return `estimate`, `lower` and `upper`, with a line for each row of the input."""
        self.check_interval_options(level, band, margins)
        estimate = self.predict(rows, kind)
        limits = self.curve.interval(rows, level, band, margins) if len(rows) else ()
        # Every kind is monotone in eta, though some fall as it rises.
        ends = [estimate, *(self.convert(eta, kind) for eta in limits)]
        table = np.column_stack([estimate, np.min(ends, 0), np.max(ends, 0)])
        return pd.DataFrame(rows.spread(table), columns=["estimate", "lower", "upper"])

    def check_interval_options(self, level: Any, simultaneous: Any, margins: Any) -> None:
        check_choice("margins", margins, MARGINS)
        check_probability("level", level, 0.95)
        if not isinstance(simultaneous, bool | np.bool_):
            raise ValueError(f"simultaneous must be True or False; got {simultaneous!r}.")
        self.check_independence()

    def check_independence(self) -> None:
        check_independence(self.data, self.family, self.curve.fitted())

    def margin_order(self) -> list[int]:
        """Return the position of each of the copula's responses in the margins' output."""
        terms = self.data.terms
        if self.margins is None:
            return [0, 1]
        if not all(response.is_column for response in terms.responses):
            raise ValueError(
                f"The left side of {terms} transforms the margins' output, which cannot be "
                "undone. Use the columns as they are, and rotate the family to flip a response."
            )
        return [self.margins.output.index(response.label) for response in terms.responses]

    def outcome_names(self) -> list[str]:
        """Name the responses as the user does: by the raw outcomes, if there are margins."""
        names, margins = self.data.response_names, self.margins
        if margins is not None and set(names) == set(margins.output):
            left = margins.data.terms.responses
            names = [outcome_of(left[k]).label for k in self.margin_order()]
        return names

    def margin_rows(self) -> Array | None:
        """Return where the copula's rows are among the margins'; None if not all are."""
        if self.margins is None:
            return None
        own, theirs = self.data.rows, self.margins.data.rows
        if own.n_input != theirs.n_input or not np.isin(own.positions, theirs.positions).all():
            return None
        index = theirs.positions.searchsorted(own.positions)
        # Positions agree in any table of the same length, so compare some of the responses too.
        some = thinned(np.arange(len(own)), 200)
        u = self.margins.to_uniform(
            theirs.take(index[some]), self.margins.data.responses[index[some]]
        )
        # The copula's left side may transform exact values; intervals are compared at an end.
        u = response_values(
            self.data.recipe, dict(zip(self.margins.output, ends(u)[1].T, strict=True))
        )
        is_same = np.allclose(u, ends(self.data.responses[some])[1], rtol=0, atol=1e-6)
        return index if is_same else None

    def with_margin_covariates(self) -> Observations:
        """Return the data, with the covariates that only the margins use."""
        if self.margins is None or (index := self.margin_rows()) is None:
            return self.data
        return self.data.with_covariates_of(self.margins.data, index)


def fit_copula(data: Observations, requested: Family, solve: Solver) -> Fit:
    """Fit a curve with `solve`, after estimating the family's shape if it was left open."""
    if not check_ties(data):
        check_uniform(data)
    bounds = shape_range(requested)
    family = requested if bounds is None else _profile_shape(requested, bounds, solve)
    curve = solve(family, bounds is not None)
    warn_at_boundary(family, curve.fitted(in_order=False), bool(data.terms.smooths))
    return Fit(data, family, curve, requested)


def _profile_shape(family: Family, bounds: tuple[float, float], solve: Solver) -> Family:
    """Maximise the profile likelihood of the shape, at the smoothing that a pilot fit chooses."""
    with collected_warnings():
        refit = solve(with_shape(family, bounds[0] + (bounds[1] - bounds[0]) / 4), True).refitter()

    def loss(shape: float) -> float:
        return -refit(with_shape(family, shape)).objective

    found = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-4})
    # The search never lands on a bound itself, but stops within a few tolerances of it.
    at_bound = [bound for bound in bounds if abs(found.x - bound) < 3e-4]
    return with_shape(family, at_bound[0] if at_bound else float(found.x))
