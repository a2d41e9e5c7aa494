"""The covariates and the design that all the pairs of a screen share."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array, thinned
from copulareg._data.grids import even_steps, grid, rows_at, typical
from copulareg._data.observations import Observations
from copulareg._findings import report
from copulareg._formula.basis import Basis, learn_basis
from copulareg._formula.parse import parse, parse_confounders
from copulareg._formula.rewrite import smoothed, terms_of, written
from copulareg._reporting import describe_value
from copulareg._screening.columns import FEWEST_ROWS, ColumnFitter
from copulareg._screening.components import PairTester
from copulareg._screening.pairs import Screener
from copulareg._screening.scores import ScoredColumn
from copulareg._tables.frames import Frame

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

    def screener(self, columns: list[ScoredColumn | None]) -> Screener:
        data, matrix = self.data, self.basis.at(self.data.recipe, self.data.rows)
        design, prior = data.design, self.basis.shared_prior()
        report(*design.check_units(), *design.check_support(matrix[:, : len(self.basis.names)]))
        design, inflation = design.blocks(
            lambda: np.array([column.a if column else 0 * data.weights for column in columns]),
            lambda: PairTester.of(matrix, prior, data.design).directions,
        )
        tester = PairTester.of(matrix, prior, design)
        ranged = thinned(np.argsort(tester.directions[:, 0]), _RANGED_ROWS)
        # A curve is least sure at its ends. A rare level is no end, and stays.
        ranged = ranged[2:-2] if data.terms.smooths else ranged
        return Screener(tester, inflation, tester.directions[ranged])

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
