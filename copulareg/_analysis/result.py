"""The result of `analyze`."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline, make_pipeline

from copulareg._analysis.figure import draw, draw_in
from copulareg._analysis.measure_words import Words
from copulareg._analysis.pages import Report, with_limits
from copulareg._analysis.report import AnalysisReport
from copulareg._arrays import Array
from copulareg._checks.ranges import check_range
from copulareg._estimators.joint import JointRegressor
from copulareg._estimators.wrappers import ModelHolder, fit_of
from copulareg._findings import report
from copulareg._fits.fit import Refinement
from copulareg._fits.measures import CELL_KINDS
from copulareg._formula.rows import read_new
from copulareg._inference.estimands import LIMITS
from copulareg._pickling import PublicClass
from copulareg._prediction.averages import cell_measure_at
from copulareg._reporting import (
    READING,
    Block,
    Code,
)
from copulareg._storage import read_state, write_state


class _Table(pd.DataFrame):
    """The table of an analysis. NumPy gets its numbers alone, without the covariates' labels."""

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self[LIMITS].to_numpy(dtype)


class Analysis(ModelHolder, Report, metaclass=PublicClass):
    """What `analyze` returns. It prints as a report, and renders with its figure in a notebook.

    Every function that takes a fitted model takes an analysis too.

    Attributes
    ----------
    form : {"constant", "linear", "nonlinear"}
        The simplest form of the calibration function that the data do not reject at the 5%
        level. A constant is tested first, and then a line.
    conclusion : str
        The answer, with Kendall's tau at two places and their difference, each with its interval.
    table : DataFrame
        The measure's `estimate`, `lower` and `upper` along each covariate, and then the covariates'
        values there. Its last line, "overall", is that of `average`.
    pvalue : float
        That of the test of a constant copula, or with no covariate that of independence.
    terms : DataFrame
        A `pvalue` for each term, from the test of the model without it and its interactions.
        `adjusted_pvalue` holds the familywise error rate over the terms. An ordered factor also has
        a line for its trend.
    breaks : DataFrame
        For each break of a term ``step(x)``, the first x after it as `estimate`, and the `lower`
        and `upper` limits of its 95% interval.
    family : Family
        The one that was given or chosen.
    methods : str
        A paragraph for a paper, on what was done to these data.
    model, null_model : Pipeline
        The formula's model and the constant one, both fitted, each after the margins.
    reliable : bool
        False only where a fault would probably change the conclusion, which then says so.
    cautions : DataFrame
        What calls for caution, the weightiest first: its `kind`, the `columns` concerned, a
        `message`, and the `shift` by which it may have raised tau, or NaN if that cannot be told.
    notes : list of str
        What was chosen, and then any warnings and failed checks.
    code : str
        The lines that reproduce both models and the test, from a frame called `data`. With
        `CustomMargins`, they also need that step's `distributions`.
    """

    def __init__(
        self, model: Pipeline, null_model: Pipeline, refinement: Refinement, record: AnalysisReport
    ) -> None:
        super().__init__(model, refinement)
        self.null_model, self._report = null_model, record
        self.form, self.conclusion, self.code = record.form, record.conclusion, record.code
        self.pvalue = record.tests["constant"]
        tests = {"pvalue": record.terms, "adjusted_pvalue": record.adjusted}
        self.terms = pd.DataFrame(tests, [*record.terms], dtype=float).rename_axis("term")
        self.family, self.methods = model[-1].family_, record.methods
        self.reliable, self.notes = record.reliable, list(record.notes)

    @property
    def cautions(self) -> pd.DataFrame:
        table = pd.DataFrame(self._report.cautions, columns=["kind", "columns", "message", "shift"])
        return table.astype({"shift": float})

    @property
    def breaks(self) -> pd.DataFrame:
        return self.model[-1].breaks_

    @property
    def table(self) -> pd.DataFrame:
        lines, types = self._report.tau, fit_of(self).with_margin_covariates().recipe.types
        table = _Table(list(lines.values()), list(lines), LIMITS)
        for name, values in self._report.places.items():
            column = pd.Series(types[name].restore(np.array(values[:-1])), table.index[:-1])
            table[name + "_" * (name in LIMITS)] = column
        return table

    def predict(
        self, X: Any, *, kind: str | None = None, level: float = 0.95, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return a frame of `estimate`, `lower` and `upper` from `model`, indexed like `X`.

        `X` needs only the covariates. The options are those of `predict_interval`. Unlike those of
        `model` alone, the estimates have their expected bias taken off. For continuous responses
        tau is also corrected by the pairs' own concordance, so it does not rest on the family.
        `kind` is as in `average`. A tail coefficient that the family fixes at 0 is NaN.
        """
        kind = fit_of(self).measure(kind)
        if kind in CELL_KINDS:
            return cell_measure_at(fit_of(self), X, kind, level, simultaneous)
        fit, copula = fit_of(self), self.model[-1]
        frame = fit.data.frame(X, type(copula).__name__)
        rows = read_new(fit.data.recipe, frame, copula.missing)
        report(*check_range(fit.data, rows))
        return fit.interval(rows, kind, level, simultaneous, "estimated").set_axis(frame.index)

    def plot(
        self, *, covariate: str | None = None, check: bool = False, ax: Any = None, **options: Any
    ) -> Any:
        """Draw the measure with its 95% band, in a panel for each covariate and surface.

        Parameters
        ----------
        covariate : str, optional
            Draw only this one.
        check : bool, default False
            Whether to add `conditional_tau`, for an analysis with one covariate.
        ax : Axes or array of Axes, optional
        **options
            `by`, `at`, `kind`, `level` and `simultaneous`, as in `plot_calibration`.

        Returns
        -------
        Axes, or an array of them if there are several panels
        """
        return draw(self, covariate, check, ax, options, is_own_figure=ax is None)

    def __sklearn_clone__(self) -> Any:
        steps = clone(self.model)
        return JointRegressor(steps[0], steps[-1]) if fit_of(self).data.coupling else steps

    def _draw(self, figure: Any) -> str:
        draw_in(self, figure)
        heading = Words.of(self._report.kind, self._report.tail).heading
        return f"{heading} against the covariates, with a 95% band"

    def _title(self) -> str:
        return f"Analysis of {self._report.formula}"

    def _sections(self) -> dict[str, list[Block]]:
        record = self._report
        heading, tests = record.test_table
        words, shown = Words.of(record.kind, record.tail), {k: record.tau[k] for k in record.shown}
        differences = record.differences and [
            with_limits(pd.DataFrame(record.differences).T, words.relation)
        ]
        meaning = words.meaning + f" Here {record.held}, except in the last line." * bool(
            record.held
        )
        table = pd.Series(tests, name="p-value").rename_axis(heading).to_frame()
        if len(record.adjusted) > 1:
            adjusted = [*record.adjusted.values()]
            table["adjusted p-value"] = [np.nan] * (len(table) - len(adjusted)) + adjusted
        sections: dict[str, Any] = {
            "Answer": [
                self.conclusion,
                *["Read the checks before you rely on this."] * bool(record.cautions),
            ],
            words.heading: [with_limits(pd.DataFrame(shown).T, words.short), meaning],
            f"{words.relation.capitalize()}s in {words.short}": differences,
            "Tests": [table],
            READING: record.columns and [record.columns],
            "Choices": [record.choices],
            "Checks": record.checks,
            "To reproduce": [Code(self.code)],
        }
        return {name: blocks for name, blocks in sections.items() if blocks}

    def __getstate__(self) -> dict[str, Any]:
        steps = {"margins": self.model[0], "model": self.model[-1], "null": self.null_model[-1]}
        steps["null_margins"] = self.null_model[0] if fit_of(self).data.coupling else None
        records = {"refinement": self._refinement._asdict(), "report": self._report._asdict()}
        return write_state(steps | records, None)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        parts = read_state(stored)[0]
        model = make_pipeline(parts["margins"], parts["model"])
        null = make_pipeline(
            parts.get("null_margins") or copy.copy(parts["margins"]), parts["null"]
        )
        records = Refinement(**parts["refinement"]), AnalysisReport(**parts["report"])
        Analysis.__init__(self, model, null, *records)
