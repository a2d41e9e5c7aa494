"""What every fitted calibration function offers, however it was found."""

from collections.abc import Callable
from typing import Protocol

from copulareg._arrays import Array
from copulareg._curves.local_solver.fit import LocalFit
from copulareg._curves.penalised import PenalisedFit
from copulareg._formula.rows import Rows
from copulareg._inference.directions import Departures
from copulareg._inference.uncertainty import FittedPart, Influence
from copulareg._likelihood import Scale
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

    @property
    def scale(self) -> Scale:
        """The scale on which the parameters move eta linearly, and its intervals are symmetric."""

    def at(self, rows: Rows) -> Array:
        """Return eta at new rows."""

    def linearised(self, rows: Rows) -> tuple[Array, Array]:
        """Return eta at new rows on `scale`, and its (n, p) derivatives in `parameters`."""

    def moves(self, change: Array) -> Array:
        """Return how far a small `change` in the parameters moves phi at the training rows."""

    def fitted(self, in_order: bool = True) -> Array:
        """Return eta at the training rows; in any order is faster."""

    def left_out(self) -> tuple[Array, float]:
        """Return each training row's eta from the fit without it, and their log-likelihood."""

    def influence(self, margins: str = "estimated") -> Influence:
        """Return the rows' influence. Psi is one block, whose residuals are the scores in phi.

        Unless the margins are "known", it includes the effect of estimating those.
        """

    def departures(self, order: Array | slice) -> Departures:
        """Return the directions in which this model lets eta move, at rows in `order`."""

    def refitter(self) -> Callable[[Family], Solution]:
        """Return a function that fits the same rows, with the same smoothing, in any family."""


# Fits a curve in a family; the flag says whether that family's shape was estimated.
Solver = Callable[[Family, bool], Curve]
