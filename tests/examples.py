"""Run a Markdown page's Python blocks. A text block straight after one is its output."""

import contextlib
import io
import re
from pathlib import Path

BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def run_page(path, scope=None):
    """Return the number of blocks, which share their variables."""
    scope = {"__name__": "example"} if scope is None else scope
    blocks = BLOCK.findall(Path(path).read_text(encoding="utf-8"))
    for code, shown in blocks:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, scope)
        assert printed.getvalue().split() == shown.split(), f"{path} prints\n{printed.getvalue()}"
    return len(blocks)
