"""A Python that starts with the libraries loaded, which saves a command some seconds.

`warm_python.py SOCKET ARGUMENTS` acts as `python ARGUMENTS`, for `-m MODULE`, `-c CODE` or a script. The work is done
by a fork of the server at that socket, with the caller's folder, environment and streams: a process of its own, with
its own exit status, that shares nothing with the one before. It hears none of the caller's signals, but ends with it.
Variables that Python or a library reads only at its start have the server's values.

`warm_python.py --serve DESCRIPTOR` is the server, on a socket that listens already. It loads the libraries at the first
call, and ends when its standard input closes.
"""

import atexit
import contextlib
import functools
import gc
import importlib
import marshal
import os
import runpy
import select
import signal
import socket
import sys
import types

LIBRARIES = [
    "filelock",
    "jinja2",
    "matplotlib.backends.backend_agg",
    "matplotlib.figure",
    "pandas",
    "scipy.stats",
    "sklearn.mixture",
    "sklearn.model_selection",
    "tqdm",
]
STREAMS = [0, 1, 2]


def call(address, arguments):
    """Have the server run these arguments, and return their exit status."""
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(address)
        socket.send_fds(server, [b"."], STREAMS)
        server.sendall(marshal.dumps((arguments, os.getcwd(), dict(os.environ))))
        return int(server.recv(16))


def warm_up():
    """Import the libraries, and do once what they are slow to do the first time."""
    import pkgutil
    import tempfile

    import mlflow.pyfunc
    from hydra.core.plugins import Plugins

    import bispectral
    from bispectral.flow import solve

    own = [module.name for module in pkgutil.walk_packages(bispectral.__path__, "bispectral.")]
    for name in LIBRARIES + own:
        if not name.endswith(("__main__", "dask", "slurm")):  # Dask sets up logging on import
            importlib.import_module(name)
    solve([0.15] * 8)
    Plugins.instance()
    with tempfile.TemporaryDirectory() as folder:
        mlflow.MlflowClient(f"sqlite:///{folder}/mlflow.db").search_runs(["0"])
        mlflow.pyfunc.save_model(f"{folder}/model", loader_module="none", pip_requirements=["numpy"])


@functools.cache
def load():
    """Warm up, and return the error if that fails."""
    gc.disable()
    try:
        warm_up()
    except Exception as error:
        return error
    finally:
        gc.freeze()  # or the first search for garbage in each fork would copy all of the memory
        gc.enable()


def serve(descriptor):
    """Returns only in a fork, with the arguments that it is to run."""
    with socket.socket(fileno=descriptor) as listener:
        while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
            load()
            caller, _ = listener.accept()
            if not os.fork():
                return attend(caller)
            caller.close()
            reap(os.WNOHANG)
    reap(0)
    os._exit(0)


def reap(options):
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, options)[0]:
            pass


def attend(caller):
    """Fork again. The child takes the caller's place and returns; the parent stays to report how the child ended."""
    streams = socket.recv_fds(caller, 1, len(STREAMS))[1]
    with caller.makefile("rb") as request:
        arguments, folder, environment = marshal.load(request)
    if child := os.fork():
        while not (ended := os.waitpid(child, os.WNOHANG))[0]:
            if select.select([caller], [], [], 0.02)[0]:  # the caller is gone
                os.kill(child, signal.SIGKILL)
        with contextlib.suppress(OSError):
            caller.sendall(b"%d" % os.waitstatus_to_exitcode(ended[1]))
        os._exit(0)
    caller.close()
    for theirs, ours in zip(streams, STREAMS, strict=True):
        os.dup2(theirs, ours)
        os.close(theirs)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    importlib.import_module("numpy").random.seed()
    return arguments


def run(first, *rest):
    """Do as Python does with these arguments."""
    if first == "-m":
        sys.argv, sys.path[0] = list(rest), os.getcwd()
        runpy.run_module(rest[0], run_name="__main__", alter_sys=True)
    elif first == "-c":
        sys.argv, sys.path[0] = [first, *rest[1:]], ""
        sys.modules["__main__"] = main = types.ModuleType("__main__")
        exec(rest[0], vars(main))
    else:
        sys.argv, sys.path[0] = [first, *rest], os.path.dirname(first)
        runpy.run_path(first, run_name="__main__")


def serve_and_run(descriptor):
    """A fork ends as Python does, up to its exit handlers. Freeing the libraries after those would only take time."""
    status = 1

    @atexit.register  # the first to be registered runs last
    def leave():
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)

    try:
        arguments = serve(descriptor)
        if error := load():
            raise error  # in a fork, whose caller sees it
        run(*arguments)
        status = 0
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) else int(stop.code is not None)
        raise


if __name__ == "__main__":
    if sys.argv[1] == "--serve":
        serve_and_run(int(sys.argv[2]))
    else:
        sys.exit(call(sys.argv[1], sys.argv[2:]))
