"""SciPy's two kinds of distribution behind one interface, with arguments that may differ by row."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from copulareg._arrays import Array
from copulareg._formula.recipe import Columns
from copulareg._messages import brief, counted, shortened
from copulareg._tables.frames import Frame

_CLASSIC = stats.rv_continuous, stats.rv_discrete
# A column holds only finite values, so this stands for an infinite argument.
_INFINITE = np.finfo(float).max


class Law(NamedTuple):
    """The `kind` is an unfrozen classic distribution, or the class of a new-style one.

    A new-style one that was shifted, truncated or mixed has no arguments, and is its own kind.
    """

    kind: Any

    @property
    def is_classic(self) -> bool:
        return isinstance(self.kind, _CLASSIC)

    @property
    def name(self) -> str:
        return self.kind.name if self.is_classic else self._class.__name__

    @property
    def is_discrete(self) -> bool:
        bases = {base.__name__ for base in self._class.__mro__}
        return bool(bases & {"rv_discrete", "DiscreteDistribution"})

    def call(self, method: str, arguments: Columns, *values: Array) -> Any:
        """Call a method by its classic name."""
        given = {
            name: np.where(np.abs(x) == _INFINITE, np.copysign(np.inf, x), x)
            for name, x in arguments.items()
        }
        with np.errstate(all="ignore"):
            if self.is_classic:
                return getattr(self.kind, method)(*values, **given)
            law = self.kind(**given) if self.kind is self._class else self.kind
            values = (np.floor(values[0]),) if self.is_discrete and method == "cdf" else values
            return getattr(law, method.replace("ppf", "icdf"))(*values)

    @property
    def _class(self) -> type:
        return self.kind if isinstance(self.kind, type) else type(self.kind)


def is_function(source: Any) -> bool:
    return callable(source) and not isinstance(source, _CLASSIC)


def law_at(label: str, source: Any, frame: Frame) -> tuple[Law, Columns]:
    """Return a distribution's law, and its arguments by name at each row of a frame."""
    frozen = source
    if is_function(source):
        try:
            frozen = source(frame.with_columns({}))
        except Exception as error:
            raise ValueError(
                f"The function for {label} failed on {frame.argument}, with "
                f"{type(error).__name__}: {shortened(str(error), 200)}. It must work on any rows, "
                "so give them all the columns that it reads."
            ) from error
    law, given = _taken_apart(label, frozen)
    columns = {name: _per_row(label, name, value, frame, source) for name, value in given.items()}
    is_known = np.isfinite([np.zeros(len(frame)), *columns.values()]).all(axis=0)
    if count := np.count_nonzero(np.isnan(law.call("support", columns)[0]) & is_known):
        raise ValueError(
            f"The {law.name} distribution of {label} has invalid arguments in "
            f"{counted(count, 'row')}, such as a scale that is not positive."
        )
    return law, columns


def check_rowwise(label: str, source: Any, frame: Frame, columns: Columns) -> None:
    """Refuse a function that gives either half of the rows other arguments on their own."""
    for half in np.array_split(np.arange(len(frame)), 2):
        try:
            alone = law_at(label, source, frame.take(half))[1]
        except ValueError:
            return  # It serves these rows alone, and says so when it meets others.
        for name, values in alone.items():
            if not np.allclose(values, columns[name][half], rtol=1e-6, equal_nan=True):
                raise ValueError(
                    f"The function for {label} gives a {name} that depends on the other rows, as "
                    "a mean over the frame does, so it would change at prediction. Compute that "
                    "beforehand, as a number or a column."
                )


def _taken_apart(label: str, frozen: Any) -> tuple[Law, dict[str, Any]]:
    frozen = frozen() if isinstance(frozen, _CLASSIC) and not frozen.numargs else frozen
    if isinstance(kind := getattr(frozen, "dist", None), _CLASSIC):
        names = [*(kind.shapes or "").replace(",", " ").split(), "loc", "scale"]
        return Law(kind), dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    if hasattr(frozen, "icdf") and hasattr(frozen, "support"):
        # SciPy has no public list of a new-style distribution's arguments.
        if hasattr(frozen, "_original_parameters") and not hasattr(frozen, "_dist"):
            return Law(type(frozen)), frozen._original_parameters
        if np.ndim(frozen.support()[0]):
            raise ValueError(
                f"The distribution of {label} is transformed, and differs by row, so it cannot "
                "follow the rows. Use a classic one, with loc= and scale=."
            )
        return Law(frozen), {}
    raise ValueError(
        f"The margin of {label} must be a frozen SciPy distribution, such as stats.gamma(2) or "
        f"stats.Normal(), or a function from the frame to one; got {brief(frozen)}."
    )


def _per_row(label: str, name: str, value: Any, frame: Frame, source: Any) -> Array:
    values = np.asarray(value, float)
    if values.ndim and not is_function(source):
        raise ValueError(
            f"The distribution of {label} has an array for {name}, which cannot follow the rows "
            "into folds or predictions. Put it in a column, and give a function of the frame."
        )
    if values.ndim and values.shape != (len(frame),):
        raise ValueError(
            f"The function for {label} gave {name} in the shape {values.shape}, for "
            f"{counted(len(frame), 'row')}. It must have the length of the frame that it is given."
        )
    if hasattr(value, "iloc") and frame.has_index and not value.index.equals(frame.index):
        is_same_rows = value.index.is_unique and frame.index.isin(value.index).all()
        if is_same_rows:
            raise ValueError(
                f"The function for {label} gave {name} with its rows in another order."
            )
    return np.clip(np.broadcast_to(values, len(frame)), -_INFINITE, _INFINITE)
