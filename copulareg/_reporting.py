"""Reports that print as aligned text and render as HTML."""

import html
import textwrap
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from copulareg._pickling import PublicClass


@dataclass(frozen=True, repr=False, eq=False)
class Summary(metaclass=PublicClass):
    """What ``summary()`` returns. It prints as text, and renders as HTML in a notebook.

    Attributes
    ----------
    title : str
    facts : dict of str
        The formula, the family, the size of the data and the fit.
    tables : dict of DataFrame
        The tables by their headings, at full precision.
    notes : list of str
    """

    title: str
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: Sequence[str] = ()

    def __repr__(self) -> str:
        width = max(map(len, self.facts), default=0) + 2
        facts = [f"{name + ':':<{width}}{value}" for name, value in self.facts.items()]
        tables = [f"{name}:\n{_as_text(table).to_string()}" for name, table in self.tables.items()]
        notes = [textwrap.fill(note, 88) for note in self.notes]
        return "\n\n".join(filter(None, [self.title, "\n".join(facts), *tables, "\n".join(notes)]))

    def _repr_html_(self) -> str:
        return as_html(self)


class Report(metaclass=PublicClass):
    """A result that prints and renders as a `Summary`."""

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return as_html(self._summary())

    @abstractmethod
    def _summary(self) -> Summary: ...


def as_html(summary: Summary) -> str:
    left = 'style="text-align: left"'
    facts = "".join(
        f"<tr><th {left}>{_escape(name)}</th><td {left}>{_escape(value)}</td></tr>"
        for name, value in summary.facts.items()
    )
    parts = [f"<h4>{_escape(summary.title)}</h4>", f"<table>{facts}</table>" if facts else ""]
    for name, table in summary.tables.items():
        body = _as_text(table).to_html(border=0, escape=True).replace("$", "<span>$</span>")
        parts += [f"<p><strong>{_escape(name)}</strong></p>", body]
    parts += [f"<p><small>{_escape(note)}</small></p>" for note in summary.notes]
    return f'<div class="copulareg">{"".join(parts)}</div>'


def number(value: float) -> str:
    if np.isnan(value):
        return "NA"
    if not 1000 <= abs(value) < 1e15:
        return f"{value:.4g}"
    # Four digits may be a year, which takes no comma.
    return f"{value:{',' * bool(abs(value) >= 10_000)}.1f}".removesuffix(".0")


def pvalue_text(value: float) -> str:
    return "< 2e-16" if value < 2e-16 else "NA" if np.isnan(value) else f"{value:.3g}"


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    def cell(name: Any, value: Any) -> str:
        if not isinstance(value, float):
            is_span = isinstance(value, pd.Timedelta)
            return describe_bandwidth(value) if is_span else "" if value is None else str(value)
        return pvalue_text(value) if name in ("pvalue", "p-value") else number(value)

    cells = {name: [cell(name, value) for value in table[name]] for name in table.columns}
    return pd.DataFrame(cells, index=table.index)


def _escape(text: str) -> str:
    # A notebook would typeset whatever stands between two bare dollar signs.
    return html.escape(text).replace("$", "<span>$</span>")


def describe_bandwidth(bandwidth: Any) -> str:
    if isinstance(bandwidth, pd.Timedelta):
        days = bandwidth / pd.Timedelta(days=1)
        return f"{number(days)} days" if days >= 2 else f"{number(bandwidth.total_seconds())} s"
    return number(bandwidth)
