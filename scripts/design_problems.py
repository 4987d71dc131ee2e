"""Six design problems with curve outputs, on which `check_optimum.py` compares optimisers. Each is to be minimised."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Array = np.ndarray
T = np.linspace(0, 1, 101)


class Problem(NamedTuple):
    """A `curve` of inputs within `bounds`, its `objective`, and any `limit`: an observable and its greatest value."""

    curve: Callable
    bounds: list[tuple[float, float]]
    objective: Callable
    limit: tuple[Callable, float] | None = None


def absorber(x: Array) -> Array:
    """The response of a mass with a tuned absorber, along the frequency."""
    tuning, damping, mass = x
    w = 0.5 + T
    own = tuning**2 + 2j * damping * tuning * w
    return np.abs((own - w**2) / ((1 + 0.1j * w - w**2) * (own - w**2) - mass * w**2 * own))


def dosing(x: Array) -> Array:
    """The level of a drug that is released in four parts."""
    starts = np.array([0, 0.2, 0.45, 0.7])[:, None]
    since = np.maximum(T - starts, 0)
    return x[:4] @ (np.exp(-3 * since) - np.exp(-x[4] * since))


def reactor(x: Array) -> Array:
    """The intermediate of two reactions in series, at a temperature that ramps."""
    heat = x[0] + x[1] * T
    first, second = 4 * x[2] * np.exp(heat), 1.5 * np.exp(1.8 * heat) * (1 + x[2] ** 2) / 2
    used, lost = np.cumsum(first) / 100, np.cumsum(second) / 100
    return np.exp(-lost) * np.cumsum(first * np.exp(lost - used)) / 100


def ringing(x: Array) -> Array:
    """A damped oscillation on a slope."""
    return x[0] * np.exp(-x[1] * T) * np.cos(x[2] * T) + x[3] * T


def beam(x: Array) -> Array:
    """The deflection of a cantilever of five heights, plus its mean height in the first point."""
    height = np.interp(T, np.linspace(0, 1, 5), x)
    deflection = np.cumsum(np.cumsum((1 - T) / height**3)) / 1e4
    return np.append(height.mean(), deflection[1:])


def step(x: Array) -> Array:
    """The step response of a plant of second order under a controller with a gain, a damping and a lead."""
    frequency, damping = 4 + 10 * x[0], 0.15 + 0.75 * x[1] / (1 + x[0])
    turning = frequency * np.sqrt(1 - damping**2)
    return 1 - np.exp(-damping * frequency * T) * (np.cos(turning * T) + (damping - x[2]) * np.sin(turning * T))


def peak(curve: Array, grid: Array) -> float:
    return curve.max()


def off_level(curve: Array, grid: Array) -> float:
    return np.sqrt(np.mean((curve[10:] - 1) ** 2))


def lost_yield(curve: Array, grid: Array) -> float:
    return -curve[-1]


def off_target(curve: Array, grid: Array) -> float:
    return np.sqrt(np.mean((curve - _TARGET) ** 2))


def weight(curve: Array, grid: Array) -> float:
    return curve[0]


def tip(curve: Array, grid: Array) -> float:
    return curve[-1]


def tracking(curve: Array, grid: Array) -> float:
    return np.mean(np.abs(curve - 1))


_TARGET = ringing([1.2, 2, 7, 0.4]) + 0.05 * np.sin(15 * T)
PROBLEMS = {
    "absorber": Problem(absorber, [(0.7, 1.1), (0.08, 0.4), (0.05, 0.2)], peak),
    "dosing": Problem(dosing, [(0, 2.5)] * 4 + [(6, 20)], off_level),
    "reactor": Problem(reactor, [(-1.5, 1), (-2, 1), (0.3, 3)], lost_yield),
    "ringing": Problem(ringing, [(0.5, 2), (0.5, 4), (3, 10), (-1, 1)], off_target),
    "beam": Problem(beam, [(0.5, 1.5)] * 5, weight, (tip, 0.3)),
    "step": Problem(step, [(0, 1), (0, 1), (0, 1)], tracking, (peak, 1.15)),
}
