"""How often the 95% intervals hold the simulator's own answer, and how wide those of the indices are."""

import argparse
import functools
import itertools
import warnings

import joblib
import numpy as np
import scipy
from common import markdown
from problems import PROBLEMS, T

from bispectral import BispectralSurrogate, analysis
from bispectral._support.arrays import Array
from bispectral.ensemble import design

TUNED_ON = ("quadratic", "Ishigami", "oscillator", "ridge")
OTHERS = ("epidemic", "well", "g-function", "beam", "throw")
KINDS = ("l1_chaos", "adaptive_chaos", "gaussian_process")
RUNS = (30, 60, 120, 350)
COLUMNS = ("indices", "width", "chance 0.1", "chance 0.01", "quantiles", "mean", "std")


@functools.cache
def truth(name: str) -> tuple[Array, Array, Array, dict[str, Array]]:
    """First-order and total indices by SciPy's own estimator; the mean, the spread and the observables by sampling."""
    problem = PROBLEMS[name]
    Y = problem(design(problem.laws, 2**17, method="sobol"))
    varying = Y.std(axis=0) > 0
    found = scipy.stats.sobol_indices(
        func=lambda X: problem(X.T).T[varying], n=2**15, dists=[law.distribution for law in problem.laws], rng=0
    )
    shares = Y.var(axis=0)[varying] / Y.var(axis=0).sum()
    indices = np.clip([shares @ found.first_order, shares @ found.total_order], 0, 1)
    return indices, Y.mean(axis=0), Y.std(axis=0), {"peak": Y.max(axis=1), "average": Y.mean(axis=1)}


def outcome(name: str, kind: str, runs: int, seed: int, declared: bool = True) -> dict[str, Array]:
    """Whether each interval holds; and the width of each index's, over 2.5 (1 - Q2) + 0.02."""
    problem, (indices, mean, std, observed) = PROBLEMS[name], truth(name)
    X = design(problem.laws, runs, seed=seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = BispectralSurrogate(T, np.ones(len(T)), regression=kind, laws=problem.laws if declared else None)
        model.set_params(assume_independent=True).fit(X, problem(X))
        found, moments = analysis.sobol_indices(model), analysis.moments(model)
        limits = np.array([found.first_interval, found.total_interval]).reshape(-1, 2)
        pairs = [
            (one, observed[key]) for key, one in analysis.distributions(model, list(observed), samples=2**14).items()
        ]

        def holds(intervals: object, values: object, slack: object = 0.0) -> Array:
            low, high = np.transpose(intervals)
            return (low - slack <= values) & (values <= high + slack)

        return {
            "indices": holds(limits, indices.ravel(), 1e-4),  # about the reference's own error
            "width": np.ptp(limits, axis=1) / (2.5 * (1 - model.q2_cv_) + 0.02),
            **{
                f"chance {p}": holds([one.exceedance_interval(np.quantile(y, 1 - p)) for one, y in pairs], p)
                for p in (0.1, 0.01)
            },
            "quantiles": np.ravel(
                [holds(one.quantile_interval(p), np.quantile(y, p)) for one, y in pairs for p in (0.1, 0.5, 0.9)]
            ),
            "mean": holds(moments.mean_interval, mean, 1e-4 * std)[std > 0],
            "std": holds(moments.std_interval, std, 1e-4 * std)[std > 0],
        }


def row(title: str, found: list[dict[str, Array]]) -> list[str]:
    pooled = {column: np.concatenate([one[column] for one in found]) for column in COLUMNS}
    return [title, *(f"{np.median(x):.2f}" if key == "width" else f"{x.mean():.1%}" for key, x in pooled.items())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(100, 120), help="tuning used 0 to 7")
    parser.add_argument("--problems", nargs="+", default=TUNED_ON + OTHERS, choices=PROBLEMS, metavar="NAME")
    parser.add_argument("--inferred", action="store_true", help="leave the laws to be inferred")
    given = parser.parse_args()
    cases = [
        (name, kind, RUNS[seed % 4], seed) for name, kind, seed in itertools.product(given.problems, KINDS, given.seeds)
    ]
    found = joblib.Parallel(n_jobs=-1)(joblib.delayed(outcome)(*case, not given.inferred) for case in cases)
    titles = {name: name for name in given.problems} | {k: f"`{k}`" for k in KINDS} | {n: f"{n} runs" for n in RUNS}
    parts = {
        title: [one for case, one in zip(cases, found, strict=True) if key in case[:3]] for key, title in titles.items()
    }
    print(markdown(["", *COLUMNS], [row(title, part) for title, part in (parts | {"all": found}).items() if part]))


if __name__ == "__main__":
    from check_intervals import main as imported  # workers then keep each problem's truth

    imported()
