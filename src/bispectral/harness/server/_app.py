"""The server of one surrogate: its guards, its replies to errors, and its start."""

import contextlib
import logging
import socket
import threading
import warnings
from pathlib import Path
from urllib.parse import urlsplit

import flask
from werkzeug.exceptions import Forbidden, HTTPException, RequestEntityTooLarge
from werkzeug.serving import make_server

import bispectral
from bispectral._support.checks import check_number
from bispectral._support.errors import BispectralWarning, InputError
from bispectral.harness.server._page import page_routes
from bispectral.harness.server._ports import LOOPBACK, bound_socket
from bispectral.harness.server._requests import error_reply
from bispectral.harness.server._umbridge import MODEL_NAME, describe_inputs, umbridge_routes
from bispectral.surrogate import BispectralSurrogate

# A web site can point a name of its own at this machine, and a browser would then let it read the replies.
_LOCAL_NAMES = (LOOPBACK, "localhost")
# Room for a table of some 100,000 measurements, or for the cells of the largest field.
_MAX_REQUEST_BYTES = 8_000_000
# The browser is to load nothing from elsewhere, to run no script that is written into the page, and not to frame it.
_CONTENT_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'"


def create_app(model: BispectralSurrogate, name: str) -> flask.Flask:
    """Return the WSGI application that serves `model`, which the page calls `name`."""
    app = flask.Flask(__name__)
    app.config["MAX_CONTENT_LENGTH"] = _MAX_REQUEST_BYTES
    # Python's record of warnings is shared by all threads, so only one of them may use the surrogate at a time.
    turn = threading.Lock()
    app.register_blueprint(page_routes(model, name, turn))
    app.register_blueprint(umbridge_routes(model, turn))
    app.before_request(_refuse_foreign_names)
    app.before_request(_refuse_cut_bodies)
    app.after_request(_with_policy)
    app.register_error_handler(InputError, lambda error: error_reply("InvalidInput", str(error)))
    app.register_error_handler(HTTPException, _http_error_reply)
    return app


def _refuse_foreign_names() -> None:
    """Raise `Forbidden` unless the request is addressed to this machine, and comes from no other site's page."""
    headers = flask.request.headers
    host = headers.get("Host", "").lower()
    if host.partition(":")[0] not in _LOCAL_NAMES or urlsplit(headers.get("Origin", f"//{host}")).netloc != host:
        raise Forbidden(f"This server answers only under the names {' and '.join(_LOCAL_NAMES)}, and to its own page.")


def _refuse_cut_bodies() -> None:
    """Raise `RequestEntityTooLarge` for a body at the limit: one that declares no length is silently cut off there."""
    if len(flask.request.get_data()) >= _MAX_REQUEST_BYTES:
        raise RequestEntityTooLarge


def _with_policy(response: flask.Response) -> flask.Response:
    """Return the response with the headers that confine the browser."""
    response.headers["Content-Security-Policy"] = _CONTENT_POLICY
    response.headers["X-Content-Type-Options"] = "nosniff"
    return response


def _http_error_reply(error: HTTPException) -> flask.Response:
    """Return one of Flask's own refusals in the form of our others."""
    message = error.description or error.name
    if isinstance(error, RequestEntityTooLarge):
        message = f"The request is over the limit of {_MAX_REQUEST_BYTES / 1e6:g} MB; send less at a time."
    return error_reply(error.name.replace(" ", ""), message, error.code or 500)


def serve_surrogate(path: str, port: int) -> None:
    """Serve the surrogate in the file `path` until interrupted. With the port 0, any free one is taken."""
    check_number("--port", port, at_least=0, at_most=65535)
    model = bispectral.load(path)
    app = create_app(model, Path(path).name)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)  # it would print a line for each move of a slider
    warnings.simplefilter("ignore", BispectralWarning)  # they go into the replies
    with bound_socket(port) as listener:
        listener.listen(socket.SOMAXCONN)
        server = make_server(LOOPBACK, port, app, threaded=True, fd=listener.fileno())
        address = f"http://{LOOPBACK}:{listener.getsockname()[1]}"
        print(f"Open {address}/", flush=True)
        print(f"UM-Bridge clients find the model {MODEL_NAME} at {address}")
        print(*describe_inputs(model), "Stop with Ctrl-C.", sep="\n", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            server.serve_forever()
