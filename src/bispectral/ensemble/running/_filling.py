"""Filling a design: take what the cache has, and solve the rest."""

import contextlib
import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from bispectral._files import Grid, NoneChosenError, labelled, missing_everywhere
from bispectral._inputs import Law, design
from bispectral._support.arrays import Array
from bispectral._support.errors import ChoiceError, SimulationError
from bispectral._support.labels import Labels
from bispectral.ensemble._ensemble import Ensemble, with_mask, without_coded_failures
from bispectral.ensemble.running._assembly import assemble
from bispectral.ensemble.running._cache import Cache, Writer
from bispectral.ensemble.running._settings import EnsembleSettings
from bispectral.ensemble.simulators import ExternalSimulator, Simulator
from bispectral.fields import truncation_notes


@dataclass
class Filler:
    """Fills a design, which may grow between calls. Its workers stay until `stack` closes. No run is tried twice."""

    simulator: Simulator
    inputs: dict[str, Law]
    ranks: Array | None
    settings: EnsembleSettings
    stack: contextlib.ExitStack
    _failures: dict[int, str] = field(default_factory=dict)
    _solved: int = 0
    _pool: Any = None

    def draw(self, size: int, seed: int, method: str = "random") -> Array:
        """A design of the inputs' joint law."""
        return design(list(self.inputs.values()), size, seed=seed, method=method, correlation=self.ranks)

    def cache(self, X: Array) -> Cache:
        """That of the design `X`."""
        settings = self.settings
        identity: dict[str, Any] = {
            "simulator": self.simulator.identity(),
            "inputs": [[name, law.as_dict()] for name, law in self.inputs.items()],
            "design": [settings.design, settings.seed, settings.size if settings.design == "latin_hypercube" else None],
        }
        if self.ranks is not None:
            identity["design"].append(self.ranks.round(10).tolist())
        if not type(self.simulator).__module__.startswith("bispectral."):
            identity["class"] = type(self.simulator).__qualname__
        return Cache(Path(settings.cache_dir), identity, X, self.simulator)

    def fill(self, X: Array) -> Ensemble:
        """The runs of `X`, numbered by their rows. A row of NaN is no run."""
        cache = self.cache(X)
        cache.refresh()
        _check_the_choice(cache)
        if cache.missing(self._failures):
            if not self._pool:
                self.simulator.check(tuple(self.inputs))
            cache.say_what_changed()
            with cache.writing():
                cache.refresh()
                self._solve_missing(X, cache)
                cache.refresh()
            _check_the_choice(cache)
        return self._assembled(X, cache)

    def _assembled(self, X: Array, cache: Cache) -> Ensemble:
        unusable = {index: str(error) for index, error in cache.unusable.items() if index not in self._failures}
        cache.reject(unusable)
        self._fail(unusable, cache)
        if not cache.blocks:
            self._stop(cache, f"All of the first {len(self._failures)} runs failed", "Mend the cause")
        given, weights = self.simulator.output_grid()
        indices, Y, grid, weights, misfits = assemble(cache.blocks, given, weights)
        mask = missing_everywhere(Y) if len(Y) else np.zeros(len(grid), dtype=bool)
        holes = np.isnan(Y).any(axis=1, where=~mask)
        misfits |= dict.fromkeys(indices[holes].tolist(), "the output holds NaN, infinite or masked values")
        if holes.any() or mask.any():
            indices, Y = indices[~holes], Y[np.ix_(~holes, ~mask)]
        if given is None:  # else the grid may be what is wrong, and the runs must not be lost to it
            cache.reject(misfits)
        self._fail(misfits, cache)

        rock = self.simulator._field()
        failed, labels, example = sorted(self._failures), self.simulator.labels(), cache.example
        if example and labels == Labels():
            grid, labels = labelled(replace(example.grid or Grid(grid, ""), values=grid), example.title)
        ensemble = Ensemble(
            *(X[indices], Y, grid[~mask], weights[~mask], tuple(self.inputs), indices),
            laws=tuple(self.inputs.values()),
            labels=labels,
            failures={str(index): self._failures[index] for index in failed},
            n_runs_solved=self._solved,
            design=self.settings.design,
            correlation=self.ranks,
            failed_inputs=X[failed],
            _field=rock,
            notes=truncation_notes(rock["basis"]) if rock else (),
            levels={name: law._words for name, law in self.inputs.items() if law._words},
        )
        return without_coded_failures(with_mask(ensemble, mask, grid))

    def _solve_missing(self, X: Array, cache: Cache) -> None:
        from bispectral.ensemble.running._workers import Task, open_pool, run_all  # a full cache needs no joblib

        settings, simulator = self.settings, self.simulator
        if not settings.retry_failed:
            self._fail({k: reason for k in cache.missing(self._failures) if (reason := cache.known_failure(k))}, cache)
        if not (missing := cache.missing(self._failures)):
            return
        task = Task(
            simulator,
            tuple(self.inputs),
            {j: law for j, law in enumerate(self.inputs.values()) if law._is_discrete},
            settings.keep == "all",
            cache.folder.absolute() if settings.backend == "loky" else None,
            settings.backend == "slurm",
        )
        pool = self._pool = self._pool or self.stack.enter_context(open_pool(settings, cache.folder))
        with (
            contextlib.closing(run_all(task, X, missing, pool)) as results,
            tqdm(
                total=len(missing),
                desc="Solving",
                unit="run",
                mininterval=0.5,
                bar_format="{l_bar}{bar}| {n}/{total} [{elapsed}]",
                disable=not settings.progress,
            ) as bar,
            Writer(cache.folder) as writer,
        ):
            for result in results:
                if bar.n >= 2 * pool.workers:  # before that, the workers' start would pass for the pace
                    bar.bar_format = None
                bar.update()
                if result.failure is None:
                    self._solved += 1
                    if self._solved == 1 and isinstance(simulator, ExternalSimulator) and result.outputs:
                        _say_if_none_is_chosen(simulator, result.outputs)
                    if result.outputs:
                        writer.add(result, X[result.index])
                    if self._solved % max(1000, len(missing) // 16) == 0:
                        cache.refresh()  # now, and not all at the end with the workers idle
                else:
                    cache.add_failure(result)
                    self._fail({result.index: result.failure}, cache)

    def _fail(self, reasons: dict[int, str], cache: Cache) -> None:
        self._failures |= reasons
        count, share, size = len(self._failures), self.settings.max_failed_share, self.settings.size
        if count > share * size:
            fault = f"{count} of {size} runs failed, past max_failed_share = {share:g}"
            self._stop(cache, fault, "Mend the cause or raise ensemble.max_failed_share")

    def _stop(self, cache: Cache, fault: str, remedy: str) -> None:
        first = min(self._failures)
        logs = f"Logs are in {cache.folder / 'failed'}. " if cache.known_failure(first) else ""
        raise SimulationError(
            f"{fault}. Run {first}: {self._failures[first].rstrip('.')}. {logs}{remedy}. "
            "Finished runs stay in the cache."
        )


def _check_the_choice(cache: Cache) -> None:
    """Where no stored run has the quantity, or none was picked, the choice is at fault and not the runs."""
    errors = [error for error in cache.unusable.values() if isinstance(error, ChoiceError)]
    if errors and len(errors) > sum(len(block.indices) for block in cache.blocks):
        raise ChoiceError(
            f"{errors[0]} The {len(errors)} finished runs are kept in {cache.folder}, and are not solved again.",
            *errors[0].settings,
        )


def _say_if_none_is_chosen(simulator: ExternalSimulator, outputs: dict[str, Array]) -> None:
    try:
        simulator._pick(outputs)
    except NoneChosenError as error:
        logging.getLogger("bispectral").info("%s Solving goes on, since the cache keeps them all.", error)
