"""Print the benchmarks' tables as Markdown."""

import sys

from tests.benchmarks.cases import CASES

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(CASES):
        sys.exit(f"Name any of {', '.join(CASES)}; by default all run.")
    for name in sys.argv[1:] or CASES:
        print(f"## {name}\n", flush=True)
        for block in CASES[name]():
            print(block, end="\n\n", flush=True)
