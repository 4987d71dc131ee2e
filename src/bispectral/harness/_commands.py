"""The commands that are not Hydra jobs themselves: predict, design, suggest, and the fronts of the others."""

import os
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bispectral._files import ReadOptions, dates_after, read_inputs
from bispectral._report import write_csv
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError

if TYPE_CHECKING:
    from bispectral._inputs import Law

_BATCH_VALUES = 2_000_000


def predict(model_path: str, inputs: str, output: str, level: float | None, options: dict[str, Any], ids: bool) -> None:
    """Write a header of the grid, then a row for each input row; with `level`, the band in two files beside it."""
    import bispectral
    from bispectral.surrogate import domain_of

    model = bispectral.load(model_path)
    table = read_inputs(inputs, model.input_names_, ReadOptions(**options), domain_of(model).levels)
    target, grid = Path(output), model.full_grid_
    if any(target.exists() and target.samefile(path) for path in (model_path, inputs)):
        raise InputError(f"{output} is one of the files being read; choose another name with -o.")
    points = grid.tolist() if grid.ndim == 1 else [f"({' '.join(map(repr, point))})" for point in grid.tolist()]
    header = ["run"] * ids + (dates_after(model.origin, grid) if model.origin else points)
    batches = np.array_split(table.values, min(len(table.values), len(table.values) * len(grid) // _BATCH_VALUES + 1))
    limits = [target.with_name(f"{target.stem}_{side}{target.suffix}") for side in ("lower", "upper")]
    notes = table.notes
    if any(path.exists() and path.samefile(inputs) for path in limits if level is not None):
        raise InputError(f"The band would overwrite {inputs}; choose another name with -o.")
    if level is None and any(path.exists() for path in limits):
        notes += (f"Warning: {limits[0]} and {limits[1]} are an earlier band; add --band to renew them.",)
    if table.ids and not ids:
        notes += (f"The rows are in the order of {Path(inputs).name}; --ids writes its ids beside them.",)

    def write(path: Path, curves: Iterable[Array]) -> None:
        rows = (row for batch in curves for row in batch.reshape(len(batch), -1).tolist())
        names = table.ids or range(1, len(table.values) + 1)
        write_csv(path, header, ([name, *row] for name, row in zip(names, rows, strict=True)) if ids else rows)

    for side, path in enumerate(limits if level is not None else ()):
        write(path, (model.predict_band(X, level)[side] for X in batches))  # type: ignore[arg-type]
    write(target, map(model.predict, batches))
    print(
        *notes,
        f"Wrote {len(table.values)} by {len(grid)} predicted values to {output}.",
        sep="\n",
        file=sys.stderr,
    )


def write_design(output: str, overrides: list[str], config_dir: str | None) -> None:
    """Write the inputs that `run` would solve with these settings."""
    from bispectral._inputs import Law, declared_copula, design, rank_correlation
    from bispectral.ensemble import SEQUENTIAL, EnsembleSettings
    from bispectral.harness._hydra import composed
    from bispectral.harness.config import build

    config = composed(overrides, config_dir)
    settings = build("ensemble", {k: v for k, v in config["ensemble"].items() if k != "test"}, EnsembleSettings)
    laws = config["source"]["laws"]
    if not laws or not isinstance(laws, dict) or "_default_" in laws:
        raise InputError("Name each input with its law, such as 'source.laws={k: {law: uniform, low: 1, high: 2}}'.")
    if settings.design == SEQUENTIAL:
        raise InputError("A sequential design needs results. Start with another, and go on with `bispectral suggest`.")
    _check_is_new(output)
    ranks = rank_correlation(declared_copula(config["source"]["correlation"], list(laws)))
    X = design(list(laws.values()), settings.size, seed=settings.seed, method=settings.design, correlation=ranks)
    _write_runs(output, range(1, len(X) + 1), {name: Law.of(law) for name, law in laws.items()}, X)
    print(f"Wrote {len(X)} runs of {len(laws)} inputs ({settings.design}, seed {settings.seed}) to {output}.")


def write_suggestion(model_path: str, runs: int, output: str, seed: int, posterior: str | None) -> None:
    """Write the next runs, and beside them those that were chosen, for `fit` to find."""
    import bispectral
    from bispectral.ensemble import CHOSEN_SUFFIX
    from bispectral.surrogate import domain_of, suggest

    _check_is_new(output)
    model, record = bispectral.load(model_path), Path(output).with_suffix(CHOSEN_SUFFIX)
    if record == Path(output):
        raise InputError(f"The ending {CHOSEN_SUFFIX} is for the list of chosen runs; choose another name with -o.")
    if posterior and Path(posterior).stem == "unconverged_samples":
        raise InputError(f"{posterior} is from a calibration that did not converge; mend that first.")
    samples = (
        read_inputs(posterior, model.input_names_, ReadOptions(), domain_of(model).levels).values if posterior else None
    )
    found, laws = (
        suggest(model, runs, posterior=samples, seed=seed),
        dict(zip(model.input_names_, model.laws_, strict=True)),
    )
    # An earlier list stays, since its runs may have been made and moved to another table.
    while record.exists():
        record = record.with_stem(f"{record.stem}-2")
    _write_runs(output, found.run_ids.tolist(), laws, found.X)
    said = (
        f"Wrote {runs} runs to {output}: {found.chosen.sum()} chosen, and {np.sum(~found.chosen)} drawn to check them."
    )
    if found.chosen.any() and Path(output).is_file():
        _write_runs(record, found.run_ids[found.chosen].tolist(), laws, found.X[found.chosen])
        said += f"\nKeep {record} beside your table of inputs: it tells `fit` which are no random sample."
    print(said)


def _check_is_new(output: str) -> None:
    if os.path.isfile(output):
        raise InputError(f"{output} exists, and runs may have been made from it; remove it, or choose another name.")


def _write_runs(path: str | Path, ids: Iterable[object], laws: dict[str, "Law"], X: Array) -> None:
    columns = [
        map(law._as_written, column) if law._is_discrete else column
        for law, column in zip(laws.values(), X.T.tolist(), strict=True)
    ]
    write_csv(path, ["run", *laws], zip(ids, *columns, strict=True))


def fit(inputs: str, outputs: str, arguments: list[str]) -> None:
    """`run` on files, with the automatic surrogate unless another is asked for."""
    from bispectral.harness._hydra import launch, quoted

    launch("run", "fit", [f"source.inputs={quoted(inputs)}", f"source.outputs={quoted(outputs)}", *arguments])


def calibrate(paths: list[str], arguments: list[str]) -> None:
    """The Hydra job, with surrogates and their observations in turns."""
    from bispectral.harness._hydra import launch, quoted

    first, *others = zip(map(quoted, paths[::2]), map(quoted, paths[1::2]), strict=True) if paths else [()]
    keys = [f"{key}={path}" for key, path in zip(("model", "observations"), first, strict=False)]
    if others and any(word.lstrip("+").startswith("also=") for word in arguments):
        raise InputError("Give further quantities either as files or in also, and not both.")
    if others:
        keys.append(f"also=[{','.join(f'{{model:{model},observations:{file}}}' for model, file in others)}]")
    launch("calibrate", "calibrate", [*keys, *arguments])


_FOLLOW_THE_SOLVER = {"length": "length", "height": "height", "porosity": "porosity", "nominal_porosity": "porosity"}


def rerun(run_id: str, folder: str, arguments: list[str]) -> None:
    """Run a logged job again from the config it logged."""
    from omegaconf import OmegaConf

    from bispectral.harness._hydra import CONF, launch
    from bispectral.harness._store import Store
    from bispectral.harness._tracking import RERUN_VARIABLE
    from bispectral.harness.config import escaped

    for word in arguments:
        if (CONF / word.lstrip("+").partition("=")[0]).is_dir() and not word.startswith("-"):
            raise InputError(f"rerun changes single keys, such as screening.tolerance=0.01; for {word}, use `run`.")
    store = Store.at(folder)
    store.require()
    with tempfile.TemporaryDirectory() as scratch:
        with store.opened() as client:
            try:
                name = client.get_run(run_id).info.run_name
                logged: Any = OmegaConf.load(client.download_artifacts(run_id, "config.yaml", scratch))
            except Exception as error:
                raise InputError(
                    f"Cannot read the config of run {run_id} ({' '.join(str(error).split())[:120]}); "
                    "give the id of a study, a calibration or a simulation, and its store with --store."
                ) from None
        Path(scratch, "config.yaml").unlink()
        logged.tracking.update(escaped({"dir": folder, "uri": None, "run_name": f"{name} again"}))
        for key, source in _FOLLOW_THE_SOLVER.items():  # the logged config has these links resolved
            if "field" in logged and key in logged.field and logged.field[key] == logged.solver.get(source, ...):
                logged.field[key] = f"${{solver.{source}}}"
        logged.defaults = ["_hydra", "_self_"]
        OmegaConf.save(logged, Path(scratch, "logged.yaml"))
        os.environ[RERUN_VARIABLE] = run_id
        command = "run" if "source" in logged else "calibrate" if "observations" in logged else "simulate"
        launch(command, "logged", ["--config-dir", scratch, *arguments])
