"""goal=posterior from 80 runs, beside the posterior on the function itself. Usage: check_posterior.py [SEEDS]"""

import sys

import numpy as np
import scipy
from common import markdown
from design_problems import PROBLEMS, T
from goal_runs import Quick, answer_of

from bispectral.goals import Calibration

BUDGET, AT = 80, slice(2, None, 5)


def two_pulses(x: np.ndarray) -> np.ndarray:
    """Two pulses, each with a height, a place and a width."""
    return x[0] * np.exp(-(((T - x[1]) / x[2]) ** 2)) + x[3] * np.exp(-(((T - x[4]) / x[5]) ** 2))


# Each has a curve, the bounds of its uniform priors, and the noise.
CASES = {
    "absorber": (*PROBLEMS["absorber"][:2], 0.05),
    "step": (*PROBLEMS["step"][:2], 0.01),
    "dosing": (*PROBLEMS["dosing"][:2], 0.01),
    "two pulses": (two_pulses, [(0.5, 2), (0.2, 0.4), (0.08, 0.2), (0.5, 2), (0.6, 0.8), (0.08, 0.2)], 0.01),
}


def exact_widths(name: str, y: np.ndarray, truth: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Return the widths of the exact 90% intervals, by importance sampling from a wide law that is fitted twice."""
    curve, bounds, noise = CASES[name]
    low, high = np.array(bounds).T
    slopes = scipy.optimize.approx_fprime(truth, lambda x: curve(x)[AT]) / noise
    mean, covariance = truth, np.linalg.inv(slopes.T @ slopes + np.diag(12 / (high - low) ** 2))
    for count in (3000, 8000):
        proposal = scipy.stats.multivariate_t(mean, 1.5 * covariance, df=5, seed=generator)
        X = proposal.rvs(count)
        X = X[((low < X) & (high > X)).all(axis=1)]
        misfits = np.array([np.sum((curve(x)[AT] - y) ** 2) for x in X]) / noise**2
        weights = scipy.special.softmax(-misfits / 2 - proposal.logpdf(X))
        mean, covariance = weights @ X, np.cov(X.T, aweights=weights)
    return np.ptp(np.quantile(X, [0.05, 0.95], axis=0, weights=weights, method="inverted_cdf"), axis=0)


def trial(name: str, seed: int, budget: int = BUDGET) -> tuple[np.ndarray, np.ndarray, float]:
    """Return each input's width over the exact one, whether its interval holds the truth, and the seconds of a wave."""
    curve, bounds, noise = CASES[name]
    generator = np.random.default_rng([seed, len(name)])
    truth = generator.uniform(*np.array(bounds).T)
    y = curve(truth)[AT] + noise * generator.normal(size=len(T[AT]))
    laws = [{"law": "uniform", "low": low, "high": high} for low, high in bounds]
    goal = Calibration((T[AT], y), options={"noise": noise, "draws": 1000})
    answer, seconds = answer_of(goal, Quick(curve, T), laws, budget, seed)
    low, high = np.quantile(answer.posterior.samples, [0.05, 0.95], axis=0)
    return (high - low) / exact_widths(name, y, truth, generator), (low <= truth) & (truth <= high), seconds


if __name__ == "__main__":
    rows = []
    for name in CASES:
        trials = [trial(name, seed) for seed in range(int(sys.argv[1] if sys.argv[1:] else 10))]
        widths, held, seconds = (np.array(part) for part in zip(*trials, strict=True))
        numbers = f"{np.median(widths):.2f}", f"{widths.max():.2f}", f"{held.mean():.0%}", f"{seconds.mean():.1f}"
        rows.append([name, widths.shape[1], *numbers])
    print(markdown(["problem", "inputs", "median width", "widest", "hold the truth", "seconds a batch"], rows))
