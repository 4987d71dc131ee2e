"""The commands that turn their arguments into a config, and then start a Hydra job: fit, calibrate and rerun.

In each, `arguments` are the user's further overrides (KEY=VALUE) and Hydra's flags.
"""

import os
import tempfile
from pathlib import Path
from typing import Any

from bispectral._support.errors import InputError

# The keys of the section `field` that the built-in configs link to a key of `solver`, with that key.
_LINKS_TO_SOLVER = {"length": "length", "height": "height", "porosity": "porosity", "nominal_porosity": "porosity"}


def fit(paths: list[str], arguments: list[str]) -> None:
    """Run a study of the runs in these files, with the automatic surrogate unless another is requested.

    `paths` is [inputs, outputs], or such a pair for each level of fidelity, the coarsest first. The pairs before the
    last become the config's list `coarse`; raise `InputError` if `arguments` set that too.
    """
    from bispectral.harness._hydra import launch, quoted

    *coarse, (inputs, outputs) = zip(map(quoted, paths[::2]), map(quoted, paths[1::2]), strict=True)
    overrides = [f"source.inputs={inputs}", f"source.outputs={outputs}"]
    if coarse:
        if any(word.lstrip("+").startswith("coarse=") for word in arguments):
            raise InputError("Give the coarse levels either as files or in coarse, and not both.")
        entries = ",".join(f"{{source:{{inputs:{inputs},outputs:{outputs}}}}}" for inputs, outputs in coarse)
        overrides.append(f"coarse=[{entries}]")
    launch("run", "fit", [*overrides, *arguments])


def calibrate(paths: list[str], arguments: list[str]) -> None:
    """Run a calibration. `paths` is [surrogate, observations, surrogate, observations, ...], or empty.

    The pairs after the first become the config's list `also`; raise `InputError` if `arguments` set that too.
    """
    from bispectral.harness._hydra import launch, quoted

    pairs = list(zip(map(quoted, paths[::2]), map(quoted, paths[1::2]), strict=True))
    overrides = []
    if pairs:
        model, observations = pairs[0]
        overrides += [f"model={model}", f"observations={observations}"]
    if len(pairs) > 1:
        if any(word.lstrip("+").startswith("also=") for word in arguments):
            raise InputError("Give further quantities either as files or in also, and not both.")
        entries = ",".join(f"{{model:{model},observations:{observations}}}" for model, observations in pairs[1:])
        overrides.append(f"also=[{entries}]")
    launch("calibrate", "calibrate", [*overrides, *arguments])


def rerun(run_id: str, folder: str, arguments: list[str]) -> None:
    """Run a job again from the config that it logged to the MLflow store in `folder`, which may be a URI.

    Raise `InputError` for an override of a whole config group, such as surrogate=auto: the logged config has no groups.
    """
    from omegaconf import OmegaConf

    from bispectral.harness._hydra import CONF, launch
    from bispectral.harness._tracking import RERUN_VARIABLE
    from bispectral.harness.config import escape_interpolations

    for word in arguments:
        is_config_group = (CONF / word.lstrip("+").partition("=")[0]).is_dir()
        if is_config_group and not word.startswith("-"):
            raise InputError(f"rerun changes single keys, such as screening.tolerance=0.01; for {word}, use `run`.")
    name, config = _logged_name_and_config(run_id, folder)
    config.tracking.update(escape_interpolations({"dir": folder, "uri": None, "run_name": f"{name} again"}))
    _link_field_to_solver(config)
    config.defaults = ["_hydra", "_self_"]  # Hydra's own settings from conf/_hydra.yaml, and then the logged values
    with tempfile.TemporaryDirectory() as scratch:
        OmegaConf.save(config, Path(scratch, "logged.yaml"))
        os.environ[RERUN_VARIABLE] = run_id
        launch(_command_of(config), "logged", ["--config-dir", scratch, *arguments])


def _logged_name_and_config(run_id: str, folder: str) -> tuple[str, Any]:
    """Return the name and the config.yaml of a run in the store; raise `InputError` if they cannot be read."""
    from omegaconf import OmegaConf

    from bispectral.harness._store import Store

    store = Store.at(folder)
    store.require()
    with tempfile.TemporaryDirectory() as scratch, store.opened() as client:
        try:
            name = client.get_run(run_id).info.run_name
            return name, OmegaConf.load(client.download_artifacts(run_id, "config.yaml", scratch))
        except Exception as error:
            raise InputError(
                f"Cannot read the config of run {run_id} ({' '.join(str(error).split())[:120]}); "
                "give the id of a study, a calibration or a simulation, and its store with --store."
            ) from None


def _link_field_to_solver(config: Any) -> None:
    """Restore the links that a logged config has resolved, so that the field follows an override of the solver.

    The links are interpolations, such as field.length: ${solver.length}. A key of the field counts as linked if it has
    the solver's value.
    """
    if "field" not in config:
        return
    for key, solver_key in _LINKS_TO_SOLVER.items():
        if key in config.field and config.field[key] == config.solver.get(solver_key, ...):  # ... equals no value
            config.field[key] = f"${{solver.{solver_key}}}"


def _command_of(config: Any) -> str:
    """Return the command that a logged config is for, by the keys that it has."""
    if "source" in config:
        return "run"
    if "observations" in config:
        return "calibrate"
    return "simulate"
