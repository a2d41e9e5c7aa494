"""What checks find, as records, and their delivery as warnings."""

import contextlib
import inspect
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from copulareg._messages import CopulaWarning, counted


@dataclass(frozen=True)
class Finding:
    """Something about the data or a fit that calls for a second look.

    The `message` is for people. Code reads only the other fields.

    Attributes
    ----------
    kind
        A fixed name for the fault, such as "ties".
    columns
        The user's columns that it concerns.
    figures
        What was measured.
    subject
        The term or value, where the same columns can have several findings of one kind.
    invalidating_reason
        A clause that names the fault, if no result can be trusted while it stands.
    """

    kind: str
    columns: tuple[str, ...]
    message: str
    figures: Mapping[str, Any] = field(default_factory=dict)
    subject: str = ""
    category: type[Warning] = CopulaWarning
    invalidating_reason: str = ""

    @property
    def key(self) -> tuple[str, tuple[str, ...], str]:
        """What two fits share if they meet the same fault, though their figures may differ."""
        return self.kind, self.columns, self.subject


_COLLECTED: ContextVar[list[Finding] | None] = ContextVar("collected_findings", default=None)


@contextlib.contextmanager
def collected_findings() -> Iterator[list[Finding]]:
    """Collect what is reported, instead of warning of it; safe in threads."""
    findings: list[Finding] = []
    token = _COLLECTED.set(findings)
    try:
        yield findings
    finally:
        _COLLECTED.reset(token)


def report(*findings: Finding) -> None:
    """Hand findings to any collector, or else warn at the first caller outside this package."""
    if (collected := _COLLECTED.get()) is not None:
        collected.extend(findings)
        return
    for finding in findings:
        inside = str(Path(__file__).parent), contextlib.__file__
        frame, level = inspect.currentframe(), 1
        while frame is not None and frame.f_code.co_filename.startswith(inside):
            frame, level = frame.f_back, level + 1
        warnings.warn(finding.message, finding.category, stacklevel=level)


@contextlib.contextmanager
def merged_findings() -> Iterator[list[Finding]]:
    """Report each fault once, at the end. An error does not lose them, as they may explain it."""
    findings: list[Finding] = []
    try:
        with collected_findings() as findings:
            yield findings
    finally:
        findings[:] = distinct(findings)
        report(*findings)


def distinct(findings: Iterable[Finding]) -> list[Finding]:
    """Keep the latest finding of each fault, in the order in which the faults were first met."""
    return list({finding.key: finding for finding in findings}.values())


def report_by_kind(findings: Iterable[tuple[str, Finding]]) -> None:
    """Report each kind once, after the first place that has it, as one fault shows in many fits."""
    kinds: dict[str, list[tuple[str, Finding]]] = {}
    for place, finding in findings:
        kinds.setdefault(finding.kind, []).append((place, finding))
    for alike in kinds.values():
        (place, finding), others = alike[0], len({place for place, _ in alike}) - 1
        more = f" and {counted(others, 'other')}" * bool(others)
        report(replace(finding, message=f"{place}{more}: {finding.message}"))
