"""A progress bar for terminals and notebooks."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

_DELAY = 2


def progress_bar(total: int, label: str, show: bool) -> Any:
    """Return a bar that appears once the work has taken two seconds, and leaves no trace."""
    # In a notebook without ipywidgets, tqdm.auto would warn before it took the text bar.
    tqdm = import_module("tqdm.auto" if find_spec("ipywidgets") else "tqdm").tqdm
    return tqdm(total=total, desc=label, disable=not show, delay=_DELAY, leave=False)
