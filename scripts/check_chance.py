"""goal=chance from 150 runs, on otbenchmark's reliability problems. Usage: check_chance.py [SEEDS [PROBLEM...]]

It needs `otbenchmark`, and an OpenTURNS that this can import (1.20 for otbenchmark 0.1.1). Some of that release's
reference values are wrong, so the truth is found here, by importance sampling on the function itself.
"""

import sys

import numpy as np
import openturns as ot
import otbenchmark
import scipy
from common import markdown
from goal_runs import Quick, answer_of

from bispectral.ensemble import Law
from bispectral.goals import Chance

BUDGET, DRAWS = 150, 1_000_000
SCORES = np.linspace(-7.5, 7.5, 601)


def law_of(marginal: ot.Distribution) -> Law:
    """Return a marginal law of OpenTURNS as one of ours: by name where that is plain, and else as a table."""
    name = marginal.getImplementation().getClassName()
    if name == "Normal":
        return Law("norm", loc=marginal.getMean()[0], scale=marginal.getStandardDeviation()[0])
    if name == "Uniform":
        return Law("uniform", low=marginal.getParameter()[0], high=marginal.getParameter()[1])
    chances = scipy.special.ndtr(SCORES)
    quantiles, first = np.unique([marginal.computeQuantile(chance)[0] for chance in chances], return_index=True)
    return Law("empirical", quantiles=quantiles, probabilities=[0, *chances[first][1:-1], 1])


def truth_of(function: ot.Function, laws: list[Law], threshold: float) -> tuple[float, float]:
    """Return the chance of a value below the threshold, and its relative error, from an evenly widened normal law."""
    width = 1 + min(1.5, 8 / len(laws)) * (len(laws) <= 10)
    u = width * np.random.default_rng(0).standard_normal((DRAWS // (1 + len(laws) // 50), len(laws)))
    X = np.column_stack([law.quantile(scipy.special.ndtr(z.clip(-8, 8))) for law, z in zip(laws, u.T, strict=True)])
    weights = np.exp((u**2).sum(axis=1) * (1 / width**2 - 1) / 2) * width ** len(laws)
    terms = weights * (np.array(function(X))[:, 0] < threshold)
    return terms.mean(), terms.std() / terms.mean() / np.sqrt(len(terms))


def row_of(problem: otbenchmark.ReliabilityBenchmarkProblem, seeds: range) -> list[object]:
    """Return a problem's row of the table."""
    event = problem.getEvent()
    function, joint = event.getFunction(), event.getAntecedent().getDistribution()
    laws = [law_of(joint.getMarginal(j)) for j in range(joint.getDimension())]
    truth, error = truth_of(function, laws, event.getThreshold())
    if abs(problem.getProbability() / truth - 1) < 3 * error:  # then the published value is the more exact one
        truth = problem.getProbability()
    goal, simulator = Chance(below=event.getThreshold()), Quick(lambda x: function(x)[0])
    answers, seconds = zip(*(answer_of(goal, simulator, laws, BUDGET, seed) for seed in seeds), strict=True)
    chance, low, high = np.array([[*answer.metrics.values()] for answer in answers]).T
    with np.errstate(divide="ignore", invalid="ignore"):
        numbers = f"{np.median(chance) / truth:.2f}", f"{np.median(np.nan_to_num(high / low, nan=np.inf)):.1f}"
    held = f"{np.sum((low <= truth) & (truth <= high))} of {len(seeds)}"
    return [problem.getName(), len(laws), f"{truth:.2g}", numbers[0], held, numbers[1], f"{np.mean(seconds):.1f}"]


if __name__ == "__main__":
    seeds = range(100, 100 + int(sys.argv[1] if sys.argv[1:] else 10))
    print(
        markdown(
            ["problem", "inputs", "truth", "estimate over truth", "held", "upper over lower", "seconds a batch"], []
        )
    )
    for problem in otbenchmark.ReliabilityBenchmarkProblemList():
        if problem.getName() in sys.argv[2:] or not sys.argv[2:]:
            print(f"| {' | '.join(map(str, row_of(problem, seeds)))} |", flush=True)
