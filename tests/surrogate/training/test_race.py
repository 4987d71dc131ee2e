"""The race of `auto`, and the candidates that it tries."""

import numpy as np
import pytest

from bispectral import BispectralSurrogate
from bispectral.surrogate import GaussianProcess
from bispectral.surrogate.output import ENCODINGS, Logarithm
from bispectral.surrogate.output._catalogue import EncodingKind

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
T = np.linspace(0, 1, 40)
U = np.random.default_rng(0).random((560, 4))


def error(regression, X, Y, runs):
    model = BispectralSurrogate(T, regression=regression, screening="none").fit(X[:runs], Y[:runs])
    return np.sqrt(1 - model.score(X[runs:], Y[runs:])), model


@pytest.mark.parametrize("name", ["square root", "logit", "log output"])
def test_a_change_of_scale_is_undone_by_its_decoding(name):
    Y = np.exp(6 * U[:30, :1] * T + U[:30, 1:2])
    encoding = ENCODINGS[name].make(Y, T, np.ones(len(T)))
    assert not np.allclose(encoding.encode(Y), Y)
    np.testing.assert_allclose(encoding.decode(encoding.encode(Y)), Y, rtol=1e-9)


def test_a_power_law_is_simple_in_the_logarithms_of_its_inputs():
    X = 1 + 4 * U
    Y = np.sin(np.log(X) @ [1, -1, 1, 0.5])[:, None] * T
    with_logs, without = (error(GaussianProcess(log_inputs=on, directions=1), X, Y, 50)[0] for on in (True, False))
    assert with_logs < without / 3


def test_a_line_in_the_catalogue_enters_an_encoding_and_those_far_behind_drop_out(monkeypatch):
    for name in list(ENCODINGS):
        monkeypatch.delitem(ENCODINGS, name)
    Y = np.exp(U @ [1, 0.8, 0.6, 0.4])[:, None] ** (1 + T / 2) + 0 * T
    without, _ = error("auto", U, Y, 60)
    monkeypatch.setitem(ENCODINGS, "newcomer", EncodingKind(lambda curves, _, weights: Logarithm.of(curves, weights)))
    with_it, model = error("auto", U, Y, 60)
    assert "newcomer" in model.description_ and with_it < without / 3
    folds = [row["folds"] for row in model.cross_validation_]
    assert min(folds) < max(folds)


def test_an_exact_candidate_ends_the_search():
    found, model = error("auto", U, U[:, :1] * T + U[:, 1:2] * U[:, 2:3] * T**2, 60)
    assert found < 1e-6 and len(model.cross_validation_) <= 3
