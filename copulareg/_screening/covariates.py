"""The covariates and the design that all the pairs of a screen share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array, thinned
from copulareg._checks.independence import check_clusters
from copulareg._checks.support import check_cluster_support
from copulareg._data.observations import Observations
from copulareg._findings import report
from copulareg._formulas.basis import Basis, learn_basis
from copulareg._formulas.frames import Frame
from copulareg._formulas.parse import parse, parse_confounders
from copulareg._formulas.rewrite import smoothed, terms_of, written
from copulareg._grids import even_steps, grid, rows_at, typical
from copulareg._reporting import describe_value
from copulareg._screening.columns import FEWEST_ROWS, ColumnFitter
from copulareg._screening.pairs import Screener
from copulareg._solvers.screening.pairs import PairTester
from copulareg._solvers.screening.scores import Column
from copulareg._solvers.screening.series import Stretches

# The range of a fitted tau is taken over this many rows, and a drawn curve has this many points.
_RANGED_ROWS, _CURVE_POINTS = 200, 40


@dataclass(frozen=True)
class Covariates:
    """`data` has the question's terms at the usable rows, which the `fitter`'s table holds."""

    data: Observations
    basis: Basis
    fitter: ColumnFitter

    @classmethod
    def read(cls, formula: str, adjust: Any, frame: Frame, missing: str) -> "Covariates":
        question = parse(formula, frame)
        if question.responses or not question.covariates or () not in question.linear:
            raise ValueError(
                "screen_pairs takes a right side alone, with a covariate and its intercept, as in "
                f"'~ s(x)'; got {question}. Name the columns to pair in responses."
            )
        design = question.design_text
        question = parse(written("", terms_of(question), design))
        whole = parse(written("", [*terms_of(question), *parse_confounders(adjust, frame)], design))
        # No response is read yet, so two that are never missing stand in.
        stand_ins = np.arange(2.0 * len(frame)).reshape(-1, 2)
        data = Observations.read(whole, frame, stand_ins, None, missing)
        if len(data.rows) < FEWEST_ROWS:
            raise ValueError(
                f"Too few rows: screen_pairs needs at least {FEWEST_ROWS}, but there are "
                f"{len(data.rows)}."
            )
        used = dict.fromkeys([*whole.covariates, *(name for _, name in whole.design)])
        table = pd.DataFrame({name: frame.labels(name).array for name in used})
        rights = [smoothed(data.recipe, data.rows.columns), terms_of(whole)]
        fitter = ColumnFitter(table.iloc[data.rows.positions], rights, design, missing)
        data = replace(data, recipe=replace(data.recipe, terms=question))
        return cls(data, learn_basis(data.recipe, data.rows), fitter)

    def screener(self, columns: list[Column | None]) -> Screener:
        data, stretches = self.data, None
        matrix, units = self.basis.at(data.recipe, data.rows), data.units
        report(
            *check_clusters(data), *check_cluster_support(data, matrix[:, : len(self.basis.names)])
        )

        def tester() -> PairTester:
            return PairTester.of(matrix, self.basis.shared_prior(), data.weights, units)

        if units and units.is_serial:
            values = np.array([column.a if column else 0 * data.weights for column in columns])
            stretches = Stretches.of(units, values, tester().directions)
            units = stretches.units
        elif data.rows.design.keys() <= {"counts"}:
            units = None
        directions = (shared := tester()).directions
        return Screener(
            shared, stretches, directions[thinned(np.argsort(directions[:, 0]), _RANGED_ROWS)]
        )

    def curve_points(self) -> tuple[dict[str, Any], Array]:
        """Return points along the first covariate as plain values, and the model matrix there."""
        data = self.data
        name, *others = data.terms.covariates
        points = grid(data, name, lambda x, w: even_steps(x, w, _CURVE_POINTS), _CURVE_POINTS)
        values, held = (
            data.recipe.types[name].restore(points),
            {n: typical(data, n) for n in others},
        )
        kind = "factor" if data.recipe.is_factor(name) else data.recipe.types[name].kind
        axis = {
            "covariate": name,
            "kind": kind,
            "points": [*map(describe_value, values)] if kind == "factor" else points.tolist(),
            "held": {other: describe_value(value) for other, value in held.items()},
        }
        return axis, self.basis.at(data.recipe, rows_at(data, name, values, held))
