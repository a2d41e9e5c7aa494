"""Reports that print as aligned text and render as HTML."""

import base64
import html
import textwrap
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from copulareg._pickling import PublicClass

READING = "How the data were read"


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
    columns : list of str
        How each column of the data was read.
    """

    title: str
    facts: dict[str, str]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: Sequence[str] = ()
    columns: Sequence[str] = ()

    def __repr__(self) -> str:
        width = max(map(len, self.facts), default=0) + 2
        facts = [f"{name + ':':<{width}}{value}" for name, value in self.facts.items()]
        tables = [f"{name}:\n{_as_text(table).to_string()}" for name, table in self.tables.items()]
        notes = [textwrap.fill(note, 88) for note in self.notes]
        read = [f"{READING}:", *(_filled(f"- {line}", "  ") for line in self.columns)]
        parts = [self.title, "\n".join(facts), *tables, "\n".join(notes)]
        return "\n\n".join(filter(None, [*parts, "\n".join(read) * bool(self.columns)]))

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
        parts += [f"<p><strong>{_escape(name)}</strong></p>", _block_as_html(table)]
    parts += [f"<p><small>{_escape(note)}</small></p>" for note in summary.notes]
    if summary.columns:
        parts += [f"<p><strong>{READING}</strong></p>", _block_as_html(list(summary.columns))]
    return f'<div class="copulareg">{"".join(parts)}</div>'


class Code(NamedTuple):
    text: str


class Picture(NamedTuple):
    png: bytes
    caption: str


# A paragraph, a list of sentences, a table, code or a picture.
Block: TypeAlias = str | list[str] | pd.DataFrame | Code | Picture


def blocks_as_text(title: str, sections: dict[str, list[Block]]) -> str:
    def text(block: Block) -> str:
        if isinstance(block, pd.DataFrame):
            return _as_text(block).rename_axis(index=None, columns=block.index.name).to_string()
        if isinstance(block, list):
            return "\n".join(_filled(f"- {line}", "  ") for line in block)
        return block.text if isinstance(block, Code) else _filled(str(block), "")

    parts = [
        "\n".join([name, "-" * len(name), *map(text, blocks)]) for name, blocks in sections.items()
    ]
    return "\n\n".join([title, *parts])


def _filled(text: str, indent: str) -> str:
    return textwrap.fill(text, 88, subsequent_indent=indent, break_on_hyphens=False)


def blocks_as_html(title: str, sections: dict[str, list[Block]]) -> str:
    parts = [f"<h3>{_escape(title)}</h3>"]
    for name, blocks in sections.items():
        parts += [f"<h4>{_escape(name)}</h4>", *map(_block_as_html, blocks)]
    return f'<div class="copulareg">{"".join(parts)}</div>'


def _block_as_html(block: Block) -> str:
    if isinstance(block, pd.DataFrame):
        table = _as_text(block).rename_axis(index=None, columns=block.index.name)
        return table.to_html(border=0, escape=True).replace("$", "<span>$</span>")
    if isinstance(block, Picture):
        source = f"data:image/png;base64,{base64.b64encode(block.png).decode()}"
        style = "max-width: 100%; max-height: 36em"
        return f'<img src="{source}" alt="{html.escape(block.caption)}" style="{style}">'
    if isinstance(block, Code):
        return f"<pre><code>{html.escape(block.text)}</code></pre>"
    if isinstance(block, list):
        return f"<ul>{''.join(f'<li>{_escape(line)}</li>' for line in block)}</ul>"
    return f"<p>{_escape(block)}</p>"


def html_page(title: str, body: str) -> str:
    """Return a page that needs no other file."""
    style = (
        "body {font: 16px/1.5 sans-serif; max-width: 52em; margin: 2em auto; padding: 0 1em}"
        "table {border-collapse: collapse} thead {border-bottom: 1px solid}"
        "th, td {padding: 0.15em 0.8em; text-align: right} th:first-child {text-align: left}"
        "tbody th {font-weight: normal}"
        "pre {background: #f4f4f4; padding: 1em; white-space: pre-wrap}"
    )
    head = f'<meta charset="utf-8"><title>{html.escape(title)}</title><style>{style}</style>'
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>{body}</body></html>\n'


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
        if str(name).endswith(("pvalue", "p-value")):
            return "" if np.isnan(value) and name.startswith("adjusted") else pvalue_text(value)
        return number(value)

    cells = {name: [cell(name, value) for value in table[name]] for name in table.columns}
    return pd.DataFrame(cells, index=table.index)


def _escape(text: str) -> str:
    # A notebook would typeset whatever stands between two bare dollar signs.
    return html.escape(text).replace("$", "<span>$</span>")


def describe_value(value: Any) -> str:
    """Show one value of a covariate."""
    if isinstance(value, pd.Timestamp):
        return value.round("s").tz_localize(None).isoformat(" ").removesuffix(" 00:00:00")
    return describe_bandwidth(value) if isinstance(value, float | pd.Timedelta) else str(value)


def describe_bandwidth(bandwidth: Any) -> str:
    if isinstance(bandwidth, pd.Timedelta):
        days = bandwidth.to_numpy() / np.timedelta64(1, "D")
        return f"{number(days)} days" if days >= 2 else f"{number(bandwidth.total_seconds())} s"
    return number(bandwidth)
