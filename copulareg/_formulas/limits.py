"""The limit on the size of a model matrix."""

from copulareg._messages import brief

# A Newton step costs the square of the columns for each row, and the cells take 2 GB.
MAX_COLUMNS = 500
MAX_CELLS = 250_000_000


class SizeError(ValueError):
    """A model matrix would be too large."""


def check_size(n_rows: int, widths: dict[str, int], advice: str = "") -> None:
    """Refuse a matrix that is too large, before it is built; `widths` has each term's columns."""
    total = sum(widths.values())
    if total > MAX_COLUMNS or total * n_rows > MAX_CELLS:
        widest = max(widths, key=lambda label: widths[label])
        cause = f"It has {len(widths):,} terms: use fewer."
        if widths[widest] > total / 10:
            advice = advice or "Remove it if it is an ID column, and otherwise simplify it."
            cause = f"The term {brief(widest)} alone takes {widths[widest]:,}. {advice}"
        raise SizeError(
            f"The model matrix would have {total:,} columns and {n_rows:,} rows, past the size "
            f"limit of {MAX_COLUMNS} columns or {MAX_CELLS:,} cells. {cause}"
        )
