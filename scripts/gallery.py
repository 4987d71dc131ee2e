"""Run each example of the gallery by the command on its page, and check its answer against a known one.

It needs ngspice and the extra `gallery`, and takes about two minutes on two cores.
"""

import argparse
import json
import os
import runpy
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from examples import run_examples

from bispectral._support.arrays import Array

GALLERY = Path(__file__).resolve().parents[1] / "docs" / "gallery"


def _peak_gain(R1: Array, R2: Array, C1: Array, C2: Array, Rf: Array, Rg: Array) -> Array:
    """Return the greatest gain in dB of a Sallen-Key low-pass filter with an ideal amplifier."""
    gain = 1 + Rf / Rg
    Q = np.sqrt(R1 * R2 * C1 * C2) / ((R1 + R2) * C2 + R1 * C1 * (1 - gain))
    return 20 * np.log10(gain * Q / np.sqrt(1 - 1 / (4 * Q**2)))


def circuit(folder: Path) -> tuple[bool, str]:
    """The chance, beside that of 20 million draws of the filter's closed form."""
    preset = yaml.safe_load((folder / "conf/experiment/circuit.yaml").read_text())
    means, spreads = np.array([[law["loc"], law["scale"]] for law in preset["source"]["laws"].values()]).T
    generator = np.random.default_rng(0)
    peaks = (_peak_gain(*generator.normal(means, spreads, (1_000_000, 6)).T) for _ in range(20))
    truth = np.mean([np.mean(peak > preset["goal"]["above"]) for peak in peaks])
    metrics = json.loads((folder / "result/metrics.json").read_text())
    chance, low, high = (metrics[name] for name in ("chance", "chance_low", "chance_high"))
    # A 95% interval misses one time in twenty, so the check is wider than the interval.
    is_right = truth / 1.6 < chance < 1.6 * truth and high < 3 * low
    return is_right, f"{chance:.2g} ({low:.2g} to {high:.2g}); the closed form gives {truth:.2g}"


def battery(folder: Path) -> tuple[bool, str]:
    """The posterior, beside the inputs that the measurements were made with."""
    truth = pd.Series(runpy.run_path(str(folder / "cell.py"))["TRUTH"])
    samples = pd.read_csv(folder / "result/samples.csv")[truth.index]
    misses, spreads = (samples.mean() - truth).abs() / samples.std(), samples.std() / truth
    said = f"the means are at most {misses.max():.1f} standard deviations off, which are {spreads.max():.0%} or less"
    return misses.max() < 3 and spreads.max() < 0.15, said


def aquifer(folder: Path) -> tuple[bool, str]:
    """The test score, and the moments on the river's bank, where the pressure is uniform from 90 to 110 kPa."""
    q2 = json.loads((folder / "result/metrics.json").read_text())["q2_test"]
    bank = pd.read_csv(folder / "result/moments.csv").query("x == 0")
    mean, spread = (np.abs(bank[name] / exact - 1).max() for name, exact in (("mean", 1e5), ("std", 2e4 / 12**0.5)))
    said = f"Q2 is {q2:.3f}; on the bank, the mean is within {mean:.2%} of the river's, and the spread {spread:.1%}"
    return q2 > 0.95 and mean < 0.01 and spread < 0.05, said


# Each example's check, and the figure that its page shows.
EXAMPLES = {"circuit": (circuit, "goal_2"), "battery": (battery, "goal_3"), "aquifer": (aquifer, "influence")}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of {', '.join(EXAMPLES)}; by default all")
    parser.add_argument("--pictures", action="store_true", help="renew the pictures of the pages")
    given = parser.parse_args()
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    wrong = []
    for name in given.names or EXAMPLES:
        check, figure = EXAMPLES[name]
        with tempfile.TemporaryDirectory() as scratch:
            leftovers = shutil.ignore_patterns("ensembles", "mlruns", "result")
            folder = Path(shutil.copytree(GALLERY / name, Path(scratch, name), ignore=leftovers))
            start = time.perf_counter()
            list(run_examples(folder / "README.md", folder, [sys.executable], env))
            seconds = time.perf_counter() - start
            is_right, said = check(folder)
            print(f"{name}, {seconds:.0f} s: {said}", flush=True)
            if not is_right:
                wrong.append(name)
            if given.pictures:
                shutil.copy(folder / f"result/figures/{figure}.png", GALLERY / name / "picture.png")
    if wrong:
        sys.exit(f"The answer is wrong in: {', '.join(wrong)}")


if __name__ == "__main__":
    main()
