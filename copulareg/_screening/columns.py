"""Each column's margin, fitted once, and what its pairs need of it."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy.special import ndtr

from copulareg._arrays import Array
from copulareg._checks.reading import check_reading
from copulareg._data.observations import Observations
from copulareg._findings import Finding, collected_findings, report
from copulareg._formula.parse import parse
from copulareg._formula.rewrite import Term, written
from copulareg._formula.terms import as_term, column
from copulareg._margins.automatic import fit_automatic_margins
from copulareg._margins.kinds import Plain
from copulareg._margins.margin import Margin
from copulareg._screening.scores import ScoredColumn
from copulareg._tables.frames import Frame

# Cells of less than this mean width lose under 0.1% of the variance, so they count as points.
_POINT_WIDTH = 0.01
# A tied column's values are merged into about this many categories, cut within this normal score.
_MOST_CATEGORIES, _FARTHEST_CUT = 30, 2.6
FEWEST_ROWS = 50


@dataclass(frozen=True)
class ColumnFitter:
    """The `table` of covariates, and the terms of the margins, with a plainer set in reserve."""

    table: Any
    rights: list[list[Term]]
    design: str
    missing: str

    def fit(self, name: str, values: Any) -> tuple[ScoredColumn | str, list[Finding]]:
        """Return a column's scores at the table's rows, or else why it cannot be fitted."""
        # No formula can spell a backtick.
        name = name.replace("`", "'")
        frame, reason = Frame(Frame(self.table).with_columns({name: values}), "data"), ""
        for right in self.rights:
            terms = parse(written(as_term(column(name)), right, self.design), is_part=True)
            try:
                with collected_findings() as findings:
                    data = Observations.read(terms, frame, None, None, self.missing, raw=True)
                    if len(data.rows) < FEWEST_ROWS:
                        return f"It has only {len(data.rows)} complete rows.", []
                    report(*check_reading(data))
                    margin = fit_automatic_margins(data).each[0]
            except ValueError as error:
                reason = str(error)
                continue
            # A penalised column counts as half a degree of freedom.
            basis = cast(Plain, margin.innermost).basis
            leverage = (basis.size + len(basis.names)) / 2 / data.n_obs
            return _scores(margin).among(data.rows.positions, len(frame), leverage), findings
        return reason, []


def _scores(margin: Margin) -> ScoredColumn:
    cells, data = margin.training_cells(), margin.data
    if np.mean(cells[:, 0] - cells[:, -1]) < _POINT_WIDTH:
        return ScoredColumn.of_points(cells)
    values, rows = data.responses.upper[:, 0], data.rows.remembering()
    tops = _category_tops(values)
    cumulative = np.column_stack([margin.cdf(rows, np.full(len(rows), top)) for top in tops])
    return ScoredColumn.of_categories(cumulative, tops.searchsorted(values))


def _category_tops(values: Array) -> Array:
    """Return the highest value of each category but the last. Their shares are even in z."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) <= _MOST_CATEGORIES:
        return distinct[:-1]
    wanted = ndtr(np.linspace(-_FARTHEST_CUT, _FARTHEST_CUT, _MOST_CATEGORIES - 1))
    places = np.cumsum(counts / len(values)).searchsorted(wanted)
    # The value before an atom is a cut too, so that the atom stands alone.
    return distinct[
        np.unique(np.clip([places - (counts[places] > 1), places], 0, len(distinct) - 2))
    ]
