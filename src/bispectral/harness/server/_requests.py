"""Reading a request's JSON, and writing that of a reply."""

import json
import sys
from typing import Any

import flask
import numpy as np

from bispectral._support.arrays import Array
from bispectral._support.errors import InputError


def request_body() -> dict[str, Any]:
    """Return the request's JSON object, whatever its content type: some UM-Bridge clients send it as plain text."""
    try:
        body = json.loads(flask.request.get_data())
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise InputError('The request\'s body is no JSON object; send one such as {"name": "forward"}.')
    return body


def is_finite_number(value: Any) -> bool:
    """True if this value from JSON is a number that a float can hold."""
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def checked_vector(values: Any, size: int) -> Array:
    """Return a request's inputs as an array; raise `InputError` unless they are a list of `size` finite numbers."""
    if not isinstance(values, list) or len(values) != size:
        given = f"{len(values)}" if isinstance(values, list) else "no list"
        raise InputError(f"The surrogate takes a list of {size} inputs, and got {given}.")
    for position, value in enumerate(values, 1):
        if not is_finite_number(value):
            raise InputError(f"Input {position} is no finite number. A word goes by its number among the sorted ones.")
    return np.array(values, dtype=float)


def _plain(value: Any) -> Any:
    """Return an array or a NumPy scalar as plain values. JSON has no NaN or infinity, so those become null."""
    values = np.asarray(value)
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        return np.where(np.isfinite(values), values, np.array(None)).tolist()
    return values.tolist()


def reply(content: dict[str, Any], status: int = 200) -> flask.Response:
    """Return `content`, which may hold arrays, as JSON with all the digits."""
    return flask.Response(json.dumps(content, default=_plain, allow_nan=False), status, mimetype="application/json")


def error_reply(kind: str, message: str, status: int = 400) -> flask.Response:
    """Return an error in the form that UM-Bridge prescribes, which the page reads too."""
    return reply({"error": {"type": kind, "message": message}}, status)
