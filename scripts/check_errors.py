"""Calibration under each kind of measurement error: beside brute force on the function, and over many truths.

python scripts/check_errors.py [exact] [coverage] [jet]
"""

import importlib
import sys
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import scipy
from common import markdown

from bispectral import BispectralSurrogate
from bispectral._support.arrays import Array
from bispectral.calibration import Observations, Posterior, calibrate, read_observations
from bispectral.ensemble import Law, design

JET = Path(__file__).parents[2] / "shared" / "data" / "jet_quenching"
LOW, HIGH = np.array([1.0, 0.5]), np.array([3.0, 1.5])
GRID = np.linspace(0, 8, 161)
AT = GRID[4::5]
DRIFT = 0.04**2 * np.exp(-np.abs(AT[:, None] - AT) / 0.8)
OFFSET = 0.02**2 * np.eye(len(AT)) + 0.05**2  # random errors, and one that all the values share
LIMITS = 0.2, 1.0


def pulse(X: Array, t: Array = AT) -> Array:
    """A concentration that rises and is cleared, by its dose and its rate."""
    return 1.5 * X[:, :1] * (X[:, 1:] * t + 0.1) * np.exp(-X[:, 1:] * t)


@cache
def surrogate() -> BispectralSurrogate:
    laws = [Law("uniform", low=low, high=high) for low, high in zip(LOW, HIGH, strict=True)]
    X = design(laws, 80, method="latin_hypercube")
    return BispectralSurrogate(GRID, regression="gaussian_process", laws=laws, output_scale="log").fit(
        X, pulse(X, GRID)
    )


class Kind(NamedTuple):
    """How a record is made from true values, how it is declared, and its exact log likelihood, if that is known."""

    measure: Callable[[Array, np.random.Generator], Array]
    settings: dict[str, Any]
    log_likelihood: Callable[[Array, Array], Array] | None = None
    is_censored: bool = False
    function: Callable[[Array], Array] = pulse


def normal(deviations: Callable[[Array], Any], settings: dict[str, Any], **options: Any) -> Kind:
    def log_likelihood(y: Array, F: Array) -> Array:
        law = scipy.stats.norm(F, deviations(F))
        if not options.get("is_censored"):
            return law.logpdf(y).sum(axis=1)
        return np.select(
            [y < LIMITS[0], y > LIMITS[1]], [law.logcdf(LIMITS[0]), law.logsf(LIMITS[1])], law.logpdf(y)
        ).sum(axis=1)

    return Kind(lambda f, generator: generator.normal(f, deviations(f)), settings, log_likelihood, **options)


def correlated(covariance: Array, settings: dict[str, Any]) -> Kind:
    law = scipy.stats.multivariate_normal(cov=covariance)
    return Kind(lambda f, generator: f + law.rvs(random_state=generator), settings, lambda y, F: law.logpdf(y - F))


def with_a_slip(f: Array, generator: np.random.Generator) -> Array:
    y = generator.normal(f, 0.03)
    y[generator.integers(len(y))] += generator.choice([-1, 1]) * generator.uniform(0.3, 1.5)
    return y


def peak_and_average(X: Array) -> Array:
    curves = pulse(X, GRID)
    return np.column_stack([curves.max(axis=1), np.trapezoid(curves, GRID) / 8])


def unknown(kind: Kind, **settings: Any) -> Kind:
    """The same records, calibrated with settings that infer their errors."""
    return kind._replace(settings=settings, log_likelihood=None)


PLAIN = normal(lambda f: 0.03, {"noise": 0.03})
RELATIVE = normal(lambda f: 0.08 * f, {"relative_noise": 0.08})
DRIFTING = correlated(DRIFT, {"noise": 0.04, "correlation_length": 0.8})
KINDS = {
    "independent": PLAIN,
    "relative": RELATIVE,
    "absolute and relative": normal(lambda f: np.hypot(0.01, 0.05 * f), {"noise": 0.01, "relative_noise": 0.05}),
    "a covariance": correlated(OFFSET, {"noise": OFFSET}),
    "drifting": DRIFTING,
    "censored on both sides": normal(lambda f: 0.03, {"noise": 0.03}, is_censored=True),
    "heavy tails": Kind(
        lambda f, generator: f + 0.03 * generator.standard_t(4, len(f)),
        {"noise": 0.03, "heavy_tails": True},
        lambda y, F: scipy.stats.t.logpdf((y - F) / 0.03, 4).sum(axis=1),
    ),
    "a peak and an average": normal(
        lambda f: np.array([0.03, 0.01]),
        {"noise": [0.03, 0.01], "observable": ["peak", "average"]},
        function=peak_and_average,
    ),
    "censored and drifting": DRIFTING._replace(log_likelihood=None, is_censored=True),
    "independent, inferred": unknown(PLAIN),
    "relative, inferred": unknown(RELATIVE, relative_noise=True),
    "drifting, inferred": unknown(DRIFTING, correlation_length=True),
    "one slip, noise inferred": Kind(with_a_slip, {}),
}


def record(kind: Kind, seed: int, **options: Any) -> tuple[Array, Array, Posterior]:
    """A truth from the prior, its record before any censoring, and the posterior."""
    warnings.simplefilter("ignore")
    generator = np.random.default_rng([seed, 7])
    truth = generator.uniform(LOW, HIGH)
    y = kind.measure(kind.function(truth[None])[0], generator)
    values, sides = (np.clip(y, *LIMITS), np.sign(y - np.clip(y, *LIMITS))) if kind.is_censored else (y, None)
    places = None if "observable" in kind.settings else AT
    return truth, y, calibrate(surrogate(), places, values, censored=sides, seed=seed, **kind.settings, **options)


def beside_brute_force(name: str, seed: int) -> tuple[float, float, float]:
    """The greatest shift of a mean in standard deviations, and the least and greatest ratio of the deviations."""
    kind = KINDS[name]
    assert kind.log_likelihood
    _, y, posterior = record(kind, seed)
    low, high = LOW, HIGH
    for _ in range(3):  # a grid over the prior, and then twice over where the last one found the posterior
        steps = (high - low) / 150
        X = low + steps * (np.indices((150, 150)).reshape(2, -1).T + 0.5)
        logs = kind.log_likelihood(y, kind.function(X))
        near = X[logs > logs.max() - 20]
        low, high = np.maximum(near.min(axis=0) - steps, LOW), np.minimum(near.max(axis=0) + steps, HIGH)
    weights = scipy.special.softmax(logs)
    mean = weights @ X
    deviations = np.sqrt(weights @ (X - mean) ** 2)
    ratios = posterior.std / deviations
    return np.abs((posterior.mean - mean) / deviations).max(), ratios.min(), ratios.max()


def exact(seeds: range = range(110, 120)) -> None:
    rows = []
    for name in (name for name, kind in KINDS.items() if kind.log_likelihood):
        shifts, least, most = np.transpose(
            joblib.Parallel(-1)(joblib.delayed(beside_brute_force)(name, k) for k in seeds)
        )
        rows.append([name, f"{shifts.max():.2f}", f"{least.min():.2f} to {most.max():.2f}"])
    print(markdown(["errors", "worst shift of a mean", "width over the exact one"], rows), flush=True)


def held_and_warned(name: str, seed: int) -> tuple[float, bool, bool, float]:
    """The share of the intervals that hold the truth; if it is warned of the fit, or at all; and the seconds."""
    truth, _, posterior = record(KINDS[name], seed, draws=400)
    low, high = np.quantile(posterior.samples, [0.05, 0.95], axis=0)
    of_the_fit = any(finding.kind != "posterior_at_edge" for finding in posterior._findings)
    held = np.mean((low <= truth) & (truth <= high))
    return held, of_the_fit, bool(posterior.warnings), posterior.metrics["seconds_calibration"]


def coverage(seeds: range = range(1200, 1400)) -> None:
    rows = []
    for name in KINDS:
        *shares, seconds = np.mean(joblib.Parallel(-1)(joblib.delayed(held_and_warned)(name, k) for k in seeds), axis=0)
        rows.append([name, *(f"{share:.1%}" for share in shares), f"{seconds:.2f}"])
    print(markdown(["errors", "hold the truth", "warned of the fit", "warned at all", "seconds"], rows), flush=True)


def jet_observations() -> list[Observations]:
    """The six published curves with their covariances, each with a surrogate under the published ranges."""
    ranges = {"A+C": (0, 1.5), "A/(A+C)": (0, 1), "B": (0, 20), "D": (0, 20), "Q": (1, 4)}
    laws = {name: Law("uniform", low=low, high=high) for name, (low, high) in ranges.items()}
    X, data = np.loadtxt(JET / "Design.dat"), []
    for path in sorted(JET.glob("Data_*.dat")):
        name = path.stem.removeprefix("Data_")
        model = BispectralSurrogate(np.loadtxt(path)[:, 0], regression="auto", laws=laws, input_names=list(laws))
        model.fit(X, np.loadtxt(JET / f"Prediction_{name}.dat").T)
        covariance = JET / f"Covariance_{name}_{name}_SmallL.dat"
        data.append(read_observations(path, model, grid_column="1", quantity="2", noise=covariance))
    return data


def jet() -> None:
    print(calibrate(jet_observations()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in ("exact", "coverage", "jet"):
        if name in sys.argv or len(sys.argv) == 1:
            getattr(importlib.import_module("check_errors"), name)()  # workers find a cached function by its module
