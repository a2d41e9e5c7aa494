"""A fit that has run into the limit of its family."""

import numpy as np

from copulareg._arrays import Array
from copulareg._findings import Finding
from copulareg.families import Family
from copulareg.families._fitting import domain_of, family_in_words, theta_from_eta

# A fit is at the boundary when its Kendall's tau is this close to the family's limit.
_CLOSE = 0.002


def check_boundary(family: Family, eta: Array, has_smooth: bool) -> list[Finding]:
    """Give at most one finding, about the limit that holds the most rows."""
    domain = domain_of(family)

    def tau(values: Array) -> Array:
        return family.tau(theta_from_eta(family, values))

    *limits, lowest, highest = tau(np.array([domain.lower, domain.upper, eta.min(), eta.max()]))
    if abs(lowest - limits[0]) > _CLOSE and abs(highest - limits[1]) > _CLOSE:
        return []
    ordered = np.sort(eta)
    taus = tau(np.r_[ordered[:: max(1, len(eta) // 1000)], ordered[-1]])
    share, limit = max((np.mean(np.abs(taus - limit) <= _CLOSE), limit) for limit in limits)
    rows = "all" if share == 1 else f"{max(share, 0.01):.0%}"
    start = f"The fit lies on the boundary of the {family_in_words(family)} for {rows} of the rows"
    if abs(limit) < 0.01:
        other, sign = family.name.removesuffix("180") + "90", "negative"
        if family.rotation in (90, 270):
            other, sign = family.name.removesuffix(str(family.rotation)), "positive"
        advice = (
            f"at independence, as it cannot describe {sign} dependence. Use family='frank', which "
            f"takes either sign, a rotation such as {other!r}, or link='tau'"
        )
    elif abs(limit) > 0.98:
        advice = (
            "where the dependence is all but perfect. Check for copied or heavily tied responses, "
            f"or fit a {'smoother' if has_smooth else 'simpler'} model"
        )
    else:
        advice = f"which ends at a Kendall's tau of {limit:.2f}. Use a wider family such as 'frank'"
    message = f"{start}, {advice}. P-values and intervals are unreliable on a boundary."
    figures = {"share": share, "tau": limit}
    reason = "the fit lies on the boundary of its family" if share > 0.5 else ""
    return [Finding("boundary", (), message, figures, family.name, invalidating_reason=reason)]
