"""goal=optimum from 60 runs, beside SMT's EGO. Usage: check_optimum.py FILE, where FILE is what peer_ego.py printed.

The regret is the best value found, less the least that differential evolution or any of the runs has found.
"""

import json
import sys
from pathlib import Path

import numpy as np
import scipy
from common import markdown
from design_problems import PROBLEMS, Problem, T
from goal_runs import Quick, answer_of

from bispectral.goals import Optimum

BUDGET, SEEDS = 60, range(10)


def least_of(problem: Problem) -> float:
    """Return the least objective that keeps the limit."""

    def penalised(x: np.ndarray) -> float:
        curve = problem.curve(x)
        excess = max(problem.limit[0](curve, T) - problem.limit[1], 0) if problem.limit else 0
        return problem.objective(curve, T) + 100 * excess

    return scipy.optimize.differential_evolution(penalised, problem.bounds, tol=1e-7, rng=0, polish=False).fun


def found_by_goal(problem: Problem, seed: int, budget: int = BUDGET) -> tuple[float, float]:
    """Return the best value that the goal finds, and the seconds of a batch."""
    limits = [(problem.limit[0], "<=", problem.limit[1])] if problem.limit else None
    laws = [{"law": "uniform", "low": low, "high": high} for low, high in problem.bounds]
    goal = Optimum(minimize=problem.objective, subject_to=limits)
    answer, seconds = answer_of(goal, Quick(problem.curve, T), laws, budget, seed)
    return np.nan_to_num(answer.metrics["optimum"], nan=np.inf), seconds


if __name__ == "__main__":
    peer, rows = [json.loads(line) for line in Path(sys.argv[1]).read_text().splitlines()], []
    for name, problem in PROBLEMS.items():
        ours, seconds = np.array([found_by_goal(problem, seed) for seed in SEEDS]).T
        theirs = [run["best"] for run in peer if run["problem"] == name]
        least = min(least_of(problem), *ours, *theirs)
        regrets = np.median(ours) - least, np.median(theirs) - least
        numbers = (f"{number:.2g}" for number in (*regrets, regrets[0] / regrets[1], seconds.mean()))
        rows.append([name, len(problem.bounds), "yes" if problem.limit else "no", len(theirs), *numbers])
    print(
        markdown(["problem", "inputs", "a limit", "seeds of EGO", "regret", "EGO's", "ratio", "seconds a batch"], rows)
    )
