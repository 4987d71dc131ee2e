"""Whether calibration's intervals hold the truth, agree with a chain on the flow solver, and beat emcee's pace."""

import argparse
import time
import warnings
from collections.abc import Callable

import joblib
import numpy as np
import scipy
from common import fitted, markdown
from problems import PROBLEMS, Problem, T

from bispectral import BispectralSurrogate
from bispectral._support.arrays import Array
from bispectral.calibration import calibrate
from bispectral.ensemble import design
from bispectral.fields import PorosityField
from bispectral.flow import solve

# The training runs of a rough surrogate.
ROUGH = {"epidemic": 40, "resonance": 40, "well": 30, "dose": 15, "tide": 40, "yield": 14}
PLACES = slice(1, None, 3)
PRECISION = 0.01  # the noise, over the outputs' spread


def rough(name: str, seed: int, regression: str = "gaussian_process") -> tuple[BispectralSurrogate, float, float]:
    """A surrogate, its Q2, and the noise."""
    problem = PROBLEMS[name]
    X, new = (
        design(problem.laws, ROUGH[name], seed=seed, method="latin_hypercube"),
        design(problem.laws, 2000, seed=999),
    )
    model = BispectralSurrogate(T, regression=regression, screening="none", laws=problem.laws, assume_independent=True)
    return (
        model.fit(X, problem(X)),
        model.score(new, problem(new)),
        PRECISION * np.sqrt(problem(new).var(axis=0).mean()),
    )


def inputs_of(problem: Problem, u: Array) -> Array:
    """Inputs from their normal scores."""
    chances = np.clip(scipy.special.ndtr(u), 1e-15, 1 - 1e-15)
    return np.column_stack([law.quantile(column) for law, column in zip(problem.laws, chances.T, strict=True)])


def exact_interval(problem: Problem, values: Array, noise: float, start: Array, seed: int) -> Array:
    """(inputs, 2), by differential evolution on the true function, from the truth's normal scores."""
    generator = np.random.default_rng(seed)

    def log(u: Array) -> Array:
        return (
            -((((problem(inputs_of(problem, u))[:, PLACES] - values) / noise) ** 2).sum(axis=1) + (u**2).sum(axis=1))
            / 2
        )

    u, kept = start + 1e-3 * generator.standard_normal((200, len(start))), []
    logs = log(u)
    for step in range(500):
        own, others = np.roll([np.arange(100), np.arange(100, 200)], step, axis=0)
        pairs = u[generator.choice(others, (2, 100))]
        moved = u[own] + generator.choice([0.1, 0.4, 1], (100, 1)) * (pairs[0] - pairs[1])
        new = log(moved)
        taken = np.log(generator.random(100)) < new - logs[own]
        u[own[taken]], logs[own[taken]] = moved[taken], new[taken]
        kept.append(u.copy())
    return np.quantile(inputs_of(problem, np.vstack(kept[250::25])), [0.05, 0.95], axis=0).T


def truths(name: str, seed: int, count: int) -> Array:
    """A row for each: Q2, the share of inputs held, our and the exact log widths, converged, and misfit alleged."""
    warnings.simplefilter("ignore")
    problem, (model, q2, noise), found = PROBLEMS[name], rough(name, seed), []
    generator = np.random.default_rng([seed, 5])
    prior = np.ptp([law.quantile(np.array([0.05, 0.95])) for law in problem.laws], axis=1)
    for k in range(count):
        scores = generator.standard_normal(len(problem.laws))
        truth = inputs_of(problem, scores[None])
        values = problem(truth)[0, PLACES] + noise * generator.standard_normal(len(T[PLACES]))
        posterior = calibrate(model, T[PLACES], values, noise=noise, draws=400, seed=k)
        low, high = np.quantile(posterior.samples, [0.05, 0.95], axis=0)
        exact = np.ptp(exact_interval(problem, values, noise, scores, k), axis=1)
        held, informed = (low <= truth[0]) & (truth[0] <= high), exact < 0.7 * prior
        widths = (np.log((high - low) / prior), np.log(exact / prior))
        own = [one[informed].mean() if informed.any() else np.nan for one in (held, *widths)]
        found.append(
            [q2, held.mean(), *own, posterior.converged, any("edge" not in line for line in posterior.warnings)]
        )
    return np.array(found)


def coverage(names: list[str], seeds: list[int], count: int) -> None:
    """Each seed has its own surrogate."""
    rows = []
    for name in names:
        found = np.vstack(
            joblib.Parallel(-1)(joblib.delayed(truths)(name, seed, count // len(seeds)) for seed in seeds)
        )
        q2, held, informed, ours, exact, converged, warned = np.nanmean(found, axis=0)
        rows.append(
            [
                name,
                ROUGH[name],
                f"{q2:.3f}",
                f"{held:.0%}",
                f"{informed:.0%}",
                f"{np.exp(ours):.2f}",
                f"{np.exp(exact):.2f}",
                f"{converged:.0%}",
                f"{warned:.0%}",
            ]
        )
    header = [
        "problem",
        "runs",
        "Q2",
        "held",
        "of informed inputs",
        "width",
        "exact width",
        "converged",
        "misfit alleged",
    ]
    print(markdown(header, rows), flush=True)


def chain_on_the_solver(values: Array, places: Array, noise: float, start: Array, steps: int, seed: int) -> Array:
    """Crank-Nicolson steps, which the solver's slopes at the `start` shorten where the data are strong."""
    field, generator = PorosityField(), np.random.default_rng(seed)

    def misfit(xi: Array) -> Array:
        return (solve(field.realize(xi)).inlet_saturation[..., places] - values) / noise

    slopes = (misfit(start + 0.05 * np.eye(100)) - misfit(start - 0.05 * np.eye(100))) / 0.1
    strengths, axes = np.linalg.eigh(slopes @ slopes.T)
    sizes = np.minimum(0.7 / np.sqrt(1 + np.maximum(strengths, 0)), 0.3)
    xi, log, kept = start, -(misfit(start) ** 2).sum() / 2, []
    for step in range(steps):
        own = sizes * generator.choice([0.5, 1])
        moved = axes @ (np.sqrt(1 - own**2) * (xi @ axes) + own * generator.standard_normal(100))
        if np.log(generator.random()) < (new := -(misfit(moved) ** 2).sum() / 2) - log:
            xi, log = moved, new
        kept += [xi] * (step % 20 == 0)
    return np.array(kept[len(kept) // 10 :])


def flow(seed: int, steps: int) -> None:
    """From `auto` on 350 runs, and 50 values of the inlet saturation of a new field."""
    warnings.simplefilter("ignore")
    model, runs = fitted(350, "surrogate=auto", f"ensemble.seed={seed}", "ensemble.size=351")
    places, noise = np.arange(5, len(runs.grid), 10), 3e-4
    values = runs.Y[-1, places] + noise * np.random.default_rng(seed).standard_normal(len(places))
    posterior = calibrate(model, runs.grid[places], values, noise=noise)
    print(posterior.metrics, *posterior.warnings, flush=True)
    chains = joblib.Parallel(-1)(
        joblib.delayed(chain_on_the_solver)(values, places, noise, runs.X[-1], steps, k) for k in (0, 1)
    )
    exact = np.vstack(chains)
    shifts = np.abs(posterior.mean - exact.mean(axis=0)) / exact.std(axis=0)
    widths = np.ptp(posterior.interval(), axis=1) / np.ptp(np.quantile(exact, [0.05, 0.95], axis=0), axis=0)
    apart = np.abs(chains[0].mean(axis=0) - chains[1].mean(axis=0)) / exact.std(axis=0)
    for words, own in (("ten leading coefficients", slice(10)), ("all", slice(None))):
        print(
            f"Of {words}: means are at most {shifts[own].max():.2f} standard deviations off, and intervals "
            f"{widths[own].min():.2f} "
            f"to {widths[own].max():.2f} times as wide. The two chains' means are at most {apart[own].max():.2f} apart."
        )


def speed(name: str, seed: int) -> None:
    """Effective draws a second, on one surrogate and likelihood. Ours are judged by the scatter of 20 calibrations."""
    import emcee

    warnings.simplefilter("ignore")
    problem, (model, _, noise) = PROBLEMS[name], rough(name, seed)
    values = problem(design(problem.laws, 1, seed=seed))[0, PLACES]
    values = values + noise * np.random.default_rng(seed).standard_normal(len(values))
    ours = [calibrate(model, T[PLACES], values, noise=noise, seed=k) for k in range(20)]
    effective = (ours[0].std ** 2 / np.var([one.mean for one in ours], axis=0, ddof=1)).min()
    pace = min(effective, len(ours[0].samples)) / np.mean([one.metrics["seconds_calibration"] for one in ours])
    likelihood, start = ours[0]._likelihood, ours[0]._draws.u[:: len(ours[0].samples) // 32][:32]

    def log(u: Array) -> Array:
        return likelihood(u) - (u**2).sum(axis=1) / 2

    def run(function: Callable[[Array], Array], steps: int, vectorize: bool) -> tuple[Array, float]:
        sampler, clock = emcee.EnsembleSampler(32, start.shape[1], function, vectorize=vectorize), time.perf_counter()
        sampler.run_mcmc(start, steps)  # from the posterior, so it is charged no burn-in
        return sampler.get_chain(), (time.perf_counter() - clock) / steps

    (chain, together), (_, singly) = run(log, 15_000, True), run(lambda u: log(u[None])[0], 300, False)
    draws = 32 / emcee.autocorr.integrated_time(chain, quiet=True)[: len(problem.laws)].max()
    print(
        f"{name}: {pace:,.0f} effective draws a second; {pace * singly / draws:.0f} times emcee's a point at a time, "
        "and "
        f"{pace * together / draws:.1f} times vectorised emcee's.",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["coverage", "flow", "speed"], help="speed needs emcee")
    parser.add_argument("--problems", nargs="+", default=list(ROUGH))
    parser.add_argument("--seeds", type=int, nargs="+", default=list(range(21, 31)))
    parser.add_argument("--truths", type=int, default=200)
    parser.add_argument("--steps", type=int, default=100_000, help="of each chain on the solver")
    given = parser.parse_args()
    if "coverage" in given.parts:
        coverage(given.problems, given.seeds, given.truths)
    if "flow" in given.parts:
        flow(given.seeds[0], given.steps)
    for name in given.problems[:3] if "speed" in given.parts else ():
        speed(name, given.seeds[0])


if __name__ == "__main__":
    main()
