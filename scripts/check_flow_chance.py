"""goal=chance on the flow problem, beside brute force on its solver. Usage: check_flow_chance.py [SOLVES [SEEDS]]

The threshold is the peak saturation at the inlet that one in 10,000 of the brute force's solves passes.
"""

import sys

import numpy as np
import scipy
from common import markdown
from goal_runs import answer_of

from bispectral.ensemble import FlowSimulator
from bispectral.flow import solve
from bispectral.goals import Chance

BUDGET = 500

if __name__ == "__main__":
    solves = int(sys.argv[1]) if sys.argv[1:] else 250_000
    seeds = int(sys.argv[2]) if sys.argv[2:] else 3
    simulator, generator = FlowSimulator(), np.random.default_rng(1000)
    field = simulator.field
    peaks = [solve(field.realize(generator.standard_normal(field.terms))).inlet_saturation.max() for _ in range(solves)]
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
