"""Speed and memory, beside the peers: OpenGeoSys, SPGL1 and OpenTURNS, each in an environment of its own.

Run it on an idle machine. All of it takes about twenty minutes.
"""

import argparse
import contextlib
import os
import platform
import tempfile
import warnings
from pathlib import Path

from benchmarks import against_peers, growth, own, page, reading, workers
from common import markdown

PARTS = {
    "solver": against_peers.solver,
    "section": against_peers.section,
    "lasso": against_peers.lasso,
    "chaos": against_peers.chaos,
    "workers": workers.workers,
    "predict": own.predict,
    "commands": own.commands,
    "page": page.redraw,
    "growth": growth.tenfold,
    "studies": growth.whole_studies,
    "reading": reading.reading,
    "large": growth.large,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(PARTS)}; by default all")
    parser.add_argument("--deck", type=Path, help="the OpenGeoSys project file of the benchmark, for `solver`")
    parser.add_argument("--section-deck", type=Path, help="that of the section on 40 x 12 cells, for `section`")
    parser.add_argument("--peers", type=Path, default=Path(".peers"), help="where the peers are installed")
    arguments = parser.parse_args()
    if not set(arguments.parts) <= PARTS.keys():
        parser.error(f"choose parts from {', '.join(PARTS)}")
    decks = (deck and deck.resolve() for deck in (arguments.deck, arguments.section_deck))
    peers = against_peers.Peers(arguments.peers.resolve(), *decks)
    warnings.simplefilter("ignore")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print(markdown(["work", "ours", "baseline", "ratio", "accuracy"], []))
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for name in arguments.parts or PARTS:
            part = PARTS[name]
            for row in part(peers) if part.__module__ == against_peers.__name__ else part():
                print(f"| {' | '.join([*row, *[''] * (5 - len(row))])} |", flush=True)


if __name__ == "__main__":
    main()
