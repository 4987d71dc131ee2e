"""The routes that the page calls. Its inputs `x` are one row of the argument of `predict`."""

import functools
import threading

import flask
import numpy as np

from bispectral._report import csv_bytes
from bispectral._support.errors import InputError
from bispectral.harness.server._explorer import Explorer
from bispectral.harness.server._measurements import uploaded_measurements
from bispectral.harness.server._requests import checked_vector, reply, request_body
from bispectral.surrogate import BispectralSurrogate

# The present inputs, and as many pinned ones as the page has colours for.
_MAX_SHOWN = 6


def page_routes(model: BispectralSurrogate, name: str, turn: threading.Lock) -> flask.Blueprint:
    """Return the page's routes. The surrogate, whose file is called `name`, is used only while `turn` is held."""
    routes = flask.Blueprint("page", __name__)
    n_inputs = len(model.input_names_)

    @functools.cache
    def explorer() -> Explorer:
        """Return the one explorer. It takes seconds to rank the inputs, which a UM-Bridge client need not wait for."""
        return Explorer(model)

    @routes.get("/")
    def index() -> flask.Response:
        return flask.current_app.send_static_file("index.html")

    @routes.get("/api/model")
    def describe() -> flask.Response:
        with turn:
            return reply({"file": name} | explorer().description())

    @routes.post("/api/predict")
    def predict() -> flask.Response:
        """Take `x`; and perhaps the column that has just `moved`, or the number of a field to `draw` anew."""
        body = request_body()
        x = checked_vector(body.get("x"), n_inputs)
        with turn:
            if "draw" in body:
                x = explorer().with_new_field(x, _checked_index(body, "draw", len(explorer().fields)))
            if "moved" in body:
                x = explorer().with_equalities_kept(x, _checked_index(body, "moved", n_inputs))
            return reply(explorer().prediction(x))

    @routes.post("/api/measurements")
    def measurements() -> flask.Response:
        """Take a file as the body, and its name and any columns in the query."""
        content = flask.request.get_data()
        with turn:
            return reply(uploaded_measurements(model, content, flask.request.args))

    @routes.post("/api/<any(curves, inputs):table>.csv")
    def download(table: str) -> flask.Response:
        """Take the `rows` of inputs that are shown: the present one, and then the pinned ones."""
        rows = request_body().get("rows")
        if not isinstance(rows, list) or not 1 <= len(rows) <= _MAX_SHOWN:
            raise InputError(f"rows must be a list of 1 to {_MAX_SHOWN} lists of inputs.")
        X = np.array([checked_vector(row, n_inputs) for row in rows])
        with turn:
            header, lines = explorer().table_of_curves(X) if table == "curves" else explorer().table_of_inputs(X)
        return flask.Response(csv_bytes(header, lines), mimetype="text/csv")

    return routes


def _checked_index(body: dict[str, object], key: str, count: int) -> int:
    """Return `body[key]`; raise `InputError` unless it is a position among `count` things."""
    index = body[key]
    if type(index) is not int or not 0 <= index < count:
        raise InputError(f"{key} must be a whole number from 0, and under {count}.")
    return index
