"""The result of `analyze`."""

import copy
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline, make_pipeline

from copulareg._analysis.figure import draw, png
from copulareg._analysis.words import Words
from copulareg._estimators.storage import read_state, write_state
from copulareg._estimators.storage.fields import read_adjustment
from copulareg._estimators.wrappers import ModelHolder, fit_of
from copulareg._fits.dependence import ODDS_RATIO
from copulareg._formulas.rows import read_new
from copulareg._pickling import PublicClass
from copulareg._prediction.averages import odds_ratios
from copulareg._reporting import (
    READING,
    Block,
    Code,
    Picture,
    blocks_as_html,
    blocks_as_text,
    html_page,
)


class Analysis(ModelHolder, metaclass=PublicClass):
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
        The report's table of tau, or of the tail concentration: its `estimate`, `lower` and
        `upper` along one covariate.
    pvalue : float
        That of the test of a constant copula.
    terms : DataFrame
        A `pvalue` for each term, from the test of the model without it and its interactions.
    model, null_model : Pipeline
        The formula's model and the constant one, both fitted, each after the margins.
    notes : list of str
        What was chosen, and then any warnings and failed checks.
    code : str
        The lines that reproduce both models and the test, from a frame called `data`. With
        `CustomMargins`, they also need that step's `distributions`.
    """

    def __init__(self, model: Pipeline, null_model: Pipeline, fields: dict[str, Any]) -> None:
        for_model, for_null = map(read_adjustment, fields["adjustments"])
        super().__init__(model, for_model)
        self.null_model, self._fields = null_model, fields
        self._constant = ModelHolder(null_model, for_null)
        self.form: str = fields["form"]
        self.conclusion: str = fields["conclusion"]
        self.pvalue: float = fields["tests"]["constant"]
        self.terms = pd.Series(fields["terms"], name="pvalue").rename_axis("term").to_frame()
        self.notes: list[str] = [*fields["choices"], *fields["cautions"]]
        self.code: str = fields["code"]

    @property
    def table(self) -> pd.DataFrame:
        lines = self._fields["tau"]
        return pd.DataFrame(list(lines.values()), list(lines), ["estimate", "lower", "upper"])

    def predict(
        self, X: Any, *, kind: str | None = None, level: float = 0.95, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return a frame of `estimate`, `lower` and `upper` from `model`, indexed like `X`.

        `X` needs only the covariates. The options are those of `predict_interval`. Unlike that of
        `model` alone, tau does not rest on the family: for continuous responses it is corrected by
        the pairs' own concordance, and with heavy ties its interval allows for other families.
        For two binary responses, `kind` may also be "odds_ratio". The default is tau, or with
        `tail` the tail concentration. A tail coefficient that the family fixes at 0 is NaN.
        """
        kind = fit_of(self).measure(kind, (ODDS_RATIO,))
        if kind == ODDS_RATIO:
            return odds_ratios(fit_of(self), X, level, simultaneous)
        fit, copula = fit_of(self), self.model[-1]
        frame = fit.data.frame(X, type(copula).__name__)
        rows = read_new(fit.data.recipe, frame, copula.missing)
        return fit.interval(rows, kind, level, simultaneous, "estimated").set_axis(frame.index)

    def plot(
        self, *, covariate: str | None = None, check: bool = False, ax: Any = None, **options: Any
    ) -> Any:
        """Draw Kendall's tau with its 95% band, in a panel for each covariate and surface.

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
        return draw(self, self._constant, covariate, check, ax, options)

    def to_html(self, path: Any = None) -> str:
        """Return the report and its figure as one page, and write that to `path` if given."""
        page = html_page(self._title(), self._repr_html_())
        if path is not None:
            Path(path).write_text(page, encoding="utf-8")
        return page

    def __repr__(self) -> str:
        return blocks_as_text(self._title(), self._sections())

    def _repr_html_(self) -> str:
        sections, image = self._sections(), png(self, self._constant)
        caption = (
            f"{Words.of(self._fields['tail']).heading} against the covariates, with a 95% band"
        )
        sections["Answer"].append(
            Picture(image, caption) if image else "Install matplotlib to see the figure."
        )
        return blocks_as_html(self._title(), sections)

    def _title(self) -> str:
        return f"Analysis of {self._fields['formula']}"

    def _sections(self) -> dict[str, list[Block]]:
        fields = self._fields
        heading, tests = fields["test_table"]
        differences = fields["differences"] and [_with_limits(fields["differences"], "difference")]
        words = Words.of(fields["tail"])
        meaning = words.meaning + f" Here {fields['held']}, except in the last line." * bool(
            fields["held"]
        )
        cautions = fields["cautions"]
        passed = f"All {fields['n_checks']} checks of the margins and the family passed."
        sections: dict[str, Any] = {
            "Answer": [
                self.conclusion,
                *["Read the checks before you rely on this."] * bool(cautions),
            ],
            words.heading: [_with_limits(fields["tau"], words.short), meaning],
            f"Differences in {words.short}": differences,
            "Tests": [pd.Series(tests, name="p-value").rename_axis(heading).to_frame()],
            READING: fields["columns"] and [fields["columns"]],
            "Choices": [fields["choices"]],
            "Checks": [cautions or passed],
            "To reproduce": [Code(self.code)],
        }
        return {name: blocks for name, blocks in sections.items() if blocks}

    def __getstate__(self) -> dict[str, Any]:
        steps = {"margins": self.model[0], "model": self.model[-1], "null": self.null_model[-1]}
        return write_state(steps | {"report": self._fields}, None)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        parts = read_state(stored)[0]
        model, null = (
            make_pipeline(copy.copy(parts["margins"]), parts[k]) for k in ("model", "null")
        )
        Analysis.__init__(self, model, null, parts["report"])


def _with_limits(lines: dict[str, Any], name: str) -> pd.DataFrame:
    cells = [(f"{value:z.2f}", f"{low:z.2f} to {high:z.2f}") for value, low, high in lines.values()]
    return pd.DataFrame(cells, list(lines), [name, "95% CI"])
