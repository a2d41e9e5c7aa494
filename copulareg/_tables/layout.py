"""The columns of the table that was fitted, and new tables matched to them."""

from typing import Any, NamedTuple

from copulareg._findings import Finding, report
from copulareg._tables.containers import is_vector, row_as_table
from copulareg._tables.frames import Frame, vector_frame


class Layout(NamedTuple):
    """The names of the columns of X, whether the user gave them, and those of y if any."""

    names: tuple[str, ...]
    is_named: bool
    y_names: tuple[str, ...] = ()

    def match(self, X: Any, covariates: list[str], owner: str) -> Frame:
        """Wrap new input, naming its columns by position if it has no names."""
        X = row_as_table(X, self.names)
        is_single = len(covariates) == 1 and (self.is_named or len(self.names) == 1)
        frame = vector_frame(X, "X") if is_single and is_vector(X) else Frame(X)
        if frame.is_named and (self.is_named or all(map(frame.has, covariates))):
            return frame
        if len(frame.names) == len(covariates) == 1 and self.is_named:
            frame.names = covariates
        elif len(frame.names) != len(self.names):
            raise ValueError(
                f"X has {len(frame.names)} features, but {owner} is expecting {len(self.names)} "
                "features as input. Pass the same columns as in the fit."
            )
        else:
            if self.is_named != frame.is_named and len(self.names) > 1:
                message = (
                    f"Only one of X and the data that {owner} was fitted to has column names, so "
                    "the columns are matched by position. Pass the same kind of table to both."
                )
                report(Finding("matched by position", (), message, subject=owner))
            frame.names = list(self.names)
        return frame
