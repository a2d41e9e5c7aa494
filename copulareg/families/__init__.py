"""Copula families, their rotations and their links."""

from copulareg.families._base import Family
from copulareg.families._bb1 import BB1
from copulareg.families._clayton import Clayton
from copulareg.families._custom import CustomFamily
from copulareg.families._frank import Frank
from copulareg.families._gaussian import Gaussian
from copulareg.families._gumbel import Gumbel
from copulareg.families._joe import Joe
from copulareg.families._plackett import Plackett
from copulareg.families._registry import get_family
from copulareg.families._student import StudentT

__all__ = [
    "BB1",
    "Clayton",
    "CustomFamily",
    "Family",
    "Frank",
    "Gaussian",
    "Gumbel",
    "Joe",
    "Plackett",
    "StudentT",
    "get_family",
]
