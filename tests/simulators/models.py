"""Simulators that misbehave on demand, for the tests of the runner."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bispectral.ensemble import Simulator


def curve(x, fault=None, above=0.9, seconds=0.0, calls=None):
    """A curve of two inputs, which meets with `fault` when the first is `above` a value."""
    print("solving", x)
    if calls:
        with open(calls, "a") as file:
            print(repr(float(x[0])), file=file)
    time.sleep(seconds)
    t = np.linspace(0, 1, 11)
    if x[0] > above:
        if fault == "raise":
            raise ZeroDivisionError("no luck")
        if fault == "crash":
            os.kill(os.getpid(), signal.SIGSEGV)
        if fault == "exit":
            raise SystemExit(0)
        if fault == "hang":
            time.sleep(600)
        if fault == "nan":
            t = t * np.nan
        if fault == "short":
            t = t[:5]
    return t, x[0] + x[1] * t


def bumps(x):
    """Two quantities, each with a peak at its own side of the first input."""
    t = np.linspace(0, 1, 11)
    peaks = {name: 1 / (1 + ((x[0] - at) / 0.1) ** 2) for name, at in (("left", 0.2), ("right", 0.8))}
    return {"grid": t} | {name: peak * np.cos(4 * x[1] + t) for name, peak in peaks.items()}


def own_steps(x):
    t = np.linspace(0, 1, 5 + int(20 * x[0]))
    return t, x[0] + x[1] * t


def field(x, shape=(3, 4), odd_shape=None):
    return x[0] + x[1] * np.arange(12).reshape(odd_shape if odd_shape and x[0] > 0.9 else shape)


def forgets_its_grid(x, mostly):
    t, values = curve(x)
    return values if (x[0] <= 0.9) == mostly else (10 * t, values)


@dataclass
class Assassin(Simulator):
    """Kills the worker that runs it: when `a` is above 0.9, or once only if there is a `marker` file to leave."""

    marker: str | None = None
    batch_size: int = 1

    def identity(self):
        return {"marker": self.marker}

    def run(self, inputs):
        if inputs["a"] > 0.9 and not (self.marker and Path(self.marker).exists()):
            if self.marker:
                Path(self.marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return {"output": np.array([inputs["a"], inputs["b"]])}
