"""Cheap simulators whose features move along the grid. Each takes inputs in the unit cube, and gives curves.

None of them was used to set the method.
"""

from collections.abc import Callable

import numpy as np
import scipy

from bispectral._support.arrays import Array

GRID = np.linspace(0, 1, 300)


def _between(U: Array, *ranges: tuple[float, float]) -> list[Array]:
    """Return each input as a column (runs, 1), scaled to its range."""
    return [low + (high - low) * U[:, [k]] for k, (low, high) in enumerate(ranges)]


def step_response(U: Array) -> Array:
    """An underdamped second-order system, after a delay."""
    frequency, damping, delay, gain = _between(U, (30, 50), (0.05, 0.15), (0.05, 0.2), (0.8, 1.2))
    phase = frequency * np.maximum(GRID - delay, 0)
    root = np.sqrt(1 - damping**2)
    return gain * (1 - np.exp(-damping * phase) * np.sin(root * phase + np.arccos(damping)) / root)


def chromatogram(U: Array) -> Array:
    """Three tailing peaks, whose times share a flow rate and have retentions of their own."""
    flow, second, third, amount, plates = _between(U, (0.8, 1.25), (1.9, 2.1), (2.9, 3.2), (0.5, 1.5), (400, 900))
    curves = np.zeros((len(U), len(GRID)))
    for retention, share in ((1, 1), (second, amount), (third, 0.7)):
        time = 0.22 * retention / flow
        curves += share * scipy.stats.exponnorm.pdf(GRID, 1.5, time, time / np.sqrt(plates))
    return curves


def dam_break(U: Array) -> Array:
    """The depth of water after a dam breaks over a wet bed (Stoker): a rarefaction and a shock."""
    upstream, downstream, time, place = _between(U, (0.8, 1.4), (0.1, 0.3), (0.2, 0.3), (0.42, 0.52))

    def speed_by_shock(depth: Array) -> Array:
        return (depth - downstream) * np.sqrt((depth + downstream) / (2 * depth * downstream))

    middle = scipy.optimize.newton(
        lambda depth: speed_by_shock(depth) - 2 * (np.sqrt(upstream) - np.sqrt(depth)), (upstream + downstream) / 2
    )
    ray = (GRID - place) / time
    fan = np.clip(np.maximum(2 * np.sqrt(upstream) - ray, 0) ** 2 / 9, middle, upstream)
    return np.where(ray < middle * speed_by_shock(middle) / (middle - downstream), fan, downstream)


def etalon(U: Array) -> Array:
    """The transmission of a Fabry-Perot etalon against the wave number."""
    thickness, index, reflectance, loss = _between(U, (9.5, 10.5), (1.4, 1.5), (0.4, 0.7), (0, 0.4))
    finesse = 4 * reflectance / (1 - reflectance) ** 2
    return np.exp(-loss * GRID) / (1 + finesse * np.sin(thickness * index * (0.3 + GRID)) ** 2)


def soliton(U: Array) -> Array:
    """A solitary wave of the Korteweg-de Vries equation, over a sloping level: the taller, the quicker."""
    speed, time, start, slope = _between(U, (0.6, 1.4), (0.3, 0.45), (0.1, 0.2), (-0.05, 0.05))
    return speed / np.cosh(40 * np.sqrt(speed) * (GRID - start - speed * time)) ** 2 + slope * GRID


def pendulum(U: Array) -> Array:
    """A pendulum at large angles, whose period grows with its amplitude."""
    angle, length, gravity, phase = _between(U, (0.5, 2.2), (0.9, 1.1), (9.7, 9.9), (0, 0.5))
    modulus = np.sin(angle / 2)
    return 2 * np.arcsin(modulus * scipy.special.ellipj(10 * np.sqrt(gravity / length) * GRID + phase, modulus**2)[0])


# Each simulator with its number of inputs.
PROBLEMS: dict[Callable[[Array], Array], int] = {
    step_response: 4, chromatogram: 5, dam_break: 4, etalon: 4, soliton: 4, pendulum: 4,
}  # fmt: skip
