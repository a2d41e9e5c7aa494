"""What fits need of a family besides its likelihood: its link, and any second parameter."""

from copulareg._arrays import Array
from copulareg._likelihood import Domain
from copulareg.families._base import Family

_PROPER_NAMES = {"bb1": "BB1", "student": "Student t"}


def theta_from_eta(family: Family, eta: Array) -> Array:
    """Apply the inverse link, holding eta inside its bounds."""
    link = family._link
    return link.theta(link.domain.clip(eta))


def domain_of(family: Family) -> Domain:
    return family._link.domain


def is_one_sided(family: Family) -> bool:
    """Tell whether the unrotated family has only positive dependence."""
    return family._closed_below


def shape_range(family: Family) -> tuple[float, float] | None:
    """Return the range of a second parameter that is still to be estimated, if any."""
    return family._shape_range if family._shape is None else None


def shape_and_range(family: Family) -> tuple[float, float, float]:
    return family._shape or 0.0, *family._shape_range


def with_shape(family: Family, shape: float) -> Family:
    """Return the family at another shape, or at the nearest within its range."""
    low, high = family._shape_range
    return family._with_shape(float(min(max(shape, low), high)))


def describe_family(family: Family, estimated: bool = False) -> str:
    return _with_details(family.name, _details(family, estimated))


def family_in_words(family: Family) -> str:
    """Name a copula as a paper would, as in "BB1 copula (rotated by 180 degrees; share 0.30)"."""
    name = family.name.removesuffix(str(family.rotation))
    details = [f"rotated by {family.rotation} degrees"] if family.rotation else []
    return _with_details(
        f"{_PROPER_NAMES.get(name, name.capitalize())} copula", details + _details(family)
    )


def _with_details(name: str, details: list[str]) -> str:
    return name + (f" ({'; '.join(details)})" if details else "")


def _details(family: Family, estimated: bool = False) -> list[str]:
    details = ["tau link"] if family.link == "tau" else []
    if df := getattr(family, "df", None):
        details.append(f"{df:.3g} df" + (", estimated" if estimated else ""))
    if (share := getattr(family, "share", None)) is not None:
        details.append(f"share {share:.2f}" + (", estimated" if estimated else ""))
    return details
