"""Version 1.0 of the UM-Bridge protocol, for one model that can only be evaluated.

The model has one input vector and one output vector: a row of the argument of `predict`, and a row of its result.
"""

import math
import sys
import threading
from typing import Any

import flask
import numpy as np

from bispectral._inputs import input_blocks
from bispectral._support.arrays import Array
from bispectral._support.errors import InputError
from bispectral._support.findings import recorded_findings, sentences
from bispectral._support.text import listing
from bispectral.harness.server._requests import checked_vector, error_reply, is_finite_number, reply, request_body
from bispectral.surrogate import BispectralSurrogate, domain_of

MODEL_NAME = "forward"
_MAX_LISTED = 20  # inputs or levels that are named at the start
_DERIVATIVES = ("Gradient", "ApplyJacobian", "ApplyHessian")


def umbridge_routes(model: BispectralSurrogate, turn: threading.Lock) -> flask.Blueprint:
    """Return the protocol's routes. The surrogate is used only while `turn` is held."""
    routes = flask.Blueprint("umbridge", __name__)
    printed_kinds: set[str] = set()

    @routes.get("/Info")
    def info() -> flask.Response:
        return reply({"protocolVersion": 1.0, "models": [MODEL_NAME]})

    @routes.post("/ModelInfo")
    def model_info() -> flask.Response:
        _read_request()
        return reply({"support": {"Evaluate": True} | dict.fromkeys(_DERIVATIVES, False)})

    @routes.post("/InputSizes")
    def input_sizes() -> flask.Response:
        return reply({"inputSizes": [sum(_sizes_of_inputs(model, _read_request()[1]).values())]})

    @routes.post("/OutputSizes")
    def output_sizes() -> flask.Response:
        _read_request()
        return reply({"outputSizes": [len(model.full_grid_)]})

    @routes.post("/Evaluate")
    def evaluate() -> flask.Response:
        vectors, config = _read_request()
        X = _inputs_of(model, vectors, config)
        with turn, recorded_findings() as findings:
            output = model.predict(X).ravel()
        for finding in findings:
            if finding.kind not in printed_kinds:  # clients pass over the warnings in a reply
                printed_kinds.add(finding.kind)
                print(f"Warning: {finding} Later ones of this kind are only in the replies.", file=sys.stderr)
        if "fill" in config:
            output = np.where(np.isnan(output), config["fill"], output)
        return reply({"output": [output], "warnings": sentences(findings)})

    @routes.post(f"/<any({', '.join(_DERIVATIVES)}):feature>")
    def derivative(feature: str) -> flask.Response:
        return error_reply("UnsupportedFeature", f"The surrogate has no {feature}; take differences of Evaluate.")

    return routes


def describe_inputs(model: BispectralSurrogate) -> list[str]:
    """Return lines on the order of the input vector, and on the numbers of any words. The protocol tells neither."""
    sizes = _sizes_of_inputs(model, {})
    names = (name if size == 1 else f"{name} ({size} numbers)" for name, size in sizes.items())
    lines = [f"Its inputs, in order: {listing(names, _MAX_LISTED)}."]
    for name, words in domain_of(model).levels.items():
        lines.append(f"For {name}, send {listing((f'{k} for {word}' for k, word in enumerate(words)), _MAX_LISTED)}.")
    return lines


def _read_request() -> tuple[Any, dict[str, Any]]:
    """Return the request's input vectors, if any, and its checked config. Refuse a request for another model."""
    body = request_body()
    if body.get("name") != MODEL_NAME:
        flask.abort(error_reply("ModelNotFound", f"This server has one model; give {MODEL_NAME} as the name."))
    config = body.get("config") or {}  # for an empty config, some clients send null or []
    if not isinstance(config, dict) or not config.keys() <= {"fill", "cells"}:
        given = listing(config) if isinstance(config, dict) else "no mapping"
        raise InputError(f"The config may have the keys fill and cells; got {given}.")
    if not is_finite_number(config.get("fill", 0)) or not isinstance(config.get("cells", False), bool):
        raise InputError("In the config, fill must be a finite number, and cells true or false.")
    return body.get("input"), config


def _sizes_of_inputs(model: BispectralSurrogate, config: dict[str, Any]) -> dict[str, int]:
    """Return how many numbers each input takes. With `cells` in the config, a random field takes its cells' values."""
    domain = domain_of(model)
    sizes = {name: len(columns) for name, columns in input_blocks(domain.names, domain.fields).items()}
    if config.get("cells"):
        sizes |= {field.name: math.prod(field.shape) for field in domain.fields}
    return sizes


def _inputs_of(model: BispectralSurrogate, vectors: Any, config: dict[str, Any]) -> Array:
    """Return the request's input vectors as one row for `predict`."""
    if not isinstance(vectors, list) or len(vectors) != 1:
        raise InputError("The input must be a list that holds one vector, such as [[1.5, 2]].")
    sizes = _sizes_of_inputs(model, config)
    vector = checked_vector(vectors[0], sum(sizes.values()))
    if not config.get("cells"):
        return vector[None]
    domain = domain_of(model)
    fields = {field.name: field for field in domain.fields}
    X = np.empty((1, len(domain.names)))
    parts = np.split(vector[None], np.cumsum(list(sizes.values()))[:-1], axis=1)
    for (name, columns), part in zip(input_blocks(domain.names, domain.fields).items(), parts, strict=True):
        X[:, columns] = fields[name].as_columns(part) if name in fields else part
    return X
