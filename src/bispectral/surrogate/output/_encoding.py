"""Encodings of the output, and their composition.

An encoding turns each curve into a *code*: a vector that depends more simply on the inputs than the curve does. The
expansion and the regression see only the codes, and their predictions are decoded.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

from bispectral._support.arrays import Array
from bispectral.surrogate._format import Stored


class Encoding(Protocol):
    """A map from curves to codes and back. It is also a `Stored` dataclass, so that a surrogate can be saved."""

    @property
    def weights(self) -> Array:
        """How much a squared error counts in each entry of the code."""

    def encode(self, curves: Array, /) -> Array:
        """Return the codes (runs, entries) of the curves (runs, points)."""

    def decode(self, codes: Array, /) -> Array:
        """Return the curves (runs, points) of the codes (runs, entries)."""


# Takes curves and their points' weights, and returns an encoding that suits them, or None if there is none.
EncodingMaker = Callable[[Array, Array], Encoding | None]


@dataclass(frozen=True)
class Composition(Stored):
    """Encodings that apply one after another."""

    steps: tuple[Encoding, ...]

    @property
    def weights(self) -> Array:
        """The weights of the last step's code."""
        return self.steps[-1].weights

    def encode(self, curves: Array) -> Array:
        """Apply each step in turn."""
        for step in self.steps:
            curves = step.encode(curves)
        return curves

    def decode(self, codes: Array) -> Array:
        """Undo each step, the last first."""
        for step in reversed(self.steps):
            codes = step.decode(codes)
        return codes


def compose(makers: Iterable[EncodingMaker], curves: Array, weights: Array) -> Encoding | None:
    """Make each encoding for the codes of the one before, and return them as one; None if none suits the curves."""
    steps: list[Encoding] = []
    for make in makers:
        codes, code_weights = (steps[-1].encode(curves), steps[-1].weights) if steps else (curves, weights)
        if step := make(codes, code_weights):
            steps.append(step)
            curves = codes
    if len(steps) > 1:
        return Composition(tuple(steps))
    return steps[0] if steps else None


def steps_of(encoding: Encoding | None) -> tuple[Encoding, ...]:
    """Return the single encodings that make up this one."""
    if isinstance(encoding, Composition):
        return encoding.steps
    if encoding and (inner := getattr(encoding, "inner", None)):  # an encoding may wrap another
        return (encoding, *steps_of(inner))
    return (encoding,) if encoding else ()
