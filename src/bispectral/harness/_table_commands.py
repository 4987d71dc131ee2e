"""The commands that write CSV tables, and start no Hydra job and no MLflow run: predict, design, export and suggest.

A *law* is an input's probability distribution, and *levels* are the values of a discrete input. The *band* is the
interval around a predicted curve. A *chosen* run is picked to improve the surrogate, and a *drawn* run is random.
"""

import os
import shlex
import sys
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bispectral._files import ReadOptions, Table, dates_after, load_sheet, read_field_inputs, read_inputs
from bispectral._report import write_csv
from bispectral._support.arrays import Array, PosteriorDraws
from bispectral._support.errors import InputError
from bispectral._support.text import listing

if TYPE_CHECKING:
    from bispectral._inputs import Law
    from bispectral.surrogate import BispectralSurrogate

# Curves are predicted and written in batches of about so many values, which bounds the memory.
_BATCH_VALUES = 2_000_000


def predict(model_path: str, inputs: str, output: str, level: float | None, options: dict[str, Any], ids: bool) -> None:
    """Write a saved surrogate's curves to `output`: a header of the grid, then a row for each row of the file `inputs`.

    With a `level`, such as 0.9, that band's limits go beside `output`: for a.csv, to a_lower.csv and a_upper.csv.
    `options` are those of `ReadOptions`, for the inputs. With `ids`, each row starts with its run's id, or else its
    number. Raise `InputError` rather than overwrite a file that is being read.
    """
    import bispectral

    model = bispectral.load(model_path)
    table = _inputs_to_predict(model, inputs, ReadOptions(**options))
    target = Path(output)
    if any(target.exists() and target.samefile(path) for path in (model_path, inputs)):
        raise InputError(f"{output} is one of the files being read; choose another name with -o.")
    band_paths = [target.with_name(f"{target.stem}_{side}{target.suffix}") for side in ("lower", "upper")]
    if level is not None and any(path.exists() and path.samefile(inputs) for path in band_paths):
        raise InputError(f"The band would overwrite {inputs}; choose another name with -o.")
    notes = list(table.notes)
    if level is None and any(path.exists() for path in band_paths):
        notes.append(f"Warning: {band_paths[0]} and {band_paths[1]} are an earlier band; add --band to renew them.")
    if table.ids and not ids:
        notes.append(f"The rows are in the order of {Path(inputs).name}; --ids writes its ids beside them.")

    n_runs = len(table.values)
    n_points = len(model.full_grid_)
    header = _grid_header(model)
    batches = np.array_split(table.values, min(n_runs, n_runs * n_points // _BATCH_VALUES + 1))

    def write(path: Path, batches_of_curves: Iterable[Array]) -> None:
        """Write the header and the curves, with the ids if they were requested."""
        rows = (row for batch in batches_of_curves for row in batch.reshape(len(batch), -1).tolist())
        if ids:
            names = table.ids or range(1, n_runs + 1)
            write_csv(path, ["run", *header], ([name, *row] for name, row in zip(names, rows, strict=True)))
        else:
            write_csv(path, header, rows)

    if level is not None:
        for side, path in enumerate(band_paths):
            write(path, (model.predict_band(X, level)[side] for X in batches))
    write(target, map(model.predict, batches))
    print(*notes, f"Wrote {n_runs} by {n_points} predicted values to {output}.", sep="\n", file=sys.stderr)


def _inputs_to_predict(model: "BispectralSurrogate", path: str, options: ReadOptions) -> Table:
    """Read a table of new inputs; or, if the surrogate takes fields, arrays of those and of its other inputs."""
    from bispectral._inputs import input_blocks
    from bispectral.surrogate import checked_inputs, domain_of

    domain = domain_of(model)
    if domain.fields and (
        arrays := read_field_inputs(path, list(input_blocks(domain.names, domain.fields)), domain.fields)
    ):
        return Table(checked_inputs(model, arrays))
    return read_inputs(path, domain.names, options, domain.levels)


def _grid_header(model: "BispectralSurrogate") -> list[Any]:
    """Return a column title for each grid point: its date, its coordinate, or its coordinates as "(x y)"."""
    grid = model.full_grid_
    if model.origin:  # the date from which the grid counts days
        return dates_after(model.origin, grid)
    if grid.ndim == 1:
        return grid.tolist()
    return [f"({' '.join(map(repr, point))})" for point in grid.tolist()]


def write_design(output: str, overrides: list[str], config_dir: str | None) -> None:
    """Write the inputs that `run` would solve with these overrides (KEY=VALUE) to the new file `output`."""
    from bispectral._inputs import Law, checked_constraints, declared_copula, design, rank_correlation
    from bispectral.ensemble import SEQUENTIAL, EnsembleSettings
    from bispectral.fields import FieldInputs
    from bispectral.harness._hydra import composed
    from bispectral.harness.config import build

    config = composed(overrides, config_dir)
    settings = build(
        "ensemble", {key: value for key, value in config["ensemble"].items() if key != "test"}, EnsembleSettings
    )
    laws = config["source"]["laws"]
    if not laws or not isinstance(laws, dict) or "_default_" in laws:
        raise InputError("Name each input with its law, such as 'source.laws={k: {law: uniform, low: 1, high: 2}}'.")
    if settings.design == SEQUENTIAL:
        raise InputError("A sequential design needs results. Start with another, and go on with `bispectral suggest`.")
    _check_is_new(output)
    inputs = FieldInputs.of(laws)
    laws, folder = inputs.laws, Path(output).with_name(f"{Path(output).stem}_fields")
    if inputs.fields and folder.exists():
        raise InputError(f"{folder} exists, and runs may have been made from it; remove it, or choose another name.")
    ranks = rank_correlation(declared_copula(config["source"]["correlation"], list(laws)))
    constraints = checked_constraints(config["source"]["constraints"], list(laws))
    X = design(
        laws, settings.size, seed=settings.seed, method=settings.design, correlation=ranks, constraints=constraints
    )
    _write_runs(output, range(1, len(X) + 1), {name: Law.of(law) for name, law in laws.items()}, X)
    print(f"Wrote {len(X)} runs of {len(inputs.names)} inputs ({settings.design}, seed {settings.seed}) to {output}.")
    if inputs.fields:
        for run, row in enumerate(X.tolist(), 1):
            values = inputs.realized(dict(zip(laws, row, strict=True)))
            files = [field.write(values[name], folder / str(run), name) for name, field in inputs.fields.items()]
        print(*inputs.notes, f"The table has their coefficients, and {folder}/RUN has {listing(files)}.", sep="\n")


def export(study: str, output: str) -> None:
    """Write the runs of the study in the folder `study` to the folder `output`, and print the command that fits them.

    The runs are taken as the study's config.yaml says: from its cache or its files. Raise `InputError` if the cache is
    not there, since every run would be solved again.
    """
    from omegaconf import OmegaConf

    from bispectral.ensemble import Simulator, write_ensemble
    from bispectral.harness._hydra import override_value
    from bispectral.harness.config import decode_names, plain_values, read_config

    path = Path(study, "config.yaml")
    stored: Any = OmegaConf.load(path) if path.is_file() else {}
    if "source" not in stored or "tracking" not in stored:
        raise InputError(f"{study} has no config.yaml of `run` or `fit`; give the folder that holds the report.")
    sys.path.append(os.getcwd())  # for a _target_ in the user's own module
    source = read_config(decode_names(plain_values(stored)))[0]
    if isinstance(source.origin, Simulator) and not Path(source.settings.cache_dir).is_dir():
        raise InputError(f"There is no cache {source.settings.cache_dir} here; start where the study was started.")
    ensemble = source.with_settings(lambda settings: replace(settings, retry_failed=False)).load_with_answer()[0]
    arguments = write_ensemble(ensemble, output)
    files = arguments.pop("inputs"), arguments.pop("outputs")
    keys = [f"source.{key}={override_value(value)}" for key, value in arguments.items()]
    if ensemble.coarse:
        unset = dict.fromkeys(arguments)  # a coarse level would otherwise take the finest one's files
        sources = (write_ensemble(level, Path(output, f"level_{level.fidelity:g}")) for level in ensemble.coarse)
        keys.append(f"coarse={override_value([{'source': unset | source} for source in sources])}")
    print(
        f"Wrote {len(ensemble):,} runs to {output}. To study them: {shlex.join(['bispectral', 'fit', *files, *keys])}"
    )
    if ensemble.laws:
        print("The tables do not hold the inputs' laws; without source.laws, `fit` infers them from the runs.")


def write_suggestion(
    model_path: str, runs: int, output: str, seed: int, posterior: str | None, level: str | None, overrides: list[str]
) -> None:
    """Write the inputs of the next `runs` runs for a saved surrogate, among the samples in `posterior` if it is given.

    `posterior` is the path of a calibration's samples, and `overrides` (KEY=VALUE) set any goal. The runs that were
    chosen, and not drawn at random, are also listed in a `.chosen` file beside `output`, for `fit` to find. Raise
    `InputError` if `output` exists.
    """
    import bispectral
    from bispectral.ensemble import CHOSEN_SUFFIX
    from bispectral.surrogate import domain_of, ensemble_info_of, suggest

    _check_is_new(output)
    model = bispectral.load(model_path)
    chosen_path = Path(output).with_suffix(CHOSEN_SUFFIX)
    if chosen_path == Path(output):
        raise InputError(f"The ending {CHOSEN_SUFFIX} is for the list of chosen runs; choose another name with -o.")
    samples = None
    if posterior:
        if Path(posterior).stem == "unconverged_samples":
            raise InputError(f"{posterior} is from a calibration that did not converge; mend that first.")
        samples = read_inputs(posterior, model.input_names_, ReadOptions(), domain_of(model).levels).values
        samples = _with_experiments(samples, Path(posterior).with_name("experiments.csv"), model)
    levels = dict(zip((one.level for one in model.fidelities_), ensemble_info_of(model).fidelities, strict=False))
    goal = _goal_of(overrides) if overrides else None
    suggestion = suggest(model, runs, posterior=samples, seed=seed, level=_level_number(level, levels), goal=goal)
    chosen, X, fields = suggestion.chosen, suggestion.X, domain_of(model).fields
    laws = dict(zip(model.input_names_, model.laws_, strict=True))
    own_X, own_laws, further = X, laws, {}
    if own := levels.get(suggestion.level or 0):
        if own["cell"]:  # the levels share one table
            further = dict([own["cell"]])
        elif set(own["inputs"]) <= set(laws):  # the level has a table of its own, with its own inputs and cells
            own_X, fields = X[:, [model.input_names_.index(name) for name in own["inputs"]]], own["fields"]
            own_laws = {name: laws[name] for name in own["inputs"]}
    # An earlier list stays, since its runs may have been made and moved to another table.
    while chosen_path.exists():
        chosen_path = chosen_path.with_stem(f"{chosen_path.stem}-2")
    _write_runs(output, suggestion.run_ids.tolist(), own_laws, own_X, further)
    message = f"Wrote {len(X)} runs to {output}: {chosen.sum()} chosen"
    message += "." if chosen.all() else f", and {np.sum(~chosen)} drawn to check them."
    if suggestion.level is not None:
        message += f"\nMake them at level {suggestion.level:g}."
        if level is None and model.next_level_ is None:
            message += " That is the finest, since the fit was given no costs; --level picks another."
    if chosen.any() and Path(output).is_file():  # and no pipe or device
        _write_runs(chosen_path, suggestion.run_ids[chosen].tolist(), own_laws, own_X[chosen])
        message += f"\nKeep {chosen_path} beside your table of inputs: it tells `fit` which are no random sample."
    if fields and Path(output).is_file():
        folder = Path(output).with_name(f"{Path(output).stem}_fields")
        for run, row in zip(suggestion.run_ids.tolist(), own_X, strict=True):
            (folder / str(run)).mkdir(parents=True, exist_ok=True)
            for number, field in enumerate(fields, 1):  # names are the user's text, and might lead out of the folder
                name = field.name if field.name.isidentifier() else f"field_{number}"
                np.savetxt(folder / str(run) / f"{name}.txt", field.values(row[None])[0])
        message += f"\nThe fields of each run are in {folder}/RUN, with a value on each line."
    print(*filter(None, [suggestion.answer]), *suggestion.notes, message, sep="\n")


def _goal_of(overrides: list[str]) -> Any:
    """Return the goal that these keys describe; raise `InputError` for any other key."""
    from bispectral.harness._hydra import composed
    from bispectral.harness.config import read_goal

    if others := [word for word in overrides if not word.lstrip("+").startswith(("goal=", "goal."))]:
        raise InputError(f"suggest takes only the keys of a goal, such as goal=chance goal.above=3; got {others[0]}.")
    if not any(word.startswith("goal=") for word in overrides):
        raise InputError(f"{overrides[0]} needs a goal; add goal=chance, goal=optimum or goal=posterior.")
    return read_goal(composed(overrides, None))


def _with_experiments(samples: Array, path: Path, model: "BispectralSurrogate") -> Array:
    """Return the samples with the settings of the experiments, if the calibration has left a table of them."""
    from bispectral.surrogate import domain_of

    if not path.is_file():
        return samples
    names = [name for name in load_sheet(path, ReadOptions(header=True)).names or () if name in model.input_names_]
    draws = samples.view(PosteriorDraws)
    if names:
        rows = read_inputs(path, names, ReadOptions(header=True), domain_of(model).levels).values
        draws.settings = tuple(dict(zip(names, row, strict=True)) for row in rows.tolist())
    return draws


def _level_number(requested: str | None, levels: dict[float, dict[str, Any]]) -> float | None:
    """Return the level that the user has named by its number, or by the word that their table has for it."""
    by_word = {own["cell"][1]: number for number, own in levels.items() if own["cell"]}
    if requested is None or requested in by_word:
        return by_word.get(requested)
    try:
        return float(requested)
    except ValueError:
        raise InputError(
            f"--level must be one of {listing(by_word) or 'the levels by number'}; got {requested}."
        ) from None


def _check_is_new(output: str) -> None:
    """Raise `InputError` if the file exists."""
    if os.path.isfile(output):
        raise InputError(f"{output} exists, and runs may have been made from it; remove it, or choose another name.")


def _write_runs(
    path: str | Path, ids: Iterable[object], laws: dict[str, "Law"], X: Array, further: dict[str, str] | None = None
) -> None:
    """Write the inputs `X` (runs, inputs) between a column of ids and any `further` ones, which have one value each.

    A discrete input has its levels as they were given.
    """
    further = further or {}
    columns = [
        map(law._as_written, column) if law._is_discrete else column
        for law, column in zip(laws.values(), X.T.tolist(), strict=True)
    ]
    write_csv(path, ["run", *laws, *further], ([*row, *further.values()] for row in zip(ids, *columns, strict=True)))
