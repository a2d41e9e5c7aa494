"""One edge of a vine, fitted by a pair estimator."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._curves.effects import TERM_RESAMPLES
from copulareg._data.observations import Observations
from copulareg._estimators.additive import estimator_for
from copulareg._estimators.variants import variant
from copulareg._estimators.wrappers import fit_of
from copulareg._findings import Finding, collected_findings
from copulareg._fits.vine import Edge, EdgePosition
from copulareg._formula.rewrite import written
from copulareg._hypothesis.glrt import glrt_test
from copulareg._messages import brief
from copulareg._selection.automatic import choose_family
from copulareg._tables.frames import Frame
from copulareg.families import BB1, Family, StudentT

_TEST: dict[str, Any] = {"method": "robust", "n_resamples": TERM_RESAMPLES, "random_state": 0}


@dataclass(frozen=True)
class EdgeFitter:
    """What all edges share: the complete rows' covariates and design, and the formula."""

    table: pd.DataFrame
    counts: Array | None
    names: list[str]
    model: Any
    constant: Any

    @classmethod
    def of(cls, data: Observations, frame: Frame) -> "EdgeFitter":
        terms, counts = data.terms, data.rows.counts
        used = dict.fromkeys([*terms.covariates, *terms.design_columns(frame.names)])
        # The table needs a column even if the formula has no use for one.
        columns = {name: frame.labels(name).array for name in used or terms.response_columns[:1]}
        table = pd.DataFrame(columns).iloc[data.rows.positions].reset_index(drop=True)
        model = estimator_for(f"~ {terms.sides[1]}")
        constant = estimator_for(written("", [], terms.design_text)) if terms.covariates else None
        weights = counts if (counts != 1).any() else None
        return cls(table, weights, data.response_names, model, constant)

    def fit(
        self, link: EdgePosition, pair: Array, family: Family | str
    ) -> tuple[Edge, list[Finding]]:
        """Fit in a family, or else "auto" or "independence"; return any findings too."""
        if family == "independence":
            return Edge(link, None, None, np.nan), []
        given = " | " * bool(link.given) + ", ".join(self.names[k] for k in link.given)
        y = pd.DataFrame(pair, columns=[self.names[k] + given for k in link[:2]])
        is_needed, is_chosen = True, family == "auto"
        if family == "auto":
            choice = choose_family(self.model, self.table, y, self.counts)
            # Independence has a log-likelihood of zero on any rows.
            is_needed = choice.left_out > 0
            family = choice.family if is_needed else "frank"
        with collected_findings() as findings:
            estimator, pvalue = self._fitted(self.model, y, family), np.nan
            if self.constant is not None:
                null = self._fitted(self.constant, y, family)
                pvalue = glrt_test(null, estimator, **_TEST).pvalue
        findings = [_for_a_vine(finding) for finding in findings]
        if not is_needed:
            return Edge(link, None, None, pvalue), findings
        has_shape = isinstance(family, BB1 | StudentT)
        return Edge(link, estimator, fit_of(estimator), pvalue, is_chosen and has_shape), findings

    def _fitted(self, model: Any, y: pd.DataFrame, family: Family | str) -> Any:
        return variant(model, family=family).fit(self.table, y, self.counts)


def _for_a_vine(finding: Finding) -> Finding:
    """A pair takes tied values as intervals, and a vine cannot."""
    if finding.kind != "ties":
        return finding
    message = (
        f"The response {brief(finding.columns[0])} is heavily tied, but a vine takes it for "
        "continuous. Such ties pass for dependence, so the results are unreliable. Fit such "
        "responses in pairs, with analyze."
    )
    return replace(finding, message=message)
