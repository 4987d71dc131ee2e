"""What a sequential design saves, and whether its Q2 and its band hold. Settings were chosen on other seeds."""

import argparse
import tempfile
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
from common import PAPER, configured, markdown
from problems import PROBLEMS, T

from bispectral import BispectralSurrogate
from bispectral._support.arrays import Array
from bispectral.ensemble import EnsembleSettings, Simulator, design, run_ensemble
from bispectral.surrogate import relative_error, suggest

NAMES = ["pulse", "epidemic", "well", "resonance", "front", "throw", "switch", "ridge", "Ishigami", "g-function"]
NAMES += ["dose", "logistic", "tide", "yield"]
SIZES = (40, 60, 90, 135, 200)  # of Latin hypercubes, beside 60 sequential runs


@dataclass(frozen=True)
class Made(Simulator):
    """One of the problems."""

    name: str

    def identity(self) -> dict[str, Any]:
        return {"name": self.name}

    def laws(self) -> dict[str, Any]:
        return {f"x{j}": law for j, law in enumerate(PROBLEMS[self.name].laws)}

    def run(self, inputs: Mapping[str, float]) -> dict[str, Array]:
        return {"output": PROBLEMS[self.name](np.array([list(inputs.values())]))[0], "grid": T}


def judged(model: BispectralSurrogate, X: Array, Y: Array) -> tuple[float, float, float]:
    """The true Q2, the reported one less that, and the share of curves in the 90% band."""
    (lower, upper), q2 = model.predict_band(X), model.score(X, Y)
    return q2, model.q2_cv_ - q2, ((lower <= Y) & (upper >= Y)).all(axis=1).mean()


def on_a_problem(name: str, kind: str, runs: int, seed: int) -> tuple[float, float, float]:
    """`judged` on 2,000 new runs. The `kind` is a design, or "suggest": twice, after a third of the runs."""
    warnings.simplefilter("ignore")
    problem = PROBLEMS[name]
    model = BispectralSurrogate(T, regression="auto", laws=problem.laws, assume_independent=True)
    if kind == "suggest":
        X, chosen = design(problem.laws, runs // 3, seed=seed, method="latin_hypercube"), np.zeros(runs // 3, bool)
        for _ in range(2):
            more = suggest(model.fit(X, problem(X), chosen=chosen), runs // 3, seed=seed)
            X, chosen = np.vstack([X, more.X]), np.append(chosen, more.chosen)
    else:
        with tempfile.TemporaryDirectory() as cache:
            settings = EnsembleSettings(runs, seed=seed, design=kind, jobs=1, cache_dir=cache, progress=False)
            made = run_ensemble(Made(name), settings=settings, test=0)
        X, chosen = made.X, made.chosen
    new = design(problem.laws, 2000, seed=1000 + seed)
    return judged(model.fit(X, problem(X), chosen=chosen), new, problem(new))


def on_the_flow_problem(qoi: str, runs: int, seed: int) -> tuple[float, ...]:
    """e_rel over the paper's, and `judged`, on 1,000 test runs; then the seconds that a suggestion of 50 takes."""
    warnings.simplefilter("ignore")
    keys = f"surrogate=auto qoi={qoi} ensemble.seed={seed} ensemble.size={runs + 1000} ensemble.test=1000"
    made, model = configured(*keys.split(), "ensemble.design=sequential", "ensemble.jobs=1")
    model.fit(made.X[:runs], made.Y[:runs], chosen=made.chosen_inputs)
    X, Y, start = made.X[runs:], made.Y[runs:], time.perf_counter()
    suggest(model, 50)
    seconds = time.perf_counter() - start
    return relative_error(Y, model.predict(X), made.weights) / PAPER[qoi].e_rel, *judged(model, X, Y), seconds


def runs_for(error: float, errors: Array) -> str:
    """Those that a Latin hypercube needs for this error, over 60, by a power law through its `errors` at `SIZES`."""
    slope, level = np.polyfit(np.log(SIZES), errors, 1)
    factor = np.exp((error - level) / min(slope, -1e-9)) / 60 if error > errors.min() else np.inf
    return f"{factor:.1f}" if factor < SIZES[-1] / 60 else f"over {SIZES[-1] // 60}"


def honesty(found: Array) -> str:
    """Of rows of `judged`."""
    off, held = found[..., 1].ravel(), found[..., 2].ravel()
    return (
        f"the band holds {held.mean():.1%} ({np.quantile(held, 0.1):.0%} to {np.quantile(held, 0.9):.0%} in four fits "
        f"of five); Q2 is off by {np.median(abs(off)):.4f} at the median, and of {len(off)} fits it is more than "
        f"0.05 too high in {np.sum(off > 0.05)} and too low in {np.sum(off < -0.05)}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=["35", "350", "problems"], help="runs of the flow problem; problems"
    )
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13, 14, 15])
    given, parallel = parser.parse_args(), joblib.Parallel(n_jobs=-1)

    def each(function: Any, *cases: Any) -> Array:
        found = parallel(joblib.delayed(function)(*case, seed) for case in cases for seed in given.seeds)
        return np.reshape(found, (len(cases), len(given.seeds), -1))

    for runs in map(int, filter(str.isdigit, given.parts)):
        found = each(on_the_flow_problem, *((qoi, runs) for qoi in PAPER))
        print(markdown(["e_rel over the paper's", *PAPER], [[runs, *np.median(found[..., 0], axis=1).round(3)]]))
        print(
            f"{runs} runs: {honesty(found[..., 1:])}. A suggestion takes {found[..., 4].max():.1f} s at most.\n",
            flush=True,
        )
    if "problems" in given.parts:
        kinds = [("sequential", 60), ("suggest", 60), *(("latin_hypercube", size) for size in SIZES)]
        found = np.array([each(on_a_problem, *((name, *kind) for kind in kinds)) for name in NAMES])
        errors = np.log(np.maximum(1 - found[..., 0], 1e-16)).mean(axis=2) / 2
        rows = [
            [
                name,
                len(PROBLEMS[name].laws),
                *(f"{one:.2g}" for one in np.exp(own[[3, 0]])),
                runs_for(own[0], own[2:]),
                runs_for(own[1], own[2:]),
            ]
            for name, own in zip(NAMES, errors, strict=True)
        ]
        print(
            markdown(["problem", "inputs", "Latin hypercube", "sequential", "runs saved, times", "by `suggest`"], rows)
        )
        for k in (0, 1, 3):
            print(f"{kinds[k][0]}, 60 runs: {honesty(found[:, k])}.")


if __name__ == "__main__":
    main()
