"""Fits that stopped short of a maximum."""

from sklearn.exceptions import ConvergenceWarning

from copulareg._findings import Finding
from copulareg._messages import counted


def check_convergence(n_failed: int, noun: str) -> list[Finding]:
    if not n_failed:
        return []
    message = (
        f"The likelihood did not converge in {counted(n_failed, noun)}, so the results may be "
        "inaccurate. Try a simpler or smoother model, or a family that suits the data better."
    )
    return [Finding("unconverged", (), message, {"count": n_failed}, noun, ConvergenceWarning)]
