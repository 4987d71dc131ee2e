"""The settings of a study, and their checks. They need no data, so a mistake is found before any solve."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bispectral._support.checks import MIN_RUNS, check_choice, check_number
from bispectral._support.errors import InputError

PROTOCOLS = ("strict", "paper")


@dataclass(frozen=True, kw_only=True)
class AnalysisSettings:
    """What a study computes from its surrogate; the keys of `analysis` in a config.

    `enabled` covers moments, Sobol' indices, densities and the correlation. `samples` lie behind each density, and
    `sobol_samples` is a list of counts to estimate the indices with. `observables` are the names of built-in ones
    and functions `f(curve, grid)`, or a mapping of those by name. `thresholds` asks, by an observable's name, for
    the chance of exceeding a value. `groups` are as for `sobol_indices`. `assume_independent` skips
    the test for dependent inputs.
    """

    enabled: bool = True
    figures: bool = True
    learning_curve: bool = True
    samples: int = 100_000
    sobol_samples: list[int] | None = None
    observables: Any = field(default_factory=lambda: ["peak", "onset"])
    thresholds: dict[str, float] = field(default_factory=dict)
    groups: dict[str, Any] | None = None
    band_level: float = 0.9
    assume_independent: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        check_number("samples", self.samples, at_least=100, at_most=100_000_000, whole=True)
        for count in self.sobol_samples or ():
            check_number("sobol_samples", count, at_least=100, at_most=100_000_000, whole=True)
        check_number("band_level", self.band_level, above=0, below=1)
        check_number("seed", self.seed, at_least=0, whole=True)
        if not isinstance(self.observables, list | tuple | Mapping):
            raise InputError(f"observables must be a list, such as [peak]; got {self.observables!r}.")
        if len(self._observables) < len(self.observables):
            raise InputError("observables must have different names; rename one of the functions.")
        for name, threshold in self.thresholds.items():
            check_number(f"thresholds for {name}", threshold)
            if name not in self._observables:
                raise InputError(f"thresholds names {name}, which is not among analysis.observables; add it there.")

    @property
    def _observables(self) -> dict[str, Any]:
        if isinstance(self.observables, Mapping):
            return dict(self.observables)
        return {getattr(one, "__name__", str(one).rpartition(":")[2]): one for one in self.observables}

    def _check(self) -> None:
        """The checks that wait for the heavy imports."""
        from bispectral.analysis import BUILT_IN

        for one in self._observables.values():
            if not callable(one):
                check_choice("Each of analysis.observables", one, [*BUILT_IN, "a function (module:function)"])


def check_test(test: int | None, runs: int | None = None) -> None:
    """Refuse a number of test runs that cannot work, or that leaves too few of the `runs` to fit."""
    if test is not None:
        check_number("ensemble.test", test, at_least=0, whole=True)
    if test == 1:
        raise InputError("ensemble.test must be 2 runs or more, or 0 to rely on cross-validation.")
    if runs is not None and test and runs - test < MIN_RUNS:
        raise InputError(
            f"ensemble.test = {test} leaves {max(runs - test, 0)} of the {runs} runs to train on, and {MIN_RUNS} are "
            "the least; lower ensemble.test, or add runs (ensemble.size)."
        )
    if runs is not None and runs < MIN_RUNS:
        raise InputError(f"{runs} runs are too few to fit and check a surrogate; give {MIN_RUNS} or more.")
