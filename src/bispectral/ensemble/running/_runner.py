"""Fill an ensemble: take what the cache has, and solve the rest."""

import contextlib
import logging
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from bispectral._arrays import Array
from bispectral._artefacts import missing_everywhere
from bispectral._checks import MAX_RUNS, check_choice, check_number, check_size
from bispectral._errors import ChoiceError, InputError, SimulationError, recorded_warnings
from bispectral._inputs import DESIGNS, Law, declared_copula, design, rank_correlation
from bispectral.ensemble._ensemble import Ensemble, Labels, with_mask, without_coded_failures
from bispectral.ensemble.files import Grid, NoneChosenError, labelled
from bispectral.ensemble.running._assembly import assemble
from bispectral.ensemble.running._cache import Cache, Writer
from bispectral.ensemble.simulators import ExternalSimulator, Simulator


@dataclass(frozen=True)
class EnsembleSettings:
    """How many runs, of which design, on which workers. Only the first three fields affect the results."""

    size: int = 550
    _: KW_ONLY
    seed: int = 0
    design: str = "random"
    jobs: int = -1  # as in joblib: -1 is all cores. On Slurm, the number of jobs
    backend: str = "loky"
    scheduler: str | None = None  # the address of a Dask scheduler
    cluster: dict[str, Any] = field(default_factory=dict)  # for Slurm: the arguments of dask-jobqueue's SLURMCluster
    cache_dir: str = "ensembles"
    keep: str = "all"  # or "qoi": cache the quantity of interest alone
    max_failed_share: float = 0.1
    retry_failed: bool = True
    progress: bool = True

    def __post_init__(self) -> None:
        check_number("size", self.size, at_least=1, at_most=MAX_RUNS, whole=True)
        check_number("seed", self.seed, at_least=0, whole=True)
        check_choice("design", self.design, DESIGNS)
        check_number("jobs", self.jobs, whole=True)
        if self.jobs == 0:
            raise InputError("jobs must be a number of workers, or -1 for all cores; got 0.")
        check_choice("backend", self.backend, ("loky", "dask", "slurm"))
        if self.backend == "slurm" and self.jobs < 0:
            raise InputError("jobs must be the number of Slurm jobs, with backend=slurm.")
        if (self.backend == "dask") != (self.scheduler is not None):
            raise InputError("backend=dask and a scheduler address, such as tcp://127.0.0.1:8786, go together.")
        check_choice("keep", self.keep, ("all", "qoi"))
        check_number("max_failed_share", self.max_failed_share, at_least=0, below=1)


def input_laws(simulator: Simulator, laws: Mapping[str, Any] | None) -> dict[str, Law]:
    """The inputs of a simulator by name: its own, or else the declared ones."""
    if not isinstance(laws, Mapping | None):
        raise InputError("laws must map each input's name to its law, such as {'k': Law('norm')}.")
    own = simulator.laws()
    if own and laws:
        raise InputError("This simulator fixes the laws of its inputs; declare none.")
    if laws and "_default_" in laws:
        raise InputError("A simulator's inputs are those that source.laws names; name each, in place of _default_.")
    if not (own or laws):
        raise InputError("Declare the inputs under source.laws, such as {k: {law: uniform, low: 1, high: 2}}.")
    return own or {str(name): Law.of(law) for name, law in (laws or {}).items()}


def run_ensemble(
    simulator: Simulator,
    laws: Mapping[str, Any] | None = None,
    settings: EnsembleSettings | None = None,
    *,
    correlation: Any = None,
) -> Ensemble:
    """Run the simulator over a design of the inputs' `laws`. Failed runs are listed and left out.

    `correlation` has the rank correlations of the inputs, as a matrix or as {"a": {"b": 0.5}}.
    """
    if not isinstance(simulator, Simulator):
        raise InputError(f"{simulator!r} is no Simulator; for a function, use FunctionSimulator('file.py:function').")
    with recorded_warnings() as found:
        ensemble = _fill(simulator, input_laws(simulator, laws), settings or EnsembleSettings(), correlation)
    return replace(ensemble, warnings=tuple(found))


def _fill(simulator: Simulator, inputs: dict[str, Law], settings: EnsembleSettings, correlation: Any) -> Ensemble:
    names = tuple(inputs)
    grid, weights = simulator.output_grid()
    check_size(settings.size, len(names), 1 if grid is None else len(grid))
    ranks = rank_correlation(declared_copula(correlation, names))
    X = design(list(inputs.values()), settings.size, seed=settings.seed, method=settings.design, correlation=ranks)
    identity: dict[str, Any] = {
        "simulator": simulator.identity(),
        "inputs": [[name, law.as_dict()] for name, law in inputs.items()],
        "design": [settings.design, settings.seed, settings.size if settings.design == "latin_hypercube" else None],
    }
    if ranks is not None:
        identity["design"].append(ranks.round(10).tolist())
    if not type(simulator).__module__.startswith("bispectral."):
        identity["class"] = type(simulator).__qualname__
    cache = Cache(Path(settings.cache_dir), identity, X, simulator)
    cache.refresh()
    _check_the_choice(cache)
    failures: dict[int, str] = {}
    n_runs_solved = 0
    if cache.missing:
        simulator.check(names)
        cache.say_what_changed()
        with cache.writing():
            cache.refresh()
            n_runs_solved = _solve_missing(simulator, inputs, X, cache, settings, failures)
            cache.refresh()
        _check_the_choice(cache)

    unusable = {index: str(error) for index, error in cache.unusable.items() if index not in failures}
    cache.reject(unusable)
    failures |= unusable
    _check_failures(failures, settings, cache)
    grid_is_given = grid is not None
    indices, Y, grid, weights, misfits = assemble(cache.blocks, grid, weights)
    mask = missing_everywhere(Y) if len(Y) else np.zeros(len(grid), dtype=bool)
    holes = np.isnan(Y).any(axis=1, where=~mask)
    misfits |= dict.fromkeys(indices[holes].tolist(), "the output holds NaN, infinite or masked values")
    if holes.any() or mask.any():
        indices, Y = indices[~holes], Y[np.ix_(~holes, ~mask)]
    if not grid_is_given:  # else the grid may be what is wrong, and the runs must not be lost to it
        cache.reject(misfits)
    failures |= misfits
    _check_failures(failures, settings, cache)
    listed = {str(index): failures[index] for index in sorted(failures)}
    labels, example, laws = simulator.labels(), cache.example, tuple(inputs.values())
    if example and labels == Labels():
        grid, labels = labelled(replace(example.grid or Grid(grid, ""), values=grid), example.title)
    ensemble = Ensemble(X[indices], Y, grid[~mask], weights[~mask], names, indices, laws, labels, listed)
    known: dict[str, Any] = {"design": settings.design, "correlation": ranks, "failed_inputs": X[sorted(failures)]}
    known["levels"] = {name: law._words for name, law in inputs.items() if law._words}
    return without_coded_failures(with_mask(replace(ensemble, n_runs_solved=n_runs_solved, **known), mask, grid))


def _check_the_choice(cache: Cache) -> None:
    """Where no stored run has the quantity, or none was picked, the choice is at fault and not the runs."""
    errors = [error for error in cache.unusable.values() if isinstance(error, ChoiceError)]
    if errors and len(errors) > sum(len(block.indices) for block in cache.blocks):
        raise ChoiceError(
            f"{errors[0]} The {len(errors)} finished runs are kept in {cache.folder}, and are not solved again.",
            *errors[0].settings,
        )


def _solve_missing(
    simulator: Simulator,
    inputs: dict[str, Law],
    X: Array,
    cache: Cache,
    settings: EnsembleSettings,
    failures: dict[int, str],
) -> int:
    """Solve into the cache, add to `failures`, and count the successes."""
    from bispectral.ensemble.running._workers import Task, open_pool, run_all  # joblib is not needed for a full cache

    missing = cache.missing
    if not settings.retry_failed:
        failures.update({index: reason for index in missing if (reason := cache.known_failure(index))})
        _check_failures(failures, settings, cache)
        missing = [index for index in missing if index not in failures]
    if not missing:
        return 0

    folder = cache.folder.absolute() if settings.backend == "loky" else None
    task = Task(
        simulator,
        tuple(inputs),
        {j: law for j, law in enumerate(inputs.values()) if law._is_discrete},
        settings.keep == "all",
        folder,
        settings.backend == "slurm",
    )
    solved = 0
    with (
        open_pool(settings, cache.folder) as pool,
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
                solved += 1
                if solved == 1 and isinstance(simulator, ExternalSimulator) and result.outputs:
                    _say_if_none_is_chosen(simulator, result.outputs)
                if result.outputs:
                    writer.add(result, X[result.index])
                if solved % max(1000, len(missing) // 16) == 0:
                    cache.refresh()  # now, and not all at the end with the workers idle
            else:
                failures[result.index] = result.failure
                cache.add_failure(result)
                _check_failures(failures, settings, cache)
    return solved


def _say_if_none_is_chosen(simulator: ExternalSimulator, outputs: dict[str, Array]) -> None:
    try:
        simulator._pick(outputs)
    except NoneChosenError as error:
        logging.getLogger("bispectral").info("%s Solving goes on, since the cache keeps them all.", error)


def _check_failures(failures: dict[int, str], settings: EnsembleSettings, cache: Cache) -> None:
    if len(failures) > settings.max_failed_share * settings.size:
        first = min(failures)
        logs = f"Logs are in {cache.folder / 'failed'}. " if cache.known_failure(first) else ""
        raise SimulationError(
            f"{len(failures)} of {settings.size} runs failed, past max_failed_share = {settings.max_failed_share:g}. "
            f"Run {first}: {failures[first].rstrip('.')}. {logs}"
            "Mend the cause or raise ensemble.max_failed_share. Finished runs stay in the cache."
        )
