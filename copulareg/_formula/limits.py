"""The limit on the size of a model matrix."""

from copulareg._messages import brief

# A Newton step costs the square of the columns for each row. A copula's fit takes up to 20 bytes
# for each cell, and the margins' fit twice that, so both stay within about 3 GiB.
MAX_BREAKS = 10
MAX_COLUMNS = 500
MAX_CELLS, MAX_MARGIN_CELLS = 160_000_000, 80_000_000


class SizeError(ValueError):
    """A model matrix would be too large."""


def check_size(
    n_rows: int, widths: dict[str, int], advice: str = "", most_cells: int = MAX_CELLS
) -> None:
    """Refuse a matrix that is too large, before it is built; `widths` has each term's columns."""
    total = sum(widths.values())
    if total > MAX_COLUMNS or total * n_rows > most_cells:
        widest = max(widths, key=lambda label: widths[label])
        cause = f"It has {len(widths):,} terms: use fewer."
        if widths[widest] > total / 10:
            advice = advice or "Remove it if it is an ID column, and otherwise simplify it."
            cause = f"The term {brief(widest)} alone takes {widths[widest]:,}. {advice}"
        raise SizeError(
            f"The model matrix would have {total:,} columns and {n_rows:,} rows, past the size "
            f"limit of {MAX_COLUMNS} columns or {most_cells:,} cells. {cause}"
        )
