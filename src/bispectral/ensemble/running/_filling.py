"""Filling a design with outputs: take the runs that the cache has, solve the rest, and keep count of failures.

A *design* is the table of inputs, and a run's *index* is its row. A *law* is an input's probability distribution. A run
may give several named outputs, or *quantities*, of which one is studied. A *masked* point is a grid point at which no
run has a value.
"""

import contextlib
import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from bispectral._files import Grid, SeveralQuantitiesError, coordinates_and_labels
from bispectral._inputs import Law, design
from bispectral._support.arrays import Array
from bispectral._support.errors import ChoiceError, InputError, SimulationError
from bispectral._support.labels import Labels
from bispectral.ensemble._ensemble import Ensemble, with_mask, without_coded_failures
from bispectral.ensemble.running._assembly import Assembly, assemble
from bispectral.ensemble.running._cache import Cache
from bispectral.ensemble.running._results import RunResult, RunWriter
from bispectral.ensemble.running._settings import EnsembleSettings
from bispectral.ensemble.simulators import ExternalSimulator, Simulator
from bispectral.fields import FieldInputs, truncation_notes

# Finished runs are read back from the cache while the workers solve, and not all at the end with the workers idle.
# Each reading lists the whole folder, so it is done about this many times at most, and only for this many new runs.
_MAX_READINGS = 16
_MIN_RUNS_PER_READING = 1000
# The progress bar shows no rate before each worker has had time for this many runs. Until then, the workers' start
# would pass for the pace.
_WARM_UP_RUNS = 2


@dataclass
class DesignFiller:
    """Turns a design into an ensemble. The design may grow between calls of `fill`; no run is tried twice.

    Attributes
    ----------
    simulator
        What makes the runs.
    inputs
        The law of each input, by name.
    ranks
        The inputs' matrix of rank correlations, or None if they are independent.
    settings
        The design, the workers and the cache's place.
    stack
        Holds the workers. They start when a run first has to be solved, and stay until it closes.
    ends
        Whether runs may end early: the argument of `run_ensemble`.
    """

    simulator: Simulator
    inputs: dict[str, Law]
    ranks: Array | None
    settings: EnsembleSettings
    stack: contextlib.ExitStack
    ends: str = "auto"
    fields: FieldInputs = field(default_factory=lambda: FieldInputs({}, {}, {}))  # those of the inputs that are such
    constraints: tuple[str, ...] = ()
    design_inputs: tuple[str, ...] = ()  # those of a wider design, if this one is some of its columns
    _failures: dict[int, str] = field(default_factory=dict)  # the reason, by the run's index
    _n_solved: int = 0
    _pool: Any = None  # a `_workers.Pool`, once it is open

    def draw(self, size: int, seed: int, method: str = "random") -> Array:
        """Return a design (size, inputs) that follows the inputs' joint law."""
        return design(self.inputs, size, seed=seed, method=method, correlation=self.ranks, constraints=self.constraints)

    def cache(self, X: Array) -> Cache:
        """Return the cache of the design `X`, with nothing read yet. The identity names its folder on disk."""
        settings = self.settings
        # A Latin hypercube of another size has other rows. The other designs only grow, so all sizes share a cache.
        size = settings.size if settings.design == "latin_hypercube" else None
        identity: dict[str, Any] = {
            "simulator": self.simulator.identity(),
            "inputs": [[name, law.as_dict()] for name, law in self.inputs.items()],
            "design": [settings.design, settings.seed, size],
        }
        if self.ranks is not None:
            identity["design"].append(self.ranks.round(10).tolist())  # rounded, so that the last bits do not count
        if self.constraints:
            identity["design"].append({"constraints": list(self.constraints)})
        if self.design_inputs:
            identity["design"].append(list(self.design_inputs))
        if self.fields.fields:
            identity["fields"] = {name: law._identity() for name, law in self.fields.fields.items()}
        if not type(self.simulator).__module__.startswith("bispectral."):  # two users' classes may share an identity
            identity["class"] = type(self.simulator).__qualname__
        return Cache(Path(settings.cache_dir), identity, X, self.simulator)

    def fill(self, X: Array) -> Ensemble:
        """Return the ensemble of the design `X` (runs, inputs). A run's id is its row, and a row of NaN is no run.

        Raise `SimulationError` if too many runs fail, and `ChoiceError` if most lack the requested quantity.
        """
        cache = self.cache(X)
        cache.refresh()
        _check_requested_quantity(cache)
        if cache.missing(self._failures):
            if self._pool is None:  # nothing has been solved yet
                self.simulator.check(self.fields.names or tuple(self.inputs))
            cache.log_what_changed()
            with cache.writing():
                cache.refresh()  # another study may have solved runs while this one waited for the lock
                self._solve_missing(X, cache)
                cache.refresh()
            _check_requested_quantity(cache)
        return self._build_ensemble(X, cache)

    def _solve_missing(self, X: Array, cache: Cache) -> None:
        """Solve the runs that the cache lacks, and store their outputs or their failures.

        Unless `retry_failed` is set, a run that failed in an earlier study counts as failed without being tried.
        """
        from bispectral.ensemble.running._workers import Task, open_pool, run_all  # a full cache needs no joblib

        settings = self.settings
        if not settings.retry_failed:
            reasons = {index: cache.known_failure(index) for index in cache.missing(self._failures)}
            self._record_failures({index: reason for index, reason in reasons.items() if reason}, cache)
        missing = cache.missing(self._failures)
        if not missing:
            return
        task = Task(
            simulator=self.simulator,
            input_names=tuple(self.inputs),
            discrete_laws={column: law for column, law in enumerate(self.inputs.values()) if law._is_discrete},
            keep_all_outputs=settings.keep == "all",
            cache_folder=cache.folder.absolute() if settings.backend == "loky" else None,
            fields=self.fields if self.fields.fields else None,
            in_slurm_job=settings.backend == "slurm",
        )
        if self._pool is None:
            self._pool = self.stack.enter_context(open_pool(settings, cache.folder))
        if settings.backend == "loky":
            self.simulator._check_workers(min(self._pool.workers, len(missing)))
        runs_per_reading = max(_MIN_RUNS_PER_READING, len(missing) // _MAX_READINGS)
        with (
            contextlib.closing(run_all(task, X, missing, self._pool)) as results,
            _progress_bar(len(missing), settings.progress) as bar,
            RunWriter(cache.folder) as writer,
        ):
            for result in results:
                if bar.n >= _WARM_UP_RUNS * self._pool.workers:
                    bar.bar_format = None  # tqdm's own, with the rate and the time left
                bar.update()
                if result.failure is not None:
                    cache.add_failure(result)
                    self._record_failures({result.index: result.failure}, cache)
                    continue
                self._n_solved += 1
                if self._n_solved == 1:
                    _log_if_no_quantity_is_requested(self.simulator, result)
                if result.outputs:  # else the worker has saved them
                    writer.add(result, X[result.index])
                if self._n_solved % runs_per_reading == 0:
                    cache.refresh()

    def _build_ensemble(self, X: Array, cache: Cache) -> Ensemble:
        """Return the ensemble of the cache's runs. Unusable ones become failures; raise `SimulationError` if all do."""
        unusable = {index: str(error) for index, error in cache.unusable.items() if index not in self._failures}
        cache.reject(unusable)
        self._record_failures(unusable, cache)
        if not cache.blocks:
            raise self._failure_error(cache, f"All of the first {len(self._failures)} runs failed", "Mend the cause")
        indices, Y, grid, weights, mask, _, notes = self._outputs_on_one_grid(cache)

        random_field = self.simulator._field()
        failed = sorted(self._failures)
        labels = self.simulator.labels()
        if cache.example is not None and labels == Labels():  # the simulator names nothing, but its output may
            named_grid = cache.example.grid or Grid(grid, "")
            grid, labels = coordinates_and_labels(replace(named_grid, values=grid), cache.example.title)
        ensemble = Ensemble(
            X=X[indices],
            Y=Y,
            grid=grid[~mask],
            weights=weights[~mask],
            input_names=tuple(self.inputs),
            run_ids=indices,
            laws=tuple(self.inputs.values()),
            labels=labels,
            failures={str(index): self._failures[index] for index in failed},
            n_runs_solved=self._n_solved,
            design=self.settings.design,
            correlation=self.ranks,
            constraints=self.constraints,
            failed_inputs=X[failed],
            _field=random_field,
            notes=notes + (truncation_notes(random_field["basis"]) if random_field else self.fields.notes),
            fields=self.fields.input_fields(tuple(self.inputs)),
            levels={name: law._words for name, law in self.inputs.items() if law._words},
        )
        return without_coded_failures(with_mask(ensemble, mask, grid))

    def _outputs_on_one_grid(self, cache: Cache) -> Assembly:
        """Return the cache's runs on one grid, and record those that do not fit it as failures."""
        given_grid, given_weights = self.simulator.output_grid()
        if given_grid is None and cache.example and cache.example.grid and cache.example.grid.mesh:
            grids = [grid for block in cache.blocks if block.grids is not None for grid in block.grids]
            is_usual = 2 * sum(np.array_equal(grid, cache.example.grid.values) for grid in grids) > len(grids)
            if not is_usual:
                raise InputError("The mesh differs between the runs. Interpolate each run's output to one mesh.")
            given_grid, given_weights = cache.example.grid.values, cache.example.grid.weights
        assembly = assemble(cache.blocks, given_grid, given_weights, self.ends)
        if given_grid is None:  # else the grid may be what is wrong, and the runs must not be lost to it
            cache.reject(assembly.misfits)
        self._record_failures(assembly.misfits, cache)
        return assembly

    def _record_failures(self, reasons: dict[int, str], cache: Cache) -> None:
        """Add these runs to the failures; raise `SimulationError` once they exceed `max_failed_share`."""
        self._failures |= reasons
        count = len(self._failures)
        share = self.settings.max_failed_share
        if count > share * self.settings.size:
            fault = f"{count} of {self.settings.size} runs failed, past max_failed_share = {share:g}"
            raise self._failure_error(cache, fault, "Mend the cause or raise ensemble.max_failed_share")

    def _failure_error(self, cache: Cache, fault: str, remedy: str) -> SimulationError:
        """Return the error that stops the study, with the reason of the first failed run and the place of the logs."""
        first = min(self._failures)
        logs = f"Logs are in {cache.folder / 'failed'}. " if cache.known_failure(first) else ""
        return SimulationError(
            f"{fault}. Run {first}: {self._failures[first].rstrip('.')}. {logs}{remedy}. "
            "Finished runs stay in the cache."
        )


def _progress_bar(n_runs: int, is_shown: bool) -> tqdm:
    """Return a progress bar over the runs, which at first shows no rate."""
    return tqdm(
        total=n_runs,
        desc="Solving",
        unit="run",
        mininterval=0.5,
        bar_format="{l_bar}{bar}| {n}/{total} [{elapsed}]",
        disable=not is_shown,
    )


def _check_requested_quantity(cache: Cache) -> None:
    """Raise `ChoiceError` if the stored runs that lack the requested quantity outnumber those that have it.

    Then the request is at fault, and not the runs. That includes runs of several quantities, with none requested.
    """
    errors = [error for error in cache.unusable.values() if isinstance(error, ChoiceError)]
    if errors and len(errors) > sum(len(block.indices) for block in cache.blocks):
        raise ChoiceError(
            f"{errors[0]} The {len(errors)} finished runs are kept in {cache.folder}, and are not solved again.",
            *errors[0].settings,
        )


def _log_if_no_quantity_is_requested(simulator: Simulator, result: RunResult) -> None:
    """If a run gave several quantities and none is requested, tell the user at once, and not after the last run."""
    if not isinstance(simulator, ExternalSimulator) or not result.outputs:
        return
    try:
        simulator._extract_quantity(result.outputs)
    except SeveralQuantitiesError as error:
        logging.getLogger("bispectral").info("%s Solving goes on, since the cache keeps them all.", error)
