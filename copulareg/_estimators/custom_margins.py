"""The step that applies margins of the user's own."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from copulareg._checks.reading import check_reading
from copulareg._data.observations import Observations
from copulareg._estimators.margins_step import MarginsStep, check_output, check_target
from copulareg._findings import report
from copulareg._formula.parse import parse
from copulareg._formula.terms import Terms
from copulareg._margins.custom import CustomMargin
from copulareg._margins.cut import check_tail, cut_at
from copulareg._margins.laws import check_rowwise, is_function, law_at
from copulareg._margins.margins import Margins
from copulareg._messages import brief, quoted
from copulareg._tables.frames import Frame


class CustomMargins(MarginsStep, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Turn raw responses into uniform ones by distributions of your own.

    They may come from a GLM, a GARCH model, an extreme-value fit or any learner. The robust test,
    and intervals for the dependence, allow for their errors as for any margins. Intervals on the
    data's scale hold them fixed, and warn of that.

    Parameters
    ----------
    distributions : dict
        Each key is a response as a formula would write it, such as ``"loss"`` or
        ``"Surv(time, event)"``. Its value is a frozen SciPy distribution, classic or new-style,
        or a function from a frame to one that has arguments for each of that frame's rows.
        To store the model, define such a function with ``def`` at the top level of a module.
    tail, output, missing
        As in `ConditionalMargins`. A row whose distribution has a NaN argument is missing.

    Attributes
    ----------
    n_obs_ : int or float
        The number of complete rows, or their total weight.

    Examples
    --------
    >>> from scipy import stats
    >>> from copulareg import CustomMargins
    >>> margins = CustomMargins({"y": lambda d: stats.norm(d["x"]), "z": stats.uniform(0, 10)})
    >>> margins.fit_transform({"x": [0, 1, 2], "y": [0, 2, 0], "z": [1, 5, 8]}).round(2)
       x  y  z    u1   u2
    0  0  0  1  0.50  0.1
    1  1  2  5  0.84  0.5
    2  2  0  8  0.02  0.8
    """

    def __init__(
        self,
        distributions: Mapping[str, Any],
        *,
        tail: float | None = None,
        output: tuple[str, ...] = ("u1", "u2"),
        missing: str = "raise",
    ) -> None:
        self.distributions = distributions
        self.tail = tail
        self.output = output
        self.missing = missing

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Check the distributions against the rows of `X`. Nothing is estimated; `y` is ignored."""
        self._forget()
        check_tail(self.tail)
        frame = Frame(X)
        given, terms = self.distributions, self._terms(frame)
        report(*check_target(terms, frame, y))
        output = check_output(self.output, terms)
        laws = [
            law_at(y.label, source, frame)
            for y, source in zip(terms.responses, given.values(), strict=True)
        ]
        for y, source, (_, columns) in zip(terms.responses, given.values(), laws, strict=True):
            if is_function(source):
                check_rowwise(y.label, source, frame, columns)
        names = [
            {name: f"{name} of {y.label}" for name in columns}
            for y, (_, columns) in zip(terms.responses, laws, strict=True)
        ]
        further = {
            names[k][name]: x for k, (_, columns) in enumerate(laws) for name, x in columns.items()
        }
        data = Observations.read(terms, frame, None, sample_weight, self.missing, True, further)
        report(*check_reading(data))
        each = tuple(
            CustomMargin(data.with_responses([k]), source, laws[k][0], names[k])
            for k, source in enumerate(given.values())
        )
        for margin in each:
            _check_categories(margin)
            margin.training_cells()
        self._keep(Margins(data, output, tuple(cut_at(margin, self.tail) for margin in each)))
        return self

    def _raw_columns(self, frame: Frame) -> list[str]:
        return self._terms(frame).response_columns

    def _arguments_for(self, margins: Margins) -> dict[str, Any]:
        laws = dict(zip(self._fit_.output, self.distributions.items(), strict=True))
        return {"distributions": dict(laws[name] for name in margins.output)}

    def _terms(self, frame: Frame) -> Terms:
        given = self.distributions
        if (
            not isinstance(given, Mapping)
            or len(given) < 2
            or not all(isinstance(k, str) for k in given)
        ):
            raise ValueError(
                "distributions must map two or more responses to their distributions, as in "
                f"{{'a': stats.norm(), 'b': stats.poisson(2)}}; got {brief(given)}."
            )
        left = " + ".join(f"`{key}`" if frame.has(key) else key for key in given)
        terms = parse(f"{left} ~ 1", frame, is_pair=False)
        if terms.n_responses != len(given):
            raise ValueError(
                f"Each key of distributions must be one response; got {brief([*given])}."
            )
        return terms


def _check_categories(margin: CustomMargin) -> None:
    """A law gets a category's position, which would pass for the number that labels it."""
    (response,), rows = margin.data.terms.responses, margin.data.rows
    if not (levels := margin.data.recipe.type_of(response).levels):
        return
    holds = f"The response {response} holds the categories {quoted(levels, 5)}"
    if all(type(level) in (int, float) for level in levels) and levels != (*range(len(levels)),):
        raise ValueError(
            f"{holds}, which a distribution would get as 0, 1, 2 and so on. Convert it with "
            "astype(float)."
        )
    before, last = (margin.cdf(rows, np.full(len(rows), k)) for k in (-1.0, len(levels) - 1.0))
    if not (margin.law.is_discrete and np.allclose(last - before, 1)):
        raise ValueError(
            f"{holds}, so it needs a discrete distribution on 0 to {len(levels) - 1}, such as "
            f"stats.binom({len(levels) - 1}, p); got {margin.law.name}."
        )
