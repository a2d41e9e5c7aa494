"""Print the studies' tables as Markdown."""

import argparse
from pathlib import Path

from tests.runner import Runner, default_store
from tests.studies import (
    additive,
    bootstrap,
    coverage,
    dependent,
    forms,
    guards,
    hazards,
    incomplete,
    joint,
    layouts,
    learners,
    level,
    margins,
    outcomes,
    paper,
    quantities,
    real,
    screens,
    tails,
    vines,
    whole,
    worlds,
)

STUDIES = {
    "worlds": worlds,
    "real": real,
    "hazards": hazards,
    "whole": whole,
    "quantities": quantities,
    "tails": tails,
    "screens": screens,
    "learners": learners,
    "incomplete": incomplete,
    "layouts": layouts,
    "paper": paper,
    "level": level,
    "bootstrap": bootstrap,
    "coverage": coverage,
    "joint": joint,
    "additive": additive,
    "guards": guards,
    "margins": margins,
    "outcomes": outcomes,
    "dependent": dependent,
    "forms": forms,
    "vines": vines,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all")
parser.add_argument("--samples", type=int, default=2000, help="samples in each cell")
parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
parser.add_argument(
    "--store",
    type=Path,
    default=default_store(Path(__file__).parents[2]),
    help="the folder of finished cells; by default one in build/studies for this very code",
)
options = parser.parse_args()
if unknown := set(options.names) - set(STUDIES):
    parser.error(f"no study is called {unknown.pop()!r}")
for name in options.names or STUDIES:
    print(f"## {STUDIES[name].__doc__}\n", flush=True)
    for block in STUDIES[name].study(Runner(options.samples, options.jobs, options.store)):
        print(block, end="\n\n", flush=True)
