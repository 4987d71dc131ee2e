"""Logging a job to MLflow. The job's files are on disk first, so a store that fails can lose nothing.

A *job* is one execution of a command, a *run* is MLflow's record of it, and a *sweep* is several jobs from one command.
"""

from __future__ import annotations

import contextlib
import importlib.metadata
import itertools
import json
import math
import os
import re
import shlex
import tempfile
import time
import traceback
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bispectral._support.errors import BispectralError, InputError, StorageError
from bispectral._support.side_process import begin_aside, call_aside, prepare_aside, start_side_process
from bispectral.harness._job import MOST_NAME_LENGTH, Job, log, without_secrets
from bispectral.harness._store import Store, process_tags, quiet_mlflow
from bispectral.harness.config import TrackingSettings
from bispectral.harness.pyfunc import Inputs

if TYPE_CHECKING:
    from bispectral.ensemble import Ensemble
    from bispectral.surrogate import BispectralSurrogate

DATA_TAG = "data_digest"  # a digest of the job's data, by which a rerun can tell that they have changed
RERUN_VARIABLE = "BISPECTRAL_RERUN_OF"  # the id of the run that `bispectral rerun` repeats
_MODEL_PACKAGES = ("numpy", "scipy", "scikit-learn")
# Texts are cut to these lengths, which stay within MLflow's limits.
_MOST_KEY_LENGTH = 250
_MOST_PARAMETER_LENGTH = 6000
_MOST_TAG_LENGTH = 5000
_MOST_DATASET_NAME_LENGTH = 500
# A dataset with more inputs is logged without its columns, since MLflow limits the size of a schema too.
_MOST_SCHEMA_COLUMNS = 1000


class TrackedRun:
    """A job's MLflow run. Making one starts the run, and logs its parameters and the files written so far.

    MLflow takes seconds to load. So its work is done by a `_RunLog` in any side process, and this process never has to.
    """

    def __init__(
        self, store: Store, settings: TrackingSettings, job: Job, name: str, parameters: Mapping[str, str]
    ) -> None:
        self._folder = job.folder
        is_new = store.is_new()
        start = _RunLog(store, job.folder.path.absolute()).started
        job = replace(job, folder=replace(job.folder, files=self._new_files()))
        self._started = begin_aside(start, settings.experiment, job, name, dict(parameters), process_tags())
        prepare_aside("mlflow.pyfunc")
        # A store that refuses the run must stop the job before any solve. A new one cannot, and is slow to make.
        if not is_new:
            self._started()

    @property
    def _log(self) -> _RunLog:
        """The run's log, once the run has started."""
        return self._started()[0]

    @property
    def link(self) -> str:
        """The run's web address."""
        return self._started()[1]

    def _new_files(self) -> list[str]:
        """Return the names of the files that the job has written since this was last asked."""
        names, self._folder.files = self._folder.files, []
        return names

    def log(
        self, metrics: Mapping[str, float], series: Mapping[str, list[float]], tags: Mapping[str, str], note: str
    ) -> None:
        """Log the finite metrics, each of the `series` by step, the tags, `note` as the description, and new files."""
        call_aside(self._log.log, dict(metrics), dict(series), dict(tags), note, self._new_files())

    def log_dataset(self, name: str, digest: str, ensemble: Ensemble, source: Mapping[str, Any]) -> None:
        """Record the ensemble as the run's dataset: where it is from, its columns and its size, but not its values.

        `source` is the config's section `source`, which names the files or the simulator.
        """
        origin: dict[str, Any]
        if isinstance(source.get("outputs"), str):
            kind = "local"
            origin = {"uri": os.path.abspath(source["outputs"])}
        else:
            kind = "code"
            origin = {"tags": {"source": str(source["_target_"])}}
        profile = {"num_rows": len(ensemble), "num_points": len(ensemble.grid), "num_failed": len(ensemble.failures)}
        inputs = Inputs(tuple(ensemble.input_names), tuple(ensemble.levels))
        call_aside(self._log.log_dataset, name, digest, kind, origin, inputs, profile)

    def log_model(self, path: Path, model: BispectralSurrogate) -> None:
        """Log the surrogate `model`, which is saved at `path`, as an MLflow model at runs:/<id>/model."""
        from bispectral.surrogate import domain_of

        inputs = Inputs(tuple(model.input_names_), tuple(domain_of(model).levels))
        call_aside(self._log.log_model, path.absolute(), inputs, len(model.full_grid_))

    def data_changed(self, digest: str) -> bool:
        """True if this run repeats another, and that one logged a different digest of its data."""
        original = os.environ.get(RERUN_VARIABLE)
        return bool(original and call_aside(self._log.tag_of, original, DATA_TAG) not in (None, digest))

    def finish(self) -> None:
        """Mark the run as finished."""
        call_aside(self._log.finish)

    def abandon(self, error: BaseException) -> None:
        """Mark the run as failed, with its error, or as killed after an interrupt, if the store still answers."""
        with contextlib.suppress(Exception):
            if isinstance(error, Exception):
                details = "".join(traceback.format_exception(error))
                call_aside(self._log.fail, f"{type(error).__name__}: {error}", details, self._new_files())
            else:
                call_aside(self._log.finish, "KILLED")


@dataclass(frozen=True)
class _RunLog:
    """The calls to MLflow for the run of this id, whose files are in the `folder`. Its fields are plain, to be sent."""

    _store: Store
    _folder: Path
    _id: str = ""

    @property
    def _client(self) -> Any:
        """An `MlflowClient`. MLflow keeps the connection from one to the next."""
        return self._store.client()

    def started(
        self, experiment_name: str, job: Job, name: str, parameters: Mapping[str, str], process: dict[str, str]
    ) -> tuple[_RunLog, str]:
        """Start a run, and return its log and its link. `process` has the tags of the job's process."""
        remedy = "Start the server or mend the address, or use tracking=none"
        with self._as_storage_error(remedy), self._store.opened() as client:
            from mlflow.entities import Param

            experiment = self._experiment_id(experiment_name)
            tags = self._tags(experiment, job) | process
            run = client.create_run(experiment, tags=tags, run_name=self._unique_name(experiment, name))
            started = replace(self, _id=run.info.run_id)
            valid = {  # MLflow allows only some characters in a key
                re.sub(r"[^\w.\- ]", "_", key)[:_MOST_KEY_LENGTH]: value[:_MOST_PARAMETER_LENGTH]
                for key, value in parameters.items()
            }
            client.log_batch(started._id, params=[Param(key, value) for key, value in valid.items()])
            started._upload(job.folder.files)
            return started, self._store.link(experiment, started._id)

    def _tags(self, experiment: str, job: Job) -> dict[str, str]:
        """Return a new run's tags: its folder, and any git commit, sweep's parent run and repeated run."""
        tags = {"mlflow.source.name": "bispectral", "mlflow.source.type": "LOCAL", "folder": str(job.folder.path)}
        if job.folder.commit:
            tags["mlflow.source.git.commit"] = job.folder.commit
        if job.sweep:
            tags["mlflow.parentRunId"] = self._parent_run_id(experiment, job.sweep)
        if RERUN_VARIABLE in os.environ:
            tags["rerun_of"] = os.environ[RERUN_VARIABLE]
        return tags

    @contextlib.contextmanager
    def _as_storage_error(self, remedy: str) -> Iterator[None]:
        """Turn any error of the block that is not ours into a `StorageError` that ends with `remedy`."""
        try:
            yield
        except BispectralError:
            raise
        except Exception as error:
            reason = without_secrets(" ".join(str(error).split()))[-200:]  # the cause usually stands at the end
            raise StorageError(
                f"Cannot log to MLflow at {without_secrets(self._store.uri)} ({reason}). {remedy}."
            ) from error

    def _logging_results(self) -> contextlib.AbstractContextManager[None]:
        """Return a context in which a failure to log says that the results are on disk all the same."""
        return self._as_storage_error(f"The results are safe in {self._folder}")

    def _experiment_id(self, name: str) -> str:
        """Return the id of the MLflow experiment of this name. Create a missing one, and refuse a deleted one."""
        experiment = self._client.get_experiment_by_name(name)
        if experiment is None:
            return self._client.create_experiment(name, self._store.artifact_location())
        if experiment.lifecycle_stage != "active":
            raise InputError(
                f"The MLflow experiment {name} was deleted, and its name is still taken; set tracking.experiment."
            )
        return experiment.experiment_id

    def _parent_run_id(self, experiment: str, sweep: str) -> str:
        """Return the id of the run that groups the jobs of a sweep, which the first of them creates.

        That run holds no results, so it is finished from the start.
        """
        sweep_id, _, swept_keys = sweep.partition(" ")
        if existing := self._client.search_runs([experiment], f"tags.sweep = '{sweep_id}'", max_results=1):
            return existing[0].info.run_id
        name = self._unique_name(experiment, f"sweep {swept_keys}"[:MOST_NAME_LENGTH])
        parent = self._client.create_run(experiment, tags={"sweep": sweep_id}, run_name=name).info.run_id
        self._client.set_terminated(parent)
        return parent

    def _unique_name(self, experiment: str, name: str) -> str:
        """Return `name`, with "#2", "#3" and so on after it if a run of the experiment has it already."""
        stem = re.split(r"['\"%\\]", name)[0]  # the part that is safe in a search
        similar = self._client.search_runs([experiment], f"attributes.run_name LIKE '{stem}%'")
        taken = {run.info.run_name for run in similar}
        candidates = itertools.chain([name], (f"{name} #{number}" for number in itertools.count(2)))
        return next(candidate for candidate in candidates if candidate not in taken)

    def _upload(self, names: list[str]) -> None:
        """Log these files of the folder as artifacts."""
        for name in names:
            if (self._folder / name).exists():
                self._client.log_artifact(self._id, str(self._folder / name), name.rpartition("/")[0] or None)

    def log(
        self,
        metrics: dict[str, float],
        series: dict[str, list[float]],
        tags: dict[str, str],
        note: str,
        files: list[str],
    ) -> None:
        """Do what `TrackedRun.log` says."""
        from mlflow.entities import Metric, RunTag

        now = int(1000 * time.time())  # in milliseconds
        values = [(key, value, 0) for key, value in metrics.items()]  # a single metric is logged at step 0
        values += [(key, value, step) for key, line in series.items() for step, value in enumerate(line, 1)]
        as_text = re.sub(r"([\\`*\[\]<>!])", r"\\\1", note)  # the UI reads a description as Markdown
        with self._logging_results():
            self._client.log_batch(
                self._id,
                metrics=[Metric(key, float(value), now, step) for key, value, step in values if math.isfinite(value)],
                tags=[RunTag(key, value) for key, value in {**tags, "mlflow.note.content": as_text}.items()],
            )
            self._upload(files)

    def log_dataset(
        self, name: str, digest: str, kind: str, origin: dict[str, Any], inputs: Inputs, profile: dict[str, int]
    ) -> None:
        """Record a dataset of this `kind` of `origin`, with its columns and the sizes in its `profile`."""
        from mlflow.entities import Dataset, DatasetInput, InputTag

        schema = {"mlflow_colspec": inputs.schema().to_dict()} if len(inputs.names) <= _MOST_SCHEMA_COLUMNS else {}
        dataset = Dataset(name[:_MOST_DATASET_NAME_LENGTH], digest, kind, *map(json.dumps, (origin, schema, profile)))
        with self._logging_results():
            self._client.log_inputs(self._id, [DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])])

    def log_model(self, path: Path, inputs: Inputs, n_points: int) -> None:
        """Log the surrogate file at `path` as an MLflow model, which gives curves of so many points."""
        import mlflow.pyfunc

        with self._logging_results(), tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*An input example was not provided")  # it would copy a user's run
            mlflow.pyfunc.save_model(
                f"{scratch}/model",
                loader_module="bispectral.harness.pyfunc",
                data_path=str(path),
                signature=inputs.signature(n_points),
                # Not this package: MLflow would fetch whatever a public index holds under its name.
                pip_requirements=[f"{name}=={importlib.metadata.version(name)}" for name in _MODEL_PACKAGES],
            )
            self._client.log_artifacts(self._id, f"{scratch}/model", "model")

    def tag_of(self, run_id: str, key: str) -> str | None:
        """Return a tag of another run; None if it has none, or is not in this store."""
        with contextlib.suppress(Exception):
            return self._client.get_run(run_id).data.tags.get(key)
        return None

    def finish(self, status: str = "FINISHED") -> None:
        """End the run with this status."""
        with self._logging_results():
            self._client.set_terminated(self._id, status)

    def fail(self, error: str, details: str, files: list[str]) -> None:
        """End the run as failed, with its `error` as a tag, the `details` as a file, and these other `files`."""
        self.finish("FAILED")
        self._client.set_tag(self._id, "error", without_secrets(error)[:_MOST_TAG_LENGTH])
        self._client.log_text(self._id, without_secrets(details), "error.txt")
        self._upload(files)


def prepare_side_process(job: Job) -> None:
    """Start the side process and, unless the job is not tracked, let it load MLflow while this process goes on."""
    quiet_mlflow()
    start_side_process()
    tracking = job.config.get("tracking")
    if isinstance(tracking, dict) and tracking.get("enabled", True):
        prepare_aside("mlflow.store.tracking.sqlalchemy_store")


@contextlib.contextmanager
def track(
    settings: TrackingSettings, job: Job, name: str, parameters: Mapping[str, str]
) -> Iterator[TrackedRun | None]:
    """Yield a new MLflow run, or None if tracking is off. After the block, end the run and log the link to it."""
    if not settings.enabled:
        yield None
        return
    store = Store.at(settings.dir, settings.uri)
    tracked = TrackedRun(store, settings, job, name, parameters)
    try:
        yield tracked
    except BaseException as error:
        tracked.abandon(error)
        raise
    tracked.finish()
    if store.is_server:
        log.info("MLflow run: %s", tracked.link)
        return
    command = "bispectral ui"
    place = without_secrets(settings.uri or settings.dir)
    if place != TrackingSettings.dir:
        command += f" --store {shlex.quote(place)}"
    log.info("MLflow run (start `%s` to see it): %s", command, tracked.link)
