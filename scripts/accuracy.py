"""The test error of each surrogate on the paper's five QoIs, and the coverage of its bands.

Methods and settings were chosen on other random fields than these seeds give. It takes about ten minutes.
"""

import warnings

import joblib
import numpy as np
from common import PAPER, fitted, markdown

from bispectral.study import AnalysisSettings
from bispectral.study._accuracy import measure_accuracy

SEEDS = range(11, 16)
FEATURES = "gaussian_process surrogate.features=true"
KINDS = ["l1_chaos", "adaptive_chaos", "gaussian_process"]
SURROGATES = [
    *((kind, 350) for kind in KINDS),
    (FEATURES, 350),
    ("auto", 350),
    ("auto", 60),
]
NO_CURVE = AnalysisSettings(learning_curve=False)


def on_the_flow_problem(surrogate: str, runs: int, qoi: str, seed: int) -> tuple[float, float, float]:
    """e_rel on runs 350 to 549; the 90% band's coverage and width on 2,000 further ones."""
    warnings.simplefilter("ignore")
    keys = f"surrogate={surrogate} qoi={qoi} ensemble.seed={seed} ensemble.size=2550 ensemble.jobs=1"
    model, ensemble = fitted(runs, *keys.split())
    test, fresh = (
        measure_accuracy(model, ensemble.take(slice(runs)), ensemble.take(rows), NO_CURVE)
        for rows in (slice(350, 550), slice(550, None))
    )
    return test.e_rel, fresh.band_coverage, fresh.band_width


def main() -> None:
    parallel = joblib.Parallel(n_jobs=-1)
    cases = [(*surrogate, qoi, seed) for surrogate in SURROGATES for qoi in PAPER for seed in SEEDS]
    results = np.reshape(
        parallel(joblib.delayed(on_the_flow_problem)(*case) for case in cases), (-1, len(PAPER), len(SEEDS), 3)
    )
    errors, coverage, width = np.median(results, axis=2).transpose(2, 0, 1)
    names = [f"`{surrogate}`, {runs} runs" for surrogate, runs in SURROGATES]
    rows = [["the paper, 350 runs", *(f"{paper.e_rel:#.3g}" for paper in PAPER.values())]]
    rows += [[name, *(f"{error:#.3g}" for error in row)] for name, row in zip(names, errors, strict=True)]
    print(markdown(["e_rel", *PAPER], rows), end="\n\n")
    rows = [
        [name, *(f"{c:.1%}, {w:.3f}" for c, w in zip(*pair, strict=True))]
        for name, *pair in zip(names, coverage, width, strict=True)
    ]
    print(markdown(["coverage, width", *PAPER], rows))
    for name, each in zip(names, results[..., 1], strict=True):
        print(f"{name}: single fits cover {each.min():.1%} to {each.max():.1%}")


if __name__ == "__main__":
    main()
