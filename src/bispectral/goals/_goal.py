"""What a goal is given, and what it returns.

A goal looks at the runs so far, answers its question as well as they allow, and says where to run next. It never calls
the simulator, so the same goal serves the loop of `pursue`, and `suggest` for runs that are made elsewhere.
"""

import abc
import hashlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bispectral._inputs import InputSpace
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral.analysis import BUILT_IN_NAMES, Observable
from bispectral.ensemble import Ensemble, ensemble_of, user_function
from bispectral.study import Answer
from bispectral.surrogate import BispectralSurrogate, chance_of_success, features_of, is_auto, space_of

# With fewer drawn runs, neither a first model nor the final cross-validation says much.
LEAST_INITIAL_RUNS = 12


@dataclass(frozen=True)
class Situation:
    """All that a goal knows at one step.

    Attributes
    ----------
    runs
        The runs that have succeeded.
    tried : (runs, inputs)
        The inputs of all the runs so far, in their order, failed ones too.
    space
        Where runs may be made, and with which law.
    budget
        The number of runs in all, or None if they are made elsewhere and the goal sees only one step.
    seed
        Seeds all the draws.
    features
        The averages of a random field on which a model may regress, or None.
    memory
        What the goal has noted at earlier steps. A study that resumes takes those steps again, so it is never stored.
    is_auto
        True if the study's surrogate is `auto`, so that the user will wait for a better fit than one Gaussian process.
    """

    runs: Ensemble
    tried: Array
    space: InputSpace
    budget: int | None
    seed: int
    features: Any = None
    memory: dict[str, Any] = field(default_factory=dict)
    is_auto: bool = False

    def generator(self, stream: int = 0) -> np.random.Generator:
        """Return random numbers for this step."""
        return np.random.default_rng([self.seed, len(self.tried), 4, stream])

    @cached_property
    def success(self) -> Callable[[Array], Array]:
        """The chance that a run would work, as a function of its inputs."""
        failed = self.runs.failed_inputs
        return chance_of_success(self.runs.X, self.tried[:0] if failed is None else failed, self.space.laws)

    def as_written(self, x: Array) -> list[Any]:
        """Return one run's inputs as a table has them, with the levels of discrete ones as they were given."""
        pairs = zip(self.space.laws, x.tolist(), strict=True)
        return [law._as_written(value) if law._is_discrete else value for law, value in pairs]

    def in_words(self, column: int, value: float) -> str:
        """Return one input's value as a sentence has it."""
        law = self.space.laws[column]
        return str(law._as_written(value)) if law._is_discrete else f"{value:.5g}"


class Step(NamedTuple):
    """The `answer` so far, whether it `is_met` to the tolerance, and a function that gives up to so many runs."""

    answer: Answer
    is_met: bool
    next_runs: Callable[[int], Array]


class Goal(abc.ABC):
    """A question that the runs are to answer. `_name` is that of its option in the config group `goal`."""

    _name: ClassVar[str]
    _fits_a_surrogate: ClassVar[bool] = False  # or else an emulator of its own
    _stays_within_runs: ClassVar[bool] = True  # in suggestions, for an input whose law was inferred
    tolerance: float | None

    @abc.abstractmethod
    def _step(self, situation: Situation) -> Step:
        """Answer the question from the runs so far."""

    @abc.abstractmethod
    def _identity(self) -> dict[str, Any]:
        """Return plain values for all that the choice of runs depends on. Batches are cached under them."""

    def _check_inputs(self, names: tuple[str, ...]) -> None:  # noqa: B027
        """Raise `InputError` if the goal does not suit these inputs, before any run is made."""

    def _initial_runs(self, n_inputs: int, budget: int) -> int:
        """Return the number of runs to draw before any is chosen."""
        return max(LEAST_INITIAL_RUNS, min(2 * n_inputs + 2, budget // 5))

    def _batch_size(self, n_before: int, budget: int) -> int:
        """Return the size of the next batch, if the user has set none."""
        return max(4, n_before // 5)

    def _suggest(self, model: BispectralSurrogate, count: int, seed: int) -> tuple[Array, Answer]:
        """Return the next runs for a surrogate whose runs are made elsewhere, and the answer so far."""
        runs = ensemble_of(model)
        self._check_inputs(runs.input_names)
        tried = np.vstack([runs.X, *(X for X in (runs.failed_inputs, runs.pending_inputs) if X is not None)])
        space = space_of(model, within_runs=self._stays_within_runs)
        step = self._step(Situation(runs, tried, space, None, seed, features_of(model), is_auto=is_auto(model)))
        return step.next_runs(count), step.answer


def named_observable(key: str, given: Any) -> tuple[str, Observable]:
    """Return the name and the observable of a built-in name, a function, or a text module:function."""
    if isinstance(given, str) and ":" in given:
        given = user_function(key, given)
    if callable(given):
        return getattr(given, "__name__", "observable").strip("<>"), given
    if not (isinstance(given, str) and given in BUILT_IN_NAMES):
        raise InputError(
            f"{key} must be one of {', '.join(BUILT_IN_NAMES)}, or module:function; got {given!r}. For one of several "
            "named outputs, write a function that returns its entry of the curve."
        )
    return given, given


def function_identity(functions: Mapping[str, Any]) -> list[str]:
    """Return each name with a digest of its function's source, if it has any, so that an edit starts other batches."""
    found = []
    for name, function in functions.items():
        try:
            found.append(f"{name} {hashlib.sha256(inspect.getsource(function).encode()).hexdigest()[:12]}")
        except (OSError, TypeError):
            found.append(name)
    return found
