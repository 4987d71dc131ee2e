"""SMT's EGO on the scalar of each design problem. Usage: peer_ego.py SEED...; it prints a line of JSON for each run.

It needs `smt`, and not this package. EGO takes no limits, so it sees the objective plus a penalty, and is scored on the
best of its runs that keep the limit.
"""

import json
import sys
import warnings

import numpy as np
from design_problems import PROBLEMS, Problem, T
from smt.applications import EGO
from smt.design_space import DesignSpace
from smt.surrogate_models import KRG

BUDGET, INITIAL, PENALTY = 60, 12, 2


def best_of_ego(problem: Problem, seed: int) -> float:
    """Return the least objective among the runs that keep the limit."""
    feasible = [np.inf]

    def penalised(x: np.ndarray) -> float:
        curve = problem.curve(x)
        value = problem.objective(curve, T)
        excess = max(problem.limit[0](curve, T) - problem.limit[1], 0) if problem.limit else 0
        feasible.append(np.inf if excess else value)
        return value + PENALTY * excess

    surrogate = KRG(design_space=DesignSpace(np.array(problem.bounds, float)), print_global=False, n_start=3)
    ego = EGO(n_iter=BUDGET - INITIAL, n_doe=INITIAL, criterion="EI", surrogate=surrogate, seed=seed, n_start=10)
    ego.optimize(fun=lambda X: np.array([[penalised(x)] for x in X]))
    return min(feasible)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for seed in map(int, sys.argv[1:]):
        for name, problem in PROBLEMS.items():
            print(json.dumps({"problem": name, "seed": seed, "best": best_of_ego(problem, seed)}), flush=True)
