"""Execute the notebooks; with --save, store their new outputs."""

import os
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

os.environ.pop("MPLBACKEND", None)
for path in sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, kernel_name="python3", record_timing=False).execute()
    if "--save" in sys.argv:
        # A warning starts with the kernel's temporary file, which means nothing to a reader.
        text = re.sub(r'[^"]*ipykernel_\d+/\d+\.py:\d+: ', "", nbformat.writes(notebook))
        path.write_text(text + "\n", encoding="utf-8")
    print(f"Ran {path.name}")
