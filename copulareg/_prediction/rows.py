"""The covariates at which a model is asked for something, as each of its parts reads them."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._checks.ranges import check_range
from copulareg._findings import collected_findings, distinct, report
from copulareg._fits.dependence import Dependence
from copulareg._fits.fit import Fit
from copulareg._formula.rows import Rows, read_new
from copulareg._formula.terms import BETWEEN_LEVELS, gap_of, members_of
from copulareg._reporting import describe_value
from copulareg._tables.columns import ColumnType, conform
from copulareg._tables.containers import is_vector, row_as_table
from copulareg._tables.frames import Frame, vector_frame


@dataclass(frozen=True)
class PredictionRows:
    """The complete rows of a `frame`, at the positions `kept`.

    `rows` has them as the copula reads them, and `margin_rows` as the margins do, if the
    question concerns those.
    """

    frame: Frame
    kept: Array
    rows: Rows
    margin_rows: Rows | None

    @classmethod
    def of(cls, fit: Dependence, X: Any, with_margins: bool) -> "PredictionRows":
        origin, margins = fit.origin, fit.margins if with_margins else None
        frame = user_frame(fit, X)
        for_margins, for_copula = _through_steps(fit, frame, with_margins)
        table = fit.data.frame(for_copula, type(origin.estimator).__name__)
        read = [read_new(fit.data.recipe, table, origin.estimator.missing)]
        findings = check_range(fit.data, read[0])
        if margins:
            for name in fit.refinement.pooled if isinstance(fit, Fit) and fit.refinement else ():
                for_margins = _with_members(Frame(for_margins), name, margins.data.recipe.types)
            table = margins.data.frame(for_margins, type(origin.margins).__name__)
            read.append(margins.read(table, origin.margins.missing))
            findings += check_range(margins.data, read[1])
        report(*distinct(findings))
        kept = np.intersect1d(read[0].positions, read[-1].positions, assume_unique=True)
        read = [rows.take(rows.positions.searchsorted(kept)) for rows in read]
        margin_rows = margins.data.remembering(read[1]) if margins else None
        return cls(frame, kept, fit.data.remembering(read[0]), margin_rows)

    def take(self, index: Array) -> "PredictionRows":
        """Return some of the complete rows, ready to be predicted at many times."""
        margin_rows = self.margin_rows and self.margin_rows.take(index).remembering()
        return replace(
            self,
            kept=self.kept[index],
            rows=self.rows.take(index).remembering(),
            margin_rows=margin_rows,
        )

    def repeated(self, count: int) -> "PredictionRows":
        """Return each row of the frame `count` times in a row."""
        frame = self.frame.take(np.arange(len(self.frame)).repeat(count))
        index = np.arange(len(self.kept)).repeat(count)
        kept = (self.kept[:, None] * count + np.arange(count)).ravel()
        return PredictionRows(
            frame, kept, self.rows.take(index), self.margin_rows and self.margin_rows.take(index)
        )

    def aligned(self, values: Array) -> Array:
        """Line values up with the frame, with NaN in its incomplete rows."""
        return self.as_input.aligned(values)

    @property
    def as_input(self) -> Rows:
        """Rows that know only where they stand in the frame."""
        kept = self.kept if len(self.kept) < len(self.frame) else None
        return Rows({}, np.ones(len(self.kept)), kept, len(self.frame), 0)


def _with_members(frame: Frame, name: str, types: dict[str, ColumnType]) -> Any:
    """Give the two members values that agree with their pair's mean and gap, or its two levels."""
    members = members_of(name)
    if members[0] not in types:
        return frame.table
    kind, has_both = types[members[0]], all(map(frame.has, members))
    if not (frame.has(name) or has_both and frame.has(gap_of(name))):
        return frame.table
    if not kind.levels:
        sources = members if has_both else [name, name]
        own = np.array([conform(n, frame.column(n), kind) for n in sources])
        mean = conform(name, frame.column(name), kind) if frame.has(name) else own.mean(axis=0)
        gap = np.ptp(own, axis=0) * np.isclose(own.mean(axis=0), mean, rtol=1e-12)
        gap = frame.column(gap_of(name)).values if frame.has(gap_of(name)) else gap
        moved = mean + np.where(own[0] > own[1], -gap, gap) * [[-0.5], [0.5]]
        # Values that agree already are kept to the last digit.
        values = map(kind.restore, np.where(np.isclose(own, moved, rtol=1e-12, atol=0), own, moved))
        return frame.with_columns(dict(zip(members, values, strict=True)))
    levels = {describe_value(level): level for level in kind.levels}
    pairs = {
        f"{a}{BETWEEN_LEVELS}{b}" if a != b else a: (levels[a], levels[b])
        for a, b in product(levels, repeat=2)
    }
    wanted = pd.DataFrame([pairs.get(describe_value(x), (None,) * 2) for x in frame.labels(name)])
    first, second = wanted.to_numpy().T
    is_turned = has_both and frame.labels(members[0]).to_numpy(object) == second
    turned = np.where(is_turned, second, first), np.where(is_turned, first, second)
    return frame.with_columns(dict(zip(members, turned, strict=True)))


def user_frame(fit: Dependence, X: Any) -> Frame:
    """Wrap a table, one row or one column, with the names that the model knows it by."""
    data, origin = (fit.margins or fit).data, fit.origin
    if origin.steps and origin.steps[0] is not origin.margins:
        X = row_as_table(X, getattr(origin.steps[0], "feature_names_in_", ()))
        return vector_frame(X, "X") if is_vector(X) else Frame(X)
    return data.frame(X, type(origin.margins or origin.estimator).__name__)


def has_other_steps(fit: Dependence) -> bool:
    """Tell whether the pipeline has a step that might change the covariates or the responses."""
    return any(step is not fit.origin.margins for step in fit.origin.steps)


def _through_steps(fit: Dependence, frame: Frame, with_margins: bool) -> tuple[Any, Any]:
    """Return the table as the margins get it, and as the copula does."""
    origin = fit.origin
    if not has_other_steps(fit):
        is_as_given = frame.is_named and frame.names == [*map(str, frame.table.columns)]
        table = frame.table if is_as_given else frame.with_columns({})
        return table, table
    if fit.margins is None:
        return None, origin.prepare(frame.table)[0]
    # Steps want the columns that they were fitted to, so responses from the training rows stand in.
    data, place = fit.margins.data, origin.steps.index(origin.margins)
    first = np.nan_to_num(data.responses.upper[:, 0])
    index = np.resize([first.argmax(), first.argmin()], len(frame))
    probes = data.restored(data.terms.response_columns, index)
    others = set(origin.raw_columns) - set(probes)
    table = frame.with_columns({n: probes[n].array for n in probes}, [*filter(frame.has, others)])
    for step in origin.steps[:place]:
        order = list(getattr(step, "feature_names_in_", ()))
        table = step.transform(table[order] if order and {*order} <= {*table.columns} else table)
    if origin.is_joint and not all(map(Frame(table).has, probes)):
        table = data.frame(table, "JointRegressor").with_columns(
            {n: probes[n].array for n in probes}
        )
    seen = data.frame(table, "ConditionalMargins")
    if with_margins and not all(
        np.array_equal(seen.column(name).values, Frame(probes).column(name).values)
        for name in probes
    ):
        raise ValueError(
            "A step before ConditionalMargins, or before other margins, changes the responses' "
            "scale, which cannot be undone."
            " Pass the pipeline from its margins on, as in model[1:], and give X and "
            "any limits as that step sees them."
        )
    for_margins = table
    # Any finding would be about the stand-ins.
    with collected_findings():
        for step in origin.steps[place:]:
            table = step.transform(table)
    return for_margins, table
