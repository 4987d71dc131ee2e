"""`auto` beside that of an earlier commit: errors on public and made ensembles, and times, in turns on one machine."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]


def fit(path: str) -> None:
    """Print sqrt(1 - Q2) and the seconds of each case in the file, by whichever bispectral is on the path."""
    from bispectral import BispectralSurrogate

    warnings.simplefilter("ignore")
    with np.load(path) as stored:
        for name in stored["names"]:
            X, Y, grid, runs = (stored[f"{name}.{part}"] for part in ("X", "Y", "grid", "runs"))
            start = time.perf_counter()
            model = BispectralSurrogate(grid, regression="auto").fit(X[:runs], Y[:runs])
            seconds, weights = time.perf_counter() - start, model.weights_
            missed, spread = (
                ((Y[runs:] - one) ** 2 @ weights).sum() for one in (model.predict(X[runs:]), Y[:runs].mean(0))
            )
            print(json.dumps([str(name), float(np.sqrt(missed / spread)), seconds]), flush=True)


def errors(sources: list[Path], data: Path | None, seeds: list[int], scratch: Path) -> None:
    """Geometric means over the seeds."""
    from cases import everything
    from common import markdown

    found: dict[str, list[list[list[float]]]] = {}
    for seed in seeds:
        cases = {name: case for name, case in everything(data, seed).items() if "first" not in name or seed == seeds[0]}
        parts = {f"{name}.{part}": value for name, case in cases.items() for part, value in case._asdict().items()}
        np.savez(scratch / "cases.npz", names=list(cases), **parts)
        for side, source in enumerate(sources):
            for line in run(source, scratch, __file__, "--fit", str(scratch / "cases.npz")).splitlines():
                name, *numbers = json.loads(line)
                found.setdefault(name, [[], []])[side].append(numbers)
    means = {name: np.exp(np.log(sides).mean(axis=1)) for name, sides in found.items()}
    ratios = {name: np.divide(*np.array(sides)[::-1, :, 0]) for name, sides in found.items()}
    rows = [
        [
            name,
            f"{old[0]:.3g}",
            f"{new[0]:.3g}",
            f"{new[0] / old[0]:.2f}",
            f"{ratios[name].max():.2f}",
            f"{old[1]:.1f}, {new[1]:.1f}",
        ]
        for name, (old, new) in means.items()
    ]
    print(markdown(["ensemble, runs", "then", "now", "ratio", "worst seed", "seconds then, now"], rows))
    print(f"Geometric mean of the ratios: {np.exp(np.mean([np.log(one).mean() for one in ratios.values()])):.2f}")


def times(sources: list[Path], repeats: int, scratch: Path) -> None:
    """Of the default study from an empty cache, and of `auto` on 350 runs of each flow quantity."""
    from common import PAPER

    def study(source: Path, *keys: str) -> tuple[float, float]:
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            start = time.perf_counter()
            run(source, Path(folder), "-m", "bispectral", "run", "hydra.run.dir=out", *keys)
            return time.perf_counter() - start, json.loads(Path(folder, "out/metrics.json").read_text())["seconds_fit"]

    for source in sources:
        study(source, "analysis=none", "tracking=none")  # compiles its solver
    whole = np.median([[study(source)[0] for source in sources] for _ in range(repeats)], axis=0)
    print(f"The default study: {whole[0]:.1f} s then, {whole[1]:.1f} s now", flush=True)
    for qoi in PAPER:
        keys = "surrogate=auto", f"qoi={qoi}", "analysis=none", "tracking=none"
        then, now = (study(source, *keys)[1] for source in sources)
        print(f"auto on 350 runs of {qoi}: {then:.1f} s then, {now:.1f} s now", flush=True)


def run(source: Path, folder: Path, *words: str) -> str:
    """Python with the package of that checkout."""
    env = os.environ | {"PYTHONPATH": str(source / "src")}
    return subprocess.run(
        [sys.executable, *words], cwd=folder, env=env, capture_output=True, text=True, check=True
    ).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["errors", "times"], help="errors, times or both")
    parser.add_argument("--commit", default="bd391bf")
    parser.add_argument("--data", type=Path, help="the folder of the public ensembles")
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--fit", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.fit:
        return fit(given.fit)
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.run(
            ["git", "archive", "--prefix=then/", given.commit], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "-xC", scratch], input=archive.stdout, check=True)
        sources = [Path(scratch, "then"), ROOT]
        if "errors" in given.parts:
            errors(sources, given.data, given.seeds, Path(scratch))
        if "times" in given.parts:
            times(sources, 3, Path(scratch))
    return None


if __name__ == "__main__":
    main()
