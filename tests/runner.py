"""Run a study's cells in parallel, each sample with a seed of its own."""

import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed


@dataclass(frozen=True)
class Runner:
    """`store` keeps each finished cell, so that an interrupted study can resume."""

    samples: int
    jobs: int
    store: Path

    def run(self, name, sample, *arguments, share=1.0):
        """Return one row of `sample(rng, *arguments)` for each sample."""
        count = max(int(self.samples * share), 1)
        stem = "".join(c if c.isalnum() else "_" for c in f"{name} {count}")
        if (path := self.store / f"{stem}.npy").exists():
            return np.load(path)
        seed = zlib.crc32(name.encode())
        parts = np.array_split(np.arange(count), min(count, 20))
        tasks = (delayed(_run_part)(sample, arguments, seed, part) for part in parts)
        rows = np.vstack(Parallel(self.jobs)(tasks))
        self.store.mkdir(parents=True, exist_ok=True)
        np.save(path, rows)
        return rows


def default_store(root):
    """Name a folder after the code under `root`, so that no cell outlives the code that made it."""
    patterns = "copulareg/**/*.py", "tests/studies/*.py", "tests/simulators/*.py"
    files = sorted(path for pattern in patterns for path in root.glob(pattern))
    checksum = zlib.crc32(b"".join(path.read_bytes() for path in files))
    return root / "build" / "studies" / f"{checksum:08x}"


def _run_part(sample, arguments, seed, indices):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.array([sample(np.random.default_rng([seed, k]), *arguments) for k in indices])


def with_warning_flag(function, *arguments, **options):
    """Return a call's result, and whether it warned."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **options), bool(caught)


def warns(words, function, *arguments):
    """Tell whether a call gives a warning with these words in it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments)
    return any(words in str(warning.message) for warning in caught)


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
