"""What fits need of a family besides its likelihood: its link, and any second parameter."""

from copulareg._arrays import Array
from copulareg._likelihood import Domain
from copulareg.families._base import Family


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
    details = ["tau link"] if family.link == "tau" else []
    if df := getattr(family, "df", None):
        details.append(f"{df:.3g} df" + (", estimated" if estimated else ""))
    if (share := getattr(family, "share", None)) is not None:
        details.append(f"share {share:.2f}" + (", estimated" if estimated else ""))
    return family.name + (f" ({'; '.join(details)})" if details else "")
