"""`bispectral ui`: MLflow's web interface on the store of logged runs, reachable from this machine only."""

import contextlib
import http.client
import json
import os
import subprocess
import sys
import tempfile
import time

from bispectral._support.checks import check_number
from bispectral._support.errors import BispectralError
from bispectral._support.processes import kill_descendants
from bispectral.harness._store import Store
from bispectral.harness.server._ports import LOOPBACK, bound_socket

_VIEW = "bispectral"  # the name under which the view of the runs table is saved


def serve_store(folder: str, port: int) -> None:
    """Print the address of the newest runs once the server answers, and serve until interrupted.

    `folder` may be a URI. A view of the runs table is first saved in the store. If the store is a server already, its
    address is then printed, and no other server is started.
    """
    check_number("--port", port, at_least=1, at_most=65535)
    store = Store.at(folder)
    store.require()
    bound_socket(port).close()  # raises if the port is taken
    with store.opened() as client:
        experiments = [experiment.experiment_id for experiment in client.search_experiments()]
        newest = client.search_runs(experiments, max_results=1)
        experiment = newest[0].info.experiment_id if newest else "0"  # MLflow's default experiment
        client.set_experiment_tag(experiment, f"mlflow.sharedViewState.{_VIEW}", _runs_table_view())
    link = f"{store.link(experiment, port=port)}&viewStateShareKey={_VIEW}"
    if store.is_server:
        print(f"That server has its own interface: {link}")
    else:
        _run_server(store, port, link)


def _run_server(store: Store, port: int, link: str) -> None:
    """Run `mlflow server` until Ctrl-C, and print `link` once it answers. Raise `BispectralError` if it stops first."""
    print("Starting MLflow; this takes some seconds.", flush=True)
    command = [sys.executable, "-m", "mlflow", "server", "--host", LOOPBACK, "--port", str(port), "--workers", "1"]
    command += ["--backend-store-uri", store.uri, "--no-serve-artifacts"]
    if location := store.artifact_location():
        command += ["--default-artifact-root", location]
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_ENABLE_AI_GATEWAY": "false"} | os.environ
    with tempfile.TemporaryFile("w+", encoding="utf-8", errors="replace") as output:
        server = subprocess.Popen(command, env=environment, stdout=output, stderr=output)
        try:
            while server.poll() is None and not _is_ready(port):
                time.sleep(0.3)
            if server.poll() is None:
                print(f"Open {link}\nStop with Ctrl-C.", flush=True)
            server.wait()
            output.seek(0)
            raise BispectralError(f"The MLflow server stopped: {' '.join(output.read().split())[-500:]}")
        except KeyboardInterrupt:
            return
        finally:
            if server.poll() is None:
                kill_descendants(server.pid)
                server.kill()
                server.wait()


def _runs_table_view() -> str:
    """Return a saved view of the runs table as JSON. MLflow's own view cuts the names short, and shows no metric."""
    # The surrogate's relative error and explained variance on the test runs, the inputs kept by screening, and the
    # output's Karhunen-Loeve modes.
    metrics = [f"metrics.`{name}`" for name in ("e_rel_test", "q2_test", "n_inputs_kept", "n_modes")]
    name = "attributes.`Run Name`"
    return json.dumps(
        {
            "selectedColumns": metrics,
            "columnOrder": [name, *metrics],
            "columnWidths": {name: 380} | dict.fromkeys(metrics, 125),  # in pixels
        }
    )


def _is_ready(port: int) -> bool:
    """True if the server on this port passes its health check."""
    with (
        contextlib.suppress(OSError),
        contextlib.closing(http.client.HTTPConnection(LOOPBACK, port, timeout=2)) as connection,
    ):
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    return False
