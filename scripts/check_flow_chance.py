"""goal=chance on the flow problem, beside brute force on its solver. Usage: check_flow_chance.py [SOLVES [SEEDS]]

The threshold is the peak saturation at the inlet that one in 10,000 of the brute force's solves passes.
"""

import sys

import numpy as np
import scipy
from common import markdown
from goal_runs import answer_of

from bispectral.ensemble import design
from bispectral.goals import Chance
from bispectral.harness._hydra import composed
from bispectral.harness.config import read_config

BUDGET, BLOCK = 500, 10_000

if __name__ == "__main__":
    solves, seeds = (int(word) for word in [*sys.argv[1:], *["250000", "3"][len(sys.argv) - 1 :]])
    simulator = read_config(composed([]))[0].origin
    laws, peaks = simulator.laws(), []
    for block in range(solves // BLOCK):
        for x in design(laws, BLOCK, seed=1000 + block).tolist():
            peaks.append(np.max(simulator.extract(simulator.run(dict(zip(laws, x, strict=True))))))
    count = len(peaks) // 10_000
    threshold = np.sort(peaks)[-count - 1]
    low, high = scipy.stats.binomtest(count, len(peaks)).proportion_ci()
    rows = [[f"brute force, {len(peaks):,} solves", "0.0001", f"{low:.2g} to {high:.2g}", ""]]
    print(f"The threshold is {threshold:.6g}.", flush=True)
    for seed in range(seeds):
        answer, seconds = answer_of(Chance(above=threshold), simulator, [], BUDGET, seed)
        chance, low, high = answer.metrics.values()
        rows.append([f"{BUDGET} runs, seed {seed}", f"{chance:.2g}", f"{low:.2g} to {high:.2g}", f"{seconds:.1f}"])
    print(markdown(["method", "chance", "95% interval", "seconds a batch"], rows))
