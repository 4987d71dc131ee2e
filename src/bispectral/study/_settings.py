"""The settings of a study, and their checks. They need no data, so a mistake is found before any solve.

An observable is a number read off each output curve, such as its peak. Test runs are those kept out of the fit, to
measure its error.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from bispectral._support.checks import MIN_RUNS, check_choice, check_number
from bispectral._support.errors import InputError

# Under "strict", test runs inform nothing. Under "paper", as in the paper that this package follows, they take part in
# the screening of inputs and in the Karhunen-Loeve expansion of the output.
PROTOCOLS = ("strict", "paper")
_DEFAULT_OBSERVABLES = ("peak", "onset")
# Fewer samples would give only noise. At the upper limit, the sample of one observable takes 800 MB.
_MIN_SAMPLES, _MAX_SAMPLES = 100, 100_000_000


@dataclass(frozen=True, kw_only=True)
class AnalysisSettings:
    """What a study computes from its surrogate; the keys of `analysis` in a config.

    Attributes
    ----------
    enabled
        Whether to compute moments, Sobol' indices, densities and the correlation.
    figures, learning_curve
        Whether to draw the report's figures, and to refit to fewer runs for a learning curve.
    samples
        The number of samples behind each density. None takes those of the moments, 20,000, unless a threshold is set.
    sobol_samples
        The sample counts to estimate the indices with; by default as many as the surrogate's own error warrants.
    observables
        Numbers to read off each curve: a list of built-in names and functions `f(curve, grid)`, or a mapping of
        such by name.
    thresholds
        For an observable's name, a value whose chance of being exceeded is wanted.
    groups
        Groups of inputs, as for `sobol_indices`.
    band_level
        The share of the test curves that the prediction band is to hold at every grid point at once.
    assume_independent
        Whether to skip the test for dependent inputs.
    seed
        The seed of the samples.
    """

    enabled: bool = True
    figures: bool = True
    learning_curve: bool = True
    samples: int | None = 100_000
    sobol_samples: list[int] | None = None
    observables: Any = field(default_factory=lambda: list(_DEFAULT_OBSERVABLES))
    thresholds: dict[str, float] = field(default_factory=dict)
    groups: dict[str, Any] | None = None
    band_level: float = 0.9
    assume_independent: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        if self.samples is not None:
            check_number("samples", self.samples, at_least=_MIN_SAMPLES, at_most=_MAX_SAMPLES, whole=True)
        for count in self.sobol_samples or ():
            check_number("sobol_samples", count, at_least=_MIN_SAMPLES, at_most=_MAX_SAMPLES, whole=True)
        check_number("band_level", self.band_level, above=0, below=1)
        check_number("seed", self.seed, at_least=0, whole=True)
        if not isinstance(self.observables, list | tuple | Mapping):
            raise InputError(f"observables must be a list, such as [peak]; got {self.observables!r}.")
        if len(self._observables) < len(self.observables):
            raise InputError("observables must have different names; rename one of the functions.")
        for name, threshold in self.thresholds.items():
            check_number(f"thresholds for {name}", threshold)
            if name not in self._observables and name != "end":  # a study adds "end" if the runs have their own
                raise InputError(
                    f"thresholds names {name}, which is not among analysis.observables; add that built-in or function "
                    "there. If the output is one number, its observable is peak, as in thresholds={peak: 1.5}."
                )

    @property
    def _observables(self) -> dict[str, Any]:
        """The observables by name, in a new dictionary."""
        if isinstance(self.observables, Mapping):
            return dict(self.observables)
        return {_name_of(observable): observable for observable in self.observables}

    def _check(self) -> None:
        """Raise `InputError` unless each observable is a function or a built-in's name.

        This is not part of `__post_init__`, since it needs a slow import.
        """
        from bispectral.analysis import BUILT_IN_NAMES

        for observable in self._observables.values():
            if not callable(observable):
                check_choice(
                    "Each of analysis.observables", observable, [*BUILT_IN_NAMES, "a function (module:function)"]
                )


def _name_of(observable: Any) -> str:
    """Return the name of a function, of a built-in, or of the function in a text "module:function"."""
    return getattr(observable, "__name__", str(observable).rpartition(":")[2])


def is_default_observable(name: str) -> bool:
    """True if a study analyses the observable of this name without being asked to."""
    return name in _DEFAULT_OBSERVABLES


def check_test(test: int | None, runs: int | None = None, least: int = MIN_RUNS) -> None:
    """Raise `InputError` for a number of test runs that cannot work, or that leaves too few of the `runs` to fit.

    A `test` of None stands for the default, and 0 for no test. Under the `least` runs are refused even without a test.
    """
    if test is not None:
        check_number("ensemble.test", test, at_least=0, whole=True)
    if test == 1:
        raise InputError("ensemble.test must be 2 runs or more, or 0 to rely on cross-validation.")
    if runs is not None and test and runs - test < least:
        raise InputError(
            f"ensemble.test = {test} leaves {max(runs - test, 0)} of the {runs} runs to train on, and {least} are "
            "the least; lower ensemble.test, or add runs (ensemble.size)."
        )
    if runs is not None and runs < least:
        raise InputError(f"{runs} runs are too few to fit and check a surrogate; give {least} or more.")
