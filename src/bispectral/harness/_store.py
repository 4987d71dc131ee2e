"""Opening the MLflow store: the local one, wherever its folder has moved, or a server.

A *run* here is MLflow's record of one job, and its *artifacts* are the files logged with it.
"""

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

UI_PORT = 5000  # MLflow's own default
# A process whose start differs from the recorded one by more seconds than this has only inherited the process id. Start
# times shift a little when the system's clock is set.
_START_TOLERANCE = 60


def quiet_mlflow() -> None:
    """Turn off MLflow's telemetry, downloads, chatter and minutes of retries, where the user has not set them.

    Call this before MLflow is imported.
    """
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
    # MLflow warns if the environment has no pip, which a logged model does not need.
    logging.getLogger("mlflow.utils.environment").addFilter(lambda record: "pip version" not in record.getMessage())


def _sqlite_uri(path: Path) -> str:
    """Return the URI under which the installed SQLAlchemy opens the database at `path`.

    From version 2.1 on it decodes percent signs in a path, and before that it takes the path as it is.
    """
    plain = f"sqlite:///{path.as_posix()}"
    if not {"%", "?"} & set(plain):
        return plain
    from sqlalchemy import make_url

    for uri in (plain, plain.replace("%", "%25").replace("?", "%3F")):
        if make_url(uri).database == path.as_posix():
            return uri
    raise InputError(f"This SQLAlchemy cannot open a store in {path.parent}; set tracking.dir to a path with no '?'.")


def process_tags() -> dict[str, str]:
    """Return the tags by which a later command can tell whether a run's process still lives."""
    host = socket.gethostname()
    with contextlib.suppress(OSError):  # containers may share a name, and do not share their processes
        host += f" {os.stat('/proc/self/ns/pid').st_ino}"
    return {"host": host, "process": f"{os.getpid()} {psutil.Process().create_time():.0f}"}


def _is_gone(process_tag: str) -> bool:
    """True if the process that a run's tag "PID START" names is known to have ended."""
    pid, _, started = process_tag.partition(" ")
    try:
        process = psutil.Process(int(pid))
        return not is_alive(process) or abs(process.create_time() - float(started)) > _START_TOLERANCE
    except (psutil.AccessDenied, ValueError):
        return False
    except psutil.NoSuchProcess:
        return True


def _mark_killed_runs(client: Any) -> None:
    """Mark as killed the runs that count as running, though their process on this host has ended."""
    with contextlib.suppress(Exception):  # the store may be read-only, and this is not what the command is for
        experiments = [experiment.experiment_id for experiment in client.search_experiments()]
        host = process_tags()["host"]
        for run in client.search_runs(experiments, "attributes.status = 'RUNNING'"):
            if run.data.tags.get("host") == host and _is_gone(run.data.tags.get("process", "")):
                client.set_terminated(run.info.run_id, "KILLED")


@dataclass(frozen=True)
class Store:
    """Where MLflow keeps its runs.

    Attributes
    ----------
    uri
        The tracking URI.
    folder
        The place of the store's lock, of its artifacts if it is an SQLite file, and of its database if it is `local`.
    local
        True if no URI was given, so that this package creates the database and follows its moves.
    """

    uri: str
    folder: Path
    local: bool

    @classmethod
    def at(cls, folder: str, uri: str | None = None) -> "Store":
        """Return the store at `uri`, or at MLFLOW_TRACKING_URI, or else in `folder`, which may itself be a URI."""
        if "://" in folder:
            uri = uri or folder
            folder = "mlruns"  # the default folder, for the lock
        path = Path(folder).resolve()
        uri = uri or os.environ.get("MLFLOW_TRACKING_URI")
        if not uri:
            return cls(_sqlite_uri(path / "mlflow.db"), path, local=True)
        if uri.startswith("sqlite:///"):
            database = Path(uri.removeprefix("sqlite:///").partition("?")[0])
            return cls(uri, database.resolve().parent, local=False)
        return cls(uri, path, local=False)

    def link(self, experiment: str, run: str = "", port: int = UI_PORT) -> str:
        """Return the web address of an experiment's runs, or of one `run`, in MLflow's view for machine learning.

        `experiment` and `run` are ids. Unless the store is a server, the address is that of `bispectral ui` on `port`.
        """
        base = f"http://127.0.0.1:{port}"
        if self.is_server:
            base = without_secrets(self.uri).replace("***@", "").rstrip("/")
        page = f"runs/{run}" if run else "runs"
        return f"{base}/#/experiments/{experiment}/{page}?workflowType=machine_learning"

    @property
    def is_server(self) -> bool:
        """True if the store is a server, which has a web interface of its own."""
        return self.uri.startswith("http")

    @contextlib.contextmanager
    def opened(self) -> Iterator[Any]:
        """Yield an `MlflowClient` under the store's lock, and afterwards mark the runs whose process has died.

        A local store is first created, or pointed at its folder if that has moved. Without the lock, processes that
        find the store empty would each create it.
        """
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
            client = self.client()
            yield client
            _mark_killed_runs(client)
        finally:
            lock.release()

    def client(self) -> Any:
        """Return an `MlflowClient`; raise `StorageError` if the database has another version's schema."""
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

    def is_new(self) -> bool:
        """True if this is a local store that is still to be made, in a folder that can be written."""
        if not self.local or (self.folder / "mlflow.db").exists():
            return False
        with contextlib.suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder.is_dir() and os.access(self.folder, os.W_OK)

    def require(self) -> None:
        """Raise `InputError` for a local store that does not exist, which a reader would otherwise create empty."""
        if self.local and not (self.folder / "mlflow.db").is_file():
            raise InputError(f"There is no MLflow store in {self.folder}; run a study first, or name one with --store.")

    def artifact_location(self) -> str | None:
        """Return the URI for a new experiment's files, or None for a store other than SQLite, which decides itself."""
        return (self.folder / "artifacts").as_uri() if self.uri.startswith("sqlite") else None

    def _create(self) -> None:
        """Create the database if it is missing. It is made under another name, as a half-made one cannot be opened."""
        database = self.folder / "mlflow.db"
        partial = self.folder / ".new.db"
        if database.exists():
            return
        from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore
        from sqlalchemy import Pool, event

        partial.unlink(missing_ok=True)
        uri = self.uri.removesuffix("mlflow.db") + partial.name

        def skip_flushes(connection: Any, _: Any) -> None:
            """Spare SQLite a flush after each of MLflow's migrations. The file is flushed once, below."""
            connection.execute("PRAGMA synchronous=OFF")

        event.listen(Pool, "connect", skip_flushes)
        try:
            SqlAlchemyStore(uri, self.artifact_location()).engine.dispose()
        finally:
            event.remove(Pool, "connect", skip_flushes)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(database)

    def _follow_move(self) -> None:
        """Point the database's artifact paths at this folder, if the store was moved or copied here.

        MLflow stores those paths absolute. The file .location records where they point.
        """
        marker = self.folder / ".location"
        here = (self.folder / "artifacts").as_uri()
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
                if old.endswith("/artifacts"):  # any other root is not this package's, and is left alone
                    for table, column in columns:  # replace the prefix `old` of each path by `here`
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
