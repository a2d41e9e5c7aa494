"""A progress bar for terminals and notebooks."""

import warnings
from typing import Any

_DELAY = 2


def progress_bar(total: int, label: str, show: bool) -> Any:
    """Return a bar that appears once the work has taken two seconds, and leaves no trace."""
    with warnings.catch_warnings():
        # In a notebook without ipywidgets the text bar serves, which needs no warning.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm
    return tqdm(total=total, desc=label, disable=not show, delay=_DELAY, leave=False)
