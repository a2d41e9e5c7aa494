"""The step from raw measurements to copula responses."""

from typing import Any, Self

from copulareg._arguments import Seed
from copulareg._estimators.margins_step import MarginsStep, check_output, check_target
from copulareg._findings import report
from copulareg._margins.learned import Learning
from copulareg._margins.margins import Margins
from copulareg._margins.plans import Plan, raw_columns
from copulareg._tables.frames import Frame


class ConditionalMargins(MarginsStep, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Turn two or more raw responses into uniform ones that are free of the covariates.

    `transform` returns the input with one more column for each response, which holds its
    distribution function given the covariates.

    Parameters
    ----------
    formula : str or list of str
        The raw responses and what their margins depend on, such as
        ``"sbp + dbp ~ s(age) + sex"`` or ``"log(y1) + log(y2) ~ x"``. It takes every term
        of `AdditiveCopulaRegressor`, and smoothing is chosen from the data. A dot
        stands for all other columns. A list gives each
        response its own formula, as in ``["cost ~ s(age) + region", "visits ~ age"]``.
    method : str, default "empirical"
        Or a list, with one for each response.
        "empirical": location and scale follow the formula, and the residuals keep their own
        distribution; ``~ 1`` gives plain ranks. "normal": normal regression with constant
        variance. "kernel": as "empirical", and a kernel estimate lets the shape of the
        distribution change with the covariates too. These three are for continuous responses.
        "transformation" takes numbers with any ties or skew, booleans, ordered categoricals,
        and censored values written ``Surv(time, event)``, ``Surv(y, seen, type="left")`` or
        ``Surv(left, right, type="interval2")``. It uses only their order, and its output is
        intervals. ``Surv(entry, exit, event)`` declares delayed entry.
        "proportional_hazards" and "proportional_odds" are the same with another link and a constant
        scale. Their `summary` gives hazard ratios or odds ratios.
        "auto" takes the same outcomes. It adds the steps, cycles, detail and interactions that the
        data show the formula to miss, and chooses the kind of model for each response.
    shared : bool, default False
        Whether to fit one margin to all the responses, as for twins or two eyes. In a list of
        formulas, terms are matched by position. With ``missing="drop"``, a member whose partner
        is missing still informs the margin.
    tail : float, optional
        Cut each response in two at this conditional quantile, as `analyze` does for a question
        about one tail. The output then says only which side of it each row is on.
    learner : scikit-learn regressor, optional
        For many covariates, whose effects no formula may describe. Clones of it predict each
        response's location and scale from the formula's columns, and `method` is then fitted to
        those predictions. A training row gets them from the other folds.
    cv : int or splitter, default 5
        The learner's folds. A number keeps clusters, and stretches of a series, together.
    random_state : int or Generator, default 0
        The seed of those folds, and of the learner if it has none.
    output : sequence of str, default ("u1", "u2")
        The names of the new columns, which replace any of the same names. For d responses, the
        default runs on to "ud".
    missing : {"raise", "drop", "keep"}, default "raise"
        With "drop", a row with a missing value is left out of the fit and gets NaN. "keep" is for a
        `JointRegressor`. It keeps a row that has one response, and makes the method
        "transformation" if it was one for continuous responses.

    Attributes
    ----------
    formula_ : str or list of str
        The formula that was fitted, with whatever "auto" added.
    n_obs_ : int or float
        The number of complete rows, or their total weight.

    Examples
    --------
    >>> import pandas as pd
    >>> from copulareg import ConditionalMargins
    >>> df = pd.DataFrame({"a": [7.0, 1.0, 3.0], "b": [2.0, 2.0, 5.0]})
    >>> ConditionalMargins("a + b ~ 1").fit_transform(df)
         a    b    u1     u2
    0  7.0  2.0  0.75  0.375
    1  1.0  2.0  0.25  0.375
    2  3.0  5.0  0.50  0.750
    """

    shared = False
    tail: float | None = None

    def __init__(
        self,
        formula: str | list[str],
        *,
        method: str | list[str] = "empirical",
        shared: bool = False,
        tail: float | None = None,
        learner: Any = None,
        cv: Any = 5,
        random_state: Seed = 0,
        output: tuple[str, ...] = ("u1", "u2"),
        missing: str = "raise",
    ) -> None:
        self.formula = formula
        self.method = method
        self.shared = shared
        self.tail = tail
        self.learner = learner
        self.cv = cv
        self.random_state = random_state
        self.output = output
        self.missing = missing

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Estimate the margins from the columns of `X`; `y` is ignored."""
        return self._fit_members(X, y, sample_weight, None)

    def _fit_members(self, X: Any, y: Any, sample_weight: Any, is_first: Any) -> Self:
        self._forget()
        frame, learning = Frame(X), None
        if self.learner is not None:
            learning = Learning.of(self.learner, self.cv, self.random_state)
        plan = Plan.of(self.formula, self.method, self.shared, self.tail, learning, frame)
        report(*check_target(plan.terms, frame, y))
        output = check_output(self.output, plan.terms)
        self._keep(plan.fit(frame, sample_weight, self.missing, output, is_first))
        return self

    def _raw_columns(self, frame: Frame) -> list[str]:
        return raw_columns(self.formula)

    def _arguments_for(self, margins: Margins) -> dict[str, Any]:
        if isinstance(self.method, str):
            return {"formula": margins.formula}
        methods = dict(zip(self._fit_.output, self.method, strict=True))
        return {"formula": margins.formula, "method": [methods[name] for name in margins.output]}

    def _attributes(self, margins: Margins) -> dict[str, Any]:
        return super()._attributes(margins) | {"formula_": margins.formula}


def fit_to_members(step: ConditionalMargins, pairs: Any, is_first: Any) -> ConditionalMargins:
    """Fit a shared margin in which each member counts once, however many `pairs` it stands in."""
    return step._fit_members(pairs, None, None, is_first)
