"""What a curve needs to know of margins that are fitted together with it."""

from collections.abc import Sequence
from typing import Protocol

from copulareg._arrays import Array
from copulareg._likelihood import Nuisance
from copulareg._responses import Responses
from copulareg.families import Family


class Coupling(Protocol):
    """Two margins of the copula's own rows, at some values of their parameters."""

    @property
    def raw(self) -> Responses:
        """The responses on the data's scale, which no fit changes."""

    @property
    def uniform(self) -> Responses:
        """The responses on the uniform scale, with any entries."""

    @property
    def log_likelihood(self) -> float:
        """The sum of the two margins' own."""

    def maximised(
        self,
        family: Family,
        matrix: Array,
        start: Array,
        penalties: Sequence[Array],
        design_effect: float,
    ) -> "Coupling":
        """Return the margins at the maximum of the joint likelihood, with eta = matrix @ beta."""

    def nuisance(self, family: Family, eta: Array) -> Nuisance:
        """Return the derivatives of the joint likelihood in the margins' parameters."""
