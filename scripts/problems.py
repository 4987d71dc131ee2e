"""Cheap simulators whose answers can be had by brute force, and the designs that people run them on."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from bispectral._support.arrays import Array
from bispectral.ensemble import Law, design

T = np.linspace(0, 1, 40)


class Problem(NamedTuple):
    """`curves` takes one column for each of the `laws`, and gives (runs, times)."""

    laws: list[Law]
    curves: Callable[..., Array]

    def __call__(self, X: Array) -> Array:
        return self.curves(*X.T[..., None])


def _box(*ranges: tuple[float, float]) -> list[Law]:
    return [Law("uniform", low=low, high=high) for low, high in ranges]


def _ridge(*x: Array) -> Array:
    u = sum(one * np.cos(j) / np.sqrt(j) for j, one in enumerate(x, 1))
    v = sum(one * np.sin(2 * j) / j for j, one in enumerate(x, 1))
    return (1 + 0.2 * v) / (1 + np.exp(3 * u - 12 * (T - 0.5)))


def _oscillator(mass: Array, damping: Array, stiffness: Array, start: Array) -> Array:
    decay, t = damping / (2 * mass), 8 * T
    pace = np.sqrt(stiffness / mass - decay**2)
    return start * np.exp(-decay * t) * (np.cos(pace * t) + decay / pace * np.sin(pace * t))


def _epidemic(contacts: Array, recovery: Array, first: Array, immune: Array) -> Array:
    well, ill, found = 1 - immune - first, first, []
    for _ in range(4 * len(T)):
        caught = 0.5 * contacts * well * ill
        well, ill = well - caught, ill + caught - 0.5 * recovery * ill
        found.append(ill)
    return np.hstack(found[3::4])


def _well(radius: Array, flow: Array, storage: Array, transmissivity: Array, leak: Array, idle: Array) -> Array:
    """Theis's drawdown, with a leak."""
    drawdown = scipy.special.exp1(radius**2 * storage / (4 * transmissivity * (0.02 + T)))
    return flow / (4 * np.pi * transmissivity) * drawdown * np.exp(-leak * T)


def _product(*x: Array) -> Array:
    """Sobol's g-function, with weights that change in time."""
    weights = [j**2 / 2 + T for j in range(len(x))]
    return np.prod([(np.abs(4 * one - 2) + a) / (1 + a) for one, a in zip(x, weights, strict=True)], axis=0)


UNIT = (-1.0, 1.0)
# The checks were developed on these;
DEVELOPED_ON = {
    "quadratic": Problem(_box(*[UNIT] * 3), lambda a, b, c: a * T + 1.5 * b**2 * T**2 + a * c * np.sin(3 * T)),
    "pulse": Problem(
        _box((0.3, 0.7), (0.9, 1.1), (0.05, 0.1)), lambda at, h, w: h * np.exp(-(((T - at) / w) ** 2) / 2)
    ),
    "growth": Problem(_box((8, 10), (1, 3), (0, 1)), lambda r, a, b: a * np.exp(r * T) + 20 * b * np.exp(-5 * T)),
    "Ishigami": Problem(
        _box(*[(-np.pi, np.pi)] * 3), lambda a, b, c: np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2 * (1 + 0.2 * T)
    ),
    "oscillator": Problem(_box((10, 12), (0.4, 0.8), (70, 90), (-1, -0.25)), _oscillator),
    "ridge": Problem(_box(*[UNIT] * 20), _ridge),
    "sine of a sum": Problem(_box(*[UNIT] * 12), lambda *x: np.sin(sum(x[:8])) * T + (x[8] * x[9] + x[10]) * T**2),
    "switch": Problem(_box(*[UNIT] * 4), lambda a, b, c, d: (a + b > 0.8) * 2 * T + c * np.sin(3 * T) + 0.3 * d),
    "sparse": Problem(
        [Law("norm")] * 30, lambda *x: np.exp(0.3 * x[0]) * T + x[1] * T**2 + 0.4 * x[2] * (1 + x[3] / 4)
    ),
}
# these others came later, and one round of mends followed from them;
LATER = {
    "epidemic": Problem(_box((0.3, 0.6), (0.08, 0.15), (0.001, 0.01), (0, 0.3)), _epidemic),
    "well": Problem(
        [*_box((20, 60), (300, 600), (1e-4, 1e-3)), Law("lognorm", s=0.4, scale=50), *_box((0, 1), UNIT)], _well
    ),
    "g-function": Problem(_box(*[(0, 1)] * 6), _product),
    "resonance": Problem(
        _box((0.8, 1.2), (0.05, 0.3), (1, 2)), lambda w, z, f: f / np.hypot(w**2 - 4 * T**2, 4 * z * w * T)
    ),
    "beam": Problem(
        [Law("lognorm", s=0.15), Law("norm", loc=1, scale=0.2), *_box((0.8, 1.2), (0.9, 1.1), (0, 0.5))],
        lambda e, load, h, b, tip: (load * T**2 * (6 - 4 * T + T**2) + 4 * tip * T**2 * (3 - T)) / (e * b * h**3),
    ),
    "front": Problem(
        [Law("loguniform", low=0.002, high=0.05), *_box((0.2, 0.8), (1, 2), (0, 1), UNIT)],
        lambda d, v, c, k, idle: c * np.exp(-k * T) * scipy.special.erfc((T - v) / np.sqrt(4 * d)),
    ),
    "throw": Problem(
        [Law("norm", loc=10, scale=1), *_box((0.4, 1.1), (0, 2), (9.7, 9.9))],
        lambda v, angle, h, g: np.maximum(h + v * np.sin(angle) * 2 * T - g * 2 * T**2, 0),
    ),
}
# and nothing was changed for these.
UNSEEN = {
    "dose": Problem(
        [Law("lognorm", s=0.3, scale=8), Law("lognorm", s=0.3, scale=2), *_box((0.6, 1), (30, 50))],
        lambda up, out, share, volume: share * up / volume / (up + out) * (1 - np.exp(-up * T)) * np.exp(-out * T),
    ),
    "logistic": Problem(
        _box((6, 12), (0.005, 0.05), (80, 120), UNIT, UNIT),
        lambda r, y, k, *idle: k / (1 + (1 / y - 1) * np.exp(-r * T)),
    ),
    "tide": Problem(
        [*[Law("norm", loc=1, scale=0.2)] * 4, *_box(*[(0, 1)] * 4)],
        lambda *x: sum(x[k] / (k + 1) * np.sin(2 * np.pi * (k + 1) * T + x[k + 4]) for k in range(4)),
    ),
    "yield": Problem(_box((180, 220), (60, 160), (5, 30)), lambda e, y, h: np.minimum(e * T, y + h * (T - y / e))),
}
DEVELOPED_ON |= LATER
PROBLEMS = DEVELOPED_ON | UNSEEN
DESIGNS = ("random", "latin_hypercube", "sobol", "Saltelli", "Morris", "one at a time", "factorial", "replicated")


def inputs_of(kind: str, laws: list[Law], runs: int, seed: int) -> Array:
    """About so many runs of that design."""
    count, generator = len(laws), np.random.default_rng(seed)
    if kind in DESIGNS[:3]:
        return design(laws, runs, seed=seed, method=kind)
    if kind == "replicated":
        return np.tile(design(laws, runs // 2, seed=seed), (3, 1))
    if kind == "Saltelli":
        base = design([Law("uniform")] * 2 * count, max(runs // (count + 2), 6), seed=seed, method="sobol")
        shares = np.vstack([[a, *np.where(np.eye(count), b, a), b] for a, b in base.reshape(-1, 2, count)])
    elif kind == "Morris":
        paths = []
        for start in generator.integers(6, size=(max(runs // (count + 1), 6), count)):
            moved = np.tri(count + 1, count, -1)[:, generator.permutation(count)]
            paths.append((start + 3 * moved) % 6)
        shares = 0.02 + 0.96 * np.vstack(paths) / 5
    elif kind == "one at a time":
        steps = np.linspace(-0.48, 0.48, 2 * max(runs // count // 2, 1))
        shares = 0.5 + np.vstack([np.zeros(count), *(np.outer(steps, axis) for axis in np.eye(count))])
    else:  # a full factorial, or a fraction of one on three levels
        levels = np.linspace(0.02, 0.98, max(round(runs ** (1 / count)), 3))
        full = len(levels) ** count <= 2 * runs
        shares = (
            np.array(list(itertools.product(levels, repeat=count))) if full else generator.choice(levels, (runs, count))
        )
    return np.column_stack([law.quantile(column) for law, column in zip(laws, shares.T, strict=True)])
