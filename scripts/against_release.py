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


def circuit(folder: Path) -> None:
    """Write 120 runs of 8 inputs and 1,001 points: the delayed, ringing step response of a driver and its load."""
    from scipy.stats import qmc

    U = qmc.LatinHypercube(8, seed=0).random(120)
    X = qmc.scale(U, [8, 0.8, 0.8, 0.8, 0.3, 0.9, 0.2, 0], [16, 1.2, 1.2, 1.6, 0.6, 1.1, 0.5, 0.1])
    R, L, C, gate, threshold, supply, rise, leak = X.T[:, :, None]
    grid = np.linspace(0, 10, 1001)
    t = np.maximum(grid - 2 * gate * np.log(supply / (supply - threshold)), 0)
    rate = R / (20 * L)
    Y = (
        supply
        * (1 - np.exp(-t / rise))
        * (1 - 0.5 * np.exp(-rate * t) * np.cos(3 * t / np.sqrt(L * C)))
        / (1 + leak * t)
    )
    np.savetxt(folder / "inputs.csv", X, delimiter=",", header="R,L,C,gate,threshold,supply,rise,leak", comments="")
    np.savetxt(folder / "outputs.csv", Y, delimiter=",", header=",".join(map("{:g}".format, grid)), comments="")


_PREDICT = """
import sys, timeit, warnings, numpy, bispectral
warnings.simplefilter("ignore")
model, X = bispectral.load(sys.argv[1]), numpy.random.default_rng(0).standard_normal((100_000, 100))
print(min(timeit.repeat(lambda: model.predict(X), number=1, repeat=2)))
"""


def times(sources: list[Path], repeats: int, scratch: Path) -> None:
    """Whole commands, each in a new folder, and predictions of the surrogate that the first one leaves."""
    circuit(scratch)
    commands = {
        "`bispectral run surrogate=auto`": ["run", "surrogate=auto"],
        "`bispectral fit` of 120 runs, 8 inputs, 1,001 points": ["fit", "../inputs.csv", "../outputs.csv"],
        "the default study": ["run"],
    }

    def seconds(source: Path, words: list[str]) -> list[float]:
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            start = time.perf_counter()
            run(source, Path(folder), "-m", "bispectral", *words, "hydra.run.dir=out")
            found = [time.perf_counter() - start]
            if "surrogate=auto" in words:
                found.append(float(run(source, Path(folder), "-c", _PREDICT, "out/surrogate.npz")))
            return found

    for source in sources:
        seconds(source, ["run", "analysis=none", "tracking=none"])  # compiles its solver
    for name, words in commands.items():
        medians = np.median([[seconds(source, words) for source in sources] for _ in range(repeats)], axis=0)
        for work, (then, now) in zip([name, "100,000 curves from its surrogate"], medians.T, strict=False):
            print(f"{work}: {then:.1f} s then, {now:.1f} s now, ratio {now / then:.2f}", flush=True)


def fresh_clone(commits: list[str], scratch: Path) -> None:
    """From the files of each commit to the end of `scripts/run.sh`, with empty caches of packages."""
    found = []
    for commit in commits:
        with tempfile.TemporaryDirectory(dir=scratch) as folder:
            source = export(commit, Path(folder, "clone"))
            env = os.environ | {"PIP_CACHE_DIR": f"{folder}/pip", "UV_CACHE_DIR": f"{folder}/uv"}
            start = time.perf_counter()
            subprocess.run(["scripts/run.sh"], cwd=source, env=env, capture_output=True, check=True)
            found.append(time.perf_counter() - start)
    print(f"a fresh clone: {found[0]:.0f} s then, {found[1]:.0f} s now, ratio {found[1] / found[0]:.2f}")


def export(commit: str, folder: Path) -> Path:
    """Write the files of a commit to a new folder, and return it."""
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
    return folder


def run(source: Path, folder: Path, *words: str) -> str:
    """Python with the package of that checkout."""
    env = os.environ | {"PYTHONPATH": str(source / "src")}
    return subprocess.run(
        [sys.executable, *words], cwd=folder, env=env, capture_output=True, text=True, check=True
    ).stdout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["errors", "times"], help="some of errors, times and clone")
    parser.add_argument("--commit", default="b35825d")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--data", type=Path, help="the folder of the public ensembles")
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13])
    parser.add_argument("--fit", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.fit:
        return fit(given.fit)
    with tempfile.TemporaryDirectory() as scratch:
        sources = [export(given.commit, Path(scratch, "then")), ROOT]
        if "errors" in given.parts:
            errors(sources, given.data, given.seeds, Path(scratch))
        if "times" in given.parts:
            times(sources, given.repeats, Path(scratch))
        if "clone" in given.parts:
            fresh_clone([given.commit, "HEAD"], Path(scratch))
    return None


if __name__ == "__main__":
    main()
