"""Install from a built wheel and from a git URL, and run the docs' examples elsewhere."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    subprocess.run([*PIP, "wheel", "--no-deps", "--wheel-dir", folder, ROOT], check=True)
    shutil.copy(ROOT / "tests" / "examples.py", folder)
    # A repository of its own, because pip's partial clone never finishes from a shallow checkout.
    repository = folder / "repository"
    shutil.copytree(ROOT / "copulareg", repository / "copulareg")
    for file in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / file, repository)
    author = ["-c", "user.name=copulareg", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "Copy the package"]):
        subprocess.run(["git", *author, *step], cwd=repository, check=True)
    runs = {
        next(folder.glob("*.whl")): [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))],
        f"git+{repository.as_uri()}": [ROOT / "README.md"],
    }
    for k, (source, pages) in enumerate(runs.items()):
        target = folder / f"site{k}"
        subprocess.run([*PIP, "install", "--no-deps", "--target", target, source], check=True)
        assert (target / "copulareg" / "py.typed").exists()
        code = (
            "import sys, copulareg, examples\n"
            "assert copulareg.__file__.startswith(sys.argv[1]), copulareg.__file__\n"
            "print(sum(map(examples.run_page, sys.argv[2:])), 'examples ran')"
        )
        environment = os.environ | {"PYTHONPATH": str(target), "MPLBACKEND": "agg"}
        command = [sys.executable, "-c", code, target, *pages]
        subprocess.run(command, cwd=folder, env=environment, check=True)
