"""How the result of an analysis shows itself: as text, in a notebook, and as a page."""

import io
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from copulareg._findings import collected_findings
from copulareg._reporting import Block, Picture, blocks_as_html, blocks_as_text, html_page


class Report:
    """A subclass gives a title, sections of which one is "Answer", and a figure."""

    def _title(self) -> str:
        raise NotImplementedError

    def _sections(self) -> dict[str, list[Block]]:
        raise NotImplementedError

    def _draw(self, figure: Any) -> str:
        """Draw in an empty figure, and return its caption."""
        raise NotImplementedError

    def to_html(self, path: Any = None) -> str:
        """Return the report and its figure as one page, and write that to `path` if given."""
        page = html_page(self._title(), self._repr_html_())
        if path is not None:
            Path(path).write_text(page, encoding="utf-8")
        return page

    def __repr__(self) -> str:
        return blocks_as_text(self._title(), self._sections())

    def _repr_html_(self) -> str:
        sections = self._sections()
        sections["Answer"].append(self._picture())
        return blocks_as_html(self._title(), sections)

    def _picture(self) -> Block:
        """Draw apart from any figure that the user has. The report already has any warning."""
        if not find_spec("matplotlib"):
            return "Install matplotlib to see the figure."
        from matplotlib.figure import Figure

        with collected_findings():
            caption = self._draw(figure := Figure(layout="constrained"))
        figure.savefig(file := io.BytesIO(), format="png", dpi=150, metadata={"Software": None})
        return Picture(file.getvalue(), caption)


def with_limits(lines: pd.DataFrame, name: str) -> pd.DataFrame:
    """Write out a table of estimates and their limits."""
    cells = [
        (f"{value:z.2f}", f"{low:z.2f} to {high:z.2f}") for value, low, high in lines.to_numpy()
    ]
    return pd.DataFrame(cells, lines.index, [name, "95% CI"])
