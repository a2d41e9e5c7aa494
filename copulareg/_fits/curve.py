"""What every fitted calibration function offers, however it was found."""

from collections.abc import Callable
from typing import Protocol

from copulareg._arrays import Array
from copulareg._formulas.rows import Rows
from copulareg._solvers.inference.directions import Departures
from copulareg._solvers.inference.uncertainty import FittedPart, Influence, Uncertainty
from copulareg._solvers.local.fit import LocalFit
from copulareg._solvers.penalised import PenalisedFit
from copulareg.families import Family

# Either has a `log_likelihood`, and an `objective` which is that less any penalty.
Solution = LocalFit | PenalisedFit


class Curve(FittedPart, Protocol):
    """A fitted eta. Arrays that follow the training rows are in the order of those rows."""

    @property
    def solution(self) -> Solution: ...

    @property
    def edf(self) -> float:
        """The effective degrees of freedom, with one for an estimated shape of the family."""

    def at(self, rows: Rows) -> Array:
        """Return eta at new rows."""

    def jacobian(self, rows: Rows, eta: Array) -> Array:
        """Return the derivatives in `parameters` of the `eta` at new rows, in shape (n, p)."""

    def fitted(self, in_order: bool = True) -> Array:
        """Return eta at the training rows; in any order is faster."""

    def left_out(self) -> tuple[Array, float]:
        """Return each training row's eta from the fit without it, and their log-likelihood."""

    def interval(self, rows: Rows, level: float, band: bool, margins: str) -> tuple[Array, Array]:
        """Return the limits of eta at new rows, pointwise or as a simultaneous band."""

    def influence(self, margins: str = "estimated") -> Influence:
        """Return the rows' influence. With "estimated" margins, it includes the effect of those."""

    def uncertainty(self, margins: str = "estimated") -> Uncertainty:
        """Return the error of `parameters`."""

    def departures(self, order: Array | slice) -> Departures:
        """Return the directions in which this model lets eta move, at rows in `order`."""

    def refitter(self) -> Callable[[Family], Solution]:
        """Return a function that fits the same rows, with the same smoothing, in any family."""


# Fits a curve in a family; the flag says whether that family's shape was estimated.
Solver = Callable[[Family, bool], Curve]
