"""Logging a job to MLflow. Its files are on disk first, so a store that fails can lose nothing."""

from __future__ import annotations

import contextlib
import importlib.metadata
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
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bispectral._support.errors import BispectralError, InputError, StorageError
from bispectral.harness._job import Job, log, without_secrets
from bispectral.harness._store import Store, this_process
from bispectral.harness.config import TrackingSettings
from bispectral.harness.pyfunc import input_schema, signature

if TYPE_CHECKING:
    from bispectral.ensemble import Ensemble
    from bispectral.surrogate import BispectralSurrogate

DATA_TAG = "data_digest"
RERUN_VARIABLE = "BISPECTRAL_RERUN_OF"
_MODEL_PACKAGES = ("numpy", "scipy", "scikit-learn")


class Tracked:
    """A run that has started."""

    def __init__(
        self, store: Store, settings: TrackingSettings, job: Job, name: str, parameters: Mapping[str, str]
    ) -> None:
        self._store, self._folder = store, job.folder
        with self._guard("Start the server or mend the address, or use tracking=none"), store.opened() as self._client:
            experiment = self._experiment(settings.experiment)
            tags = {"mlflow.source.name": "bispectral", "mlflow.source.type": "LOCAL", "folder": str(job.folder.path)}
            tags |= this_process()
            tags |= {"mlflow.source.git.commit": job.folder.commit} if job.folder.commit else {}
            tags |= {"mlflow.parentRunId": self._sweep(experiment, job.sweep)} if job.sweep else {}
            tags |= {"rerun_of": os.environ[RERUN_VARIABLE]} if RERUN_VARIABLE in os.environ else {}
            self._id = self._client.create_run(
                experiment, tags=tags, run_name=self._unused(experiment, name)
            ).info.run_id
            self.link = store.link(experiment, self._id)
            from mlflow.entities import Param

            keys = {re.sub(r"[^\w.\- ]", "_", key)[:250]: value for key, value in parameters.items()}
            self._client.log_batch(self._id, params=[Param(key, value[:6000]) for key, value in keys.items()])
            self._upload()

    @contextlib.contextmanager
    def _guard(self, remedy: str) -> Iterator[None]:
        try:
            yield
        except BispectralError:
            raise
        except Exception as error:
            reason = without_secrets(" ".join(str(error).split()))[-200:]
            raise StorageError(
                f"Cannot log to MLflow at {without_secrets(self._store.uri)} ({reason}). {remedy}."
            ) from error

    def _late_guard(self) -> contextlib.AbstractContextManager[None]:
        return self._guard(f"The results are safe in {self._folder.path}")

    def _experiment(self, name: str) -> str:
        found = self._client.get_experiment_by_name(name)
        if found is None:
            return self._client.create_experiment(name, self._store.artifact_location())
        if found.lifecycle_stage != "active":
            raise InputError(
                f"The MLflow experiment {name} was deleted, and its name is still taken; set tracking.experiment."
            )
        return found.experiment_id

    def _sweep(self, experiment: str, sweep: str) -> str:
        """The run that groups the jobs of a sweep. It holds no results, so it is finished from the start."""
        key, _, description = sweep.partition(" ")
        if found := self._client.search_runs([experiment], f"tags.sweep = '{key}'", max_results=1):
            return found[0].info.run_id
        name = self._unused(experiment, f"sweep {description}"[:200])
        parent = self._client.create_run(experiment, tags={"sweep": key}, run_name=name).info.run_id
        self._client.set_terminated(parent)
        return parent

    def _unused(self, experiment: str, name: str) -> str:
        """The name, numbered if an earlier run has it."""
        stem = re.split(r"['\"%\\]", name)[0]
        taken = {
            run.info.run_name for run in self._client.search_runs([experiment], f"attributes.run_name LIKE '{stem}%'")
        }
        return next(new for k in range(1, len(taken) + 2) if (new := name if k == 1 else f"{name} #{k}") not in taken)

    def _upload(self) -> None:
        while self._folder.files:
            name = self._folder.files.pop()
            if (self._folder.path / name).exists():
                self._client.log_artifact(self._id, str(self._folder.path / name), name.rpartition("/")[0] or None)

    def log(
        self, metrics: Mapping[str, float], series: Mapping[str, list[float]], tags: Mapping[str, str], note: str
    ) -> None:
        """Log the results, and the job's files."""
        from mlflow.entities import Metric, RunTag

        now = int(1000 * time.time())
        values = [(key, value, 0) for key, value in metrics.items()]
        values += [(key, value, step) for key, line in series.items() for step, value in enumerate(line, 1)]
        as_text = re.sub(r"([\\`*\[\]<>!])", r"\\\1", note)  # the UI reads a description as Markdown
        with self._late_guard():
            self._client.log_batch(
                self._id,
                metrics=[Metric(key, float(value), now, step) for key, value, step in values if math.isfinite(value)],
                tags=[RunTag(key, value) for key, value in {**tags, "mlflow.note.content": as_text}.items()],
            )
            self._upload()

    def log_dataset(self, name: str, digest: str, ensemble: Ensemble, source: Mapping[str, Any]) -> None:
        """Record the ensemble as the run's dataset: where it is from, its columns and its size, but not its values."""
        from mlflow.entities import Dataset, DatasetInput, InputTag

        local = isinstance(source.get("outputs"), str)
        origin = {"uri": os.path.abspath(source["outputs"])} if local else {"tags": {"source": str(source["_target_"])}}
        schema = {"mlflow_colspec": input_schema(ensemble.input_names, ensemble.levels).to_dict()}
        profile = {"num_rows": len(ensemble), "num_points": len(ensemble.grid), "num_failed": len(ensemble.failures)}
        texts = map(json.dumps, (origin, schema if len(ensemble.input_names) <= 1000 else {}, profile))
        dataset = Dataset(name[:500], digest, "local" if local else "code", *texts)
        with self._late_guard():
            self._client.log_inputs(self._id, [DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])])

    def log_model(self, surrogate: Path, model: BispectralSurrogate) -> None:
        """Log the surrogate, which that file holds, as an MLflow model at runs:/<id>/model."""
        import mlflow.pyfunc

        with self._late_guard(), tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*An input example was not provided")  # it would copy a user's run
            mlflow.pyfunc.save_model(
                f"{scratch}/model",
                loader_module="bispectral.harness.pyfunc",
                data_path=str(surrogate),
                signature=signature(model),
                # Not this package: MLflow would fetch whatever a public index holds under its name.
                pip_requirements=[f"{name}=={importlib.metadata.version(name)}" for name in _MODEL_PACKAGES],
            )
            self._client.log_artifacts(self._id, f"{scratch}/model", "model")

    def original_tags(self) -> Mapping[str, str]:
        """The tags of the run that this one repeats, if any."""
        with contextlib.suppress(Exception):  # the original may be in another store
            return self._client.get_run(os.environ[RERUN_VARIABLE]).data.tags
        return {}

    def finish(self) -> None:
        """Mark the run as finished."""
        with self._late_guard():
            self._client.set_terminated(self._id)

    def abandon(self, error: BaseException) -> None:
        """Mark the run as killed or failed, as far as the store still answers."""
        with contextlib.suppress(Exception):
            failed = isinstance(error, Exception)
            self._client.set_terminated(self._id, "FAILED" if failed else "KILLED")
            if failed:
                self._client.set_tag(self._id, "error", without_secrets(f"{type(error).__name__}: {error}")[:5000])
                self._client.log_text(
                    self._id, without_secrets("".join(traceback.format_exception(error))), "error.txt"
                )
                self._upload()


@contextlib.contextmanager
def track(settings: TrackingSettings, job: Job, name: str, parameters: Mapping[str, str]) -> Iterator[Tracked | None]:
    """Run the block inside an MLflow run, or with None if tracking is off."""
    if not settings.enabled:
        yield None
        return
    store = Store.at(settings.dir, settings.uri)
    tracked = Tracked(store, settings, job, name, parameters)
    try:
        yield tracked
    except BaseException as error:
        tracked.abandon(error)
        raise
    tracked.finish()
    place = without_secrets(settings.uri or settings.dir)
    command = "bispectral ui" + (f" --store {shlex.quote(place)}" if place != TrackingSettings.dir else "")
    log.info("MLflow run%s: %s", "" if store.is_server else f" (start `{command}` to see it)", tracked.link)
