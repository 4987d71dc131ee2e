"""Opening the MLflow store: the local one, wherever its folder has moved, or a server."""

import contextlib
import logging
import os
import shlex
import socket
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import psutil

from bispectral._support.atomic import cannot_write, write_text
from bispectral._support.errors import InputError, StorageError
from bispectral._support.processes import is_alive
from bispectral.harness._job import without_secrets

UI_PORT = 5000


def quiet_mlflow() -> None:
    """Unless the user has said otherwise: no telemetry, no downloads, and no minutes of retries. Call before import."""
    for name, value in {
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "MLFLOW_MODEL_CATALOG_URI": "",
        "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
        "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
        "MLFLOW_LOGGING_LEVEL": "WARNING",
        "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
        "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    }.items():
        os.environ.setdefault(name, value)
    logging.getLogger("urllib3").setLevel(logging.ERROR)  # its note on each retry


def _sqlite_uri(path: Path) -> str:
    """SQLAlchemy decodes a path from version 2.1 on, and takes it as it is before."""
    plain = f"sqlite:///{path.as_posix()}"
    if not {"%", "?"} & set(plain):
        return plain
    from sqlalchemy import make_url

    for uri in (plain, plain.replace("%", "%25").replace("?", "%3F")):
        if make_url(uri).database == path.as_posix():
            return uri
    raise InputError(f"This SQLAlchemy cannot open a store in {path.parent}; set tracking.dir to a path with no '?'.")


def this_process() -> dict[str, str]:
    """The tags by which a later command can tell whether a run's process still lives."""
    host = socket.gethostname()
    with contextlib.suppress(OSError):  # containers may share a name, and do not share their processes
        host += f" {os.stat('/proc/self/ns/pid').st_ino}"
    return {"host": host, "process": f"{os.getpid()} {psutil.Process().create_time():.0f}"}


def _is_gone(process: str) -> bool:
    pid, _, started = process.partition(" ")
    try:
        found = psutil.Process(int(pid))
        return not is_alive(found) or abs(found.create_time() - float(started)) > 60  # the number was used again
    except (psutil.AccessDenied, ValueError):
        return False
    except psutil.NoSuchProcess:
        return True


def _mark_killed_runs(client: Any) -> None:
    with contextlib.suppress(Exception):  # the store may be read-only, and this is not what the command is for
        experiments, host = [one.experiment_id for one in client.search_experiments()], this_process()["host"]
        for run in client.search_runs(experiments, "attributes.status = 'RUNNING'"):
            if run.data.tags.get("host") == host and _is_gone(run.data.tags.get("process", "")):
                client.set_terminated(run.info.run_id, "KILLED")


@dataclass(frozen=True)
class Store:
    """A tracking URI. A `local` store keeps its database and artifacts in `folder`; any other only its lock."""

    uri: str
    folder: Path
    local: bool

    @classmethod
    def at(cls, folder: str, uri: str | None = None) -> "Store":
        """The store at `uri`, or at MLFLOW_TRACKING_URI, or else in `folder`, which may itself be a URI."""
        if "://" in folder:
            folder, uri = "mlruns", uri or folder
        path, uri = Path(folder).resolve(), uri or os.environ.get("MLFLOW_TRACKING_URI")
        if uri and uri.startswith("sqlite:///"):
            return cls(uri, Path(uri.removeprefix("sqlite:///").partition("?")[0]).resolve().parent, False)
        return cls(uri or _sqlite_uri(path / "mlflow.db"), path, not uri)

    def link(self, experiment: str, run: str = "", port: int = UI_PORT) -> str:
        """The address of an experiment's runs, or of one, in the view for classic experiments."""
        base = (
            without_secrets(self.uri).replace("***@", "").rstrip("/") if self.is_server else f"http://127.0.0.1:{port}"
        )
        return f"{base}/#/experiments/{experiment}/runs{'/' * bool(run)}{run}?workflowType=machine_learning"

    @property
    def is_server(self) -> bool:
        """Whether the store has a web interface of its own."""
        return self.uri.startswith("http")

    @contextlib.contextmanager
    def opened(self) -> Iterator[Any]:
        """A client, under the lock without which processes that find the store empty would each create it."""
        quiet_mlflow()
        lock = filelock.FileLock(self.folder / ".lock")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except OSError as error:
            raise cannot_write(self.folder, error) from error
        try:
            if self.local:
                self._create()
                self._follow_move()
            client = self._client()
            yield client
            _mark_killed_runs(client)
        finally:
            lock.release()

    def _client(self) -> Any:
        from mlflow import MlflowClient
        from mlflow.exceptions import MlflowException

        try:
            return MlflowClient(self.uri)
        except MlflowException as error:
            if "out-of-date database schema" not in str(error):
                raise
            raise StorageError(
                "Another version of MLflow made this store. If that was a newer one, upgrade MLflow; if an older one, "
                f"copy the store and run: mlflow db upgrade {shlex.quote(without_secrets(self.uri))}"
            ) from None

    def require(self) -> None:
        """Refuse a local store that does not exist, where a reader would otherwise make an empty one."""
        if self.local and not (self.folder / "mlflow.db").is_file():
            raise InputError(f"There is no MLflow store in {self.folder}; run a study first, or name one with --store.")

    def artifact_location(self) -> str | None:
        """Where a new experiment's files go; a server decides that itself."""
        return (self.folder / "artifacts").as_uri() if self.uri.startswith("sqlite") else None

    def _create(self) -> None:
        """Make a missing database under another name first: one whose making was cut short cannot be opened."""
        database, partial = self.folder / "mlflow.db", self.folder / ".new.db"
        if database.exists():
            return
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
        from sqlalchemy import Pool, event

        partial.unlink(missing_ok=True)
        uri = self.uri.removesuffix("mlflow.db") + partial.name

        def hurry(connection: Any, _: Any) -> None:
            connection.execute("PRAGMA synchronous=OFF")  # one flush at the end, for one after each of its migrations

        event.listen(Pool, "connect", hurry)
        try:
            SqlAlchemyStore(uri, self.artifact_location()).engine.dispose()
        finally:
            event.remove(Pool, "connect", hurry)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(database)

    def _follow_move(self) -> None:
        """MLflow stores artifact paths absolute, so after a move or a copy they are pointed at this folder."""
        marker, here = self.folder / ".location", (self.folder / "artifacts").as_uri()
        if marker.exists() and marker.read_text(encoding="utf-8") == here:
            return
        columns = (
            ("experiments", "artifact_location"),
            ("runs", "artifact_uri"),
            ("logged_models", "artifact_location"),
        )
        try:
            with contextlib.closing(sqlite3.connect(self.folder / "mlflow.db", timeout=60)) as database, database:
                # The default experiment is made with the store, directly under its artifact root.
                (default,) = database.execute(
                    "SELECT artifact_location FROM experiments WHERE experiment_id = 0"
                ).fetchone()
                old = default.rpartition("/")[0]
                for table, column in columns if old.endswith("/artifacts") else ():
                    database.execute(
                        f"UPDATE {table} SET {column} = :here || substr({column}, :length + 1) "
                        f"WHERE substr({column} || '/', 1, :length + 1) = :old || '/'",
                        {"here": here, "old": old, "length": len(old)},
                    )
        except sqlite3.Error as error:
            raise StorageError(
                f"Cannot use {self.folder / 'mlflow.db'} ({error}); restore it, or set tracking.dir."
            ) from error
        write_text(marker, here)
