"""The calibration function as a sum of penalised splines and parametric terms."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.utils.validation import check_is_fitted

from copulareg._common import Array, check_choice, quoted
from copulareg._estimators.base import MARGINS, check_interval_options
from copulareg._estimators.linear import LinearEstimator
from copulareg._formulas.basis import Curve
from copulareg._formulas.columns import conform
from copulareg._formulas.frames import Frame, vector_frame
from copulareg._formulas.linear import linear_design
from copulareg._formulas.parse import Terms, terms_for_columns
from copulareg._report import Summary
from copulareg._solvers.inference.sandwich import band_multiplier
from copulareg._solvers.inference.score_test import Departures, score_test
from copulareg._solvers.penalised import fit_penalised
from copulareg.families._rows import CopulaLikelihood

_RESAMPLES = 4999
# With no formula, a numeric column with at least this many distinct values gets a smooth.
_FEWEST_VALUES = 10


class AdditiveCopulaRegressor(LinearEstimator):
    """A conditional copula whose calibration function is a sum of smooth and linear terms.

    Each smooth is a cubic regression spline. Its smoothing is chosen by approximate
    restricted likelihood, and a smooth with no effect shrinks away.

    Parameters
    ----------
    formula : str, optional
        Such as ``"u1 + u2 ~ s(age) + s(bmi, k=6) + sex"``. ``s(x, by=g)`` lets a smooth differ
        with a factor or multiplies it by a number, and ``s(hour, period=24)`` is cyclic. With
        none, every column of `X` is a term, and a smooth if it has ten distinct numbers.
    family : str or Family, default "frank"
        A name, or an object from `copulareg.families`.
    missing : {"raise", "drop"}, default "raise"
        What to do with rows that have a missing value.

    Attributes
    ----------
    coef_ : Series
        The coefficients of the parametric terms.
    covariance_ : DataFrame
        Their block of the inverse penalised information.
    edf_ : float
        The effective degrees of freedom of the whole model.
    family_, log_likelihood_, n_obs_
        As in `ParametricCalibration`.

    Examples
    --------
    >>> from copulareg import AdditiveCopulaRegressor
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> df = make_acar_craiu_yao("M2", 1000, random_state=0)
    >>> model = AdditiveCopulaRegressor("u1 + u2 ~ s(x)").fit(df)
    >>> list(model.partial_effect("s(x)").columns)
    ['x', 'estimate', 'lower', 'upper']
    """

    def summary(self, *, margins: str = "estimated") -> Summary:
        """Return the coefficients, and each smooth's effective df and p-value.

        `margins` is as in `predict_interval`.
        """
        check_choice("margins", margins, MARGINS)
        facts = self._facts()
        coefficients, note = self._coefficient_table(margins)
        tables, notes = {"Parametric coefficients": coefficients}, [note]
        if curves := self._basis_.curves:
            design = self._design()
            lines = [self._test_curve(curve, design, margins) for curve in curves]
            columns = ["edf", "Max. df", "Statistic", "p-value"]
            tables["Smooth terms"] = pd.DataFrame(lines, [c.label for c in curves], columns)
            notes.append(
                "Each smooth has the robust score test against the model without it. The "
                f"smallest possible p-value is {1 / (_RESAMPLES + 1):g}."
            )
        return Summary("Additive conditional copula", facts, tables, notes)

    def partial_effect(
        self,
        term: str,
        values: Any = None,
        *,
        level: float = 0.95,
        simultaneous: bool = False,
        margins: str = "estimated",
    ) -> pd.DataFrame:
        """Return one term's contribution to eta, with intervals.

        A smooth's effect is centred on the training rows, and its interval includes the
        uncertainty of that centre. A parametric term's effect is measured from a value of
        zero, or from a factor's reference level.

        Parameters
        ----------
        term : str
            A term as `summary` names it, such as ``"s(age)"``, ``"s(age):sex[male]"`` or
            ``"sex"``. It must involve a single covariate, apart from a by-variable.
        values : array, optional
            Values of that covariate. The default is a grid over the training range.
        level, simultaneous, margins
            As in `predict_interval`.

        Returns
        -------
        DataFrame
            The covariate, `estimate`, `lower` and `upper`.
        """
        check_is_fitted(self)
        check_interval_options(level, simultaneous, margins)
        effects = self._effects()
        if term not in effects:
            raise ValueError(f"term must be one of {quoted(effects)}; got {term!r}.")
        self._training_.check_weights_are_counts()
        name, curve = effects[term]
        kind = self._training_.recipe.types[name]
        if values is None:
            x = self._grid(term, name, curve)
        else:
            x = conform(name, vector_frame(values, name).column(name), kind)
            if not np.isfinite(x).all():
                raise ValueError("values must not be missing or infinite.")
        effect, centre = self._effect_design(term, name, curve, x)
        loadings = (effect + centre) @ self._root(margins)
        multiplier = band_multiplier(loadings, level) if simultaneous else ndtri(0.5 + level / 2)
        estimate = effect @ self._fit_.beta
        half_width = multiplier * np.linalg.norm(loadings, axis=1)
        ends = {"lower": estimate - half_width, "upper": estimate + half_width}
        table = pd.DataFrame({"estimate": estimate, **ends})
        table.insert(0, name, kind.restore(x), allow_duplicates=True)
        return table

    def _default_terms(self, frame: Frame) -> Terms:
        columns = {name: frame.column(name) for name in frame.names}
        smooth = [
            name
            for name, column in columns.items()
            if column.type.kind != "factor" and len(np.unique(column.values)) >= _FEWEST_VALUES
        ]
        return terms_for_columns(smooth, [name for name in columns if name not in smooth])

    def _check_terms(self, terms: Terms) -> None:
        """Accept every formula."""

    def _effects(self) -> dict[str, tuple[str, Curve | None]]:
        """Map each term that has a single covariate to that covariate and to its curve."""
        terms = self._training_.recipe.terms
        found: list[tuple[str, set[str], Curve | None]] = [
            (c.label, set(terms.smooths[c.smooth].x.variables), c) for c in self._basis_.curves
        ]
        found += [(t[0].label, set(t[0].variables), None) for t in terms.linear if len(t) == 1]
        return {label: (names.pop(), curve) for label, names, curve in found if len(names) == 1}

    def _grid(self, term: str, name: str, curve: Curve | None) -> Array:
        recipe, columns = self._training_.recipe, self._training_.rows.columns
        seen = columns[name]
        by = curve and recipe.terms.smooths[curve.smooth].by
        if curve and by and curve.level is not None:
            seen = seen[recipe.evaluate(by, columns)[0] == curve.level]
        distinct = np.unique(seen)
        is_coded = curve is None and (len(distinct) <= 2 or term in recipe.levels)
        if recipe.types[name].kind == "factor" or is_coded:
            return distinct
        return np.linspace(distinct[0], distinct[-1], 100)

    def _effect_design(
        self, term: str, name: str, curve: Curve | None, x: Array
    ) -> tuple[Array, Array]:
        """Return the rows that give a term's effect at x, and the row that gives its centre."""
        training, basis = self._training_, self._basis_
        recipe, effect = training.recipe, np.zeros((len(x), basis.size))
        if curve is not None:
            inner = recipe.vector(recipe.terms.smooths[curve.smooth].x, {name: x}, "a covariate")
            effect[:, curve.columns] = curve.spline(inner)
            # Without the level's error, an effect that is shrunk to a line would have an
            # interval of zero width where it crosses zero (Marra and Wood, 2012).
            is_plain = recipe.terms.smooths[curve.smooth].by is None
            return effect, np.eye(basis.size)[0] * is_plain
        rows = {key: np.full(len(x), seen[0]) for key, seen in training.rows.columns.items()}
        linear = linear_design(recipe, rows | {name: x}, len(x))
        own = np.array(linear.terms) == term
        effect[:, : len(own)] = (linear.matrix * own) @ basis.to_coefficients
        return effect, np.zeros(basis.size)

    def _test_curve(
        self, curve: Curve, design: Array, margins: str
    ) -> tuple[float, int, float, float]:
        fit, weights = self._fit_, self._training_.weights
        rest = np.delete(np.arange(self._basis_.size), curve.columns)
        likelihood = CopulaLikelihood.of(self.family_, self._training_.responses)
        null = design[:, rest]
        beta = fit_penalised(
            likelihood, null, weights, start=fit.beta[rest], precision=fit.precision[rest]
        ).beta
        prior = self._basis_.prior()[curve.columns]
        departures = Departures(lambda rows: design[rows, curve.columns], prior)
        scores, rng = self._scores(margins, null @ beta), np.random.default_rng(0)
        test = score_test(scores, weights, null, departures, _RESAMPLES, rng)
        statistic, pvalue = (np.nan, np.nan) if test is None else test[:2]
        return round(float(fit.edf[curve.columns].sum()), 6), len(prior), statistic, pvalue
