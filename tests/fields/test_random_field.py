"""A random field as a law: what is drawn has the declared covariance and marginal."""

import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

from bispectral import InputError
from bispectral.fields import Covariance, FieldInputs, RandomField

SCATTERED = np.random.default_rng(0).uniform(0, [4, 2], (300, 2))


def matern(distance):
    return (1 + np.sqrt(3) * distance) * np.exp(-np.sqrt(3) * distance)


@pytest.mark.parametrize(
    ("settings", "correlation"),
    [
        ({"cells": 60, "size": 30, "length": 5, "terms": 60}, lambda d: np.exp(-d)),
        ({"cells": [24, 12], "size": [4, 2], "length": [2, 0.7], "covariance": "matern", "variance": 0.995}, matern),
        ({"cells": [8, 6, 5], "length": [1, 0.6, 0.4], "covariance": "matern", "variance": 0.995}, matern),
        ({"centres": SCATTERED, "length": [2, 0.7], "covariance": "matern", "variance": 0.995}, matern),
    ],
    ids=["line", "plane", "box", "centres"],
)
def test_drawn_fields_have_the_declared_covariance_and_marginal(settings, correlation):
    field = RandomField(**settings, marginal={"law": "lognorm", "s": 1.5, "scale": 1e-12})
    scaled = field.places / settings["length"]
    exact = correlation(cdist(scaled, scaled))
    assert abs(field.basis @ field.basis.T - exact).max() < 0.02

    drawn = field.realize(np.random.default_rng(1).normal(size=(4000, field.basis.shape[1])))
    assert drawn.shape == (4000, *field.shape)
    gaussian = np.log(drawn.reshape(4000, -1) / 1e-12) / 1.5
    assert abs(np.cov(gaussian.T) - exact).max() < 0.1
    assert min(stats.kstest(gaussian[:, cell], "norm").pvalue for cell in (0, 17, -1)) > 0.001


def test_few_terms_keep_the_marginal_and_say_what_they_lose():
    inputs = FieldInputs.of({"k": {"law": "field", "cells": 100, "length": 0.02, "terms": 5}})
    assert np.allclose(np.square(inputs.fields["k"].basis).sum(axis=1), 1)
    assert "smoother than its law says" in inputs.notes[0]


def test_two_kinds_of_rock_come_in_their_shares():
    marginal = {"law": "discrete", "values": [1, 50], "probabilities": [0.7, 0.3]}
    field = RandomField(cells=[10, 10], length=0.2, terms=40, marginal=marginal)
    drawn = field.realize(np.random.default_rng(0).normal(size=(1000, 40)))
    assert set(np.unique(drawn)) == {1, 50} and (drawn == 50).mean() == pytest.approx(0.3, abs=0.02)


def test_a_hundred_thousand_cells_need_no_dense_covariance():
    centres = np.random.default_rng(0).random((100_000, 3)) ** [1, 2, 1]
    tracemalloc.start()
    basis = RandomField(centres=centres, length=1.0, covariance="matern", terms=60).basis
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400e6  # the dense matrix would take 80 GB
    assert abs(basis[:300] @ basis[:300].T - matern(cdist(centres[:300], centres[:300]))).max() < 0.02


@dataclass(frozen=True)
class Box(Covariance):
    def correlation(self, distance):
        return 1.0 * (distance < self.correlation_length)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"covariance": Box(1.0)}, "not valid on these cells"),
        ({"covariance": "spherical"}, "covariance must be"),
        ({"length": -1}, "length must be a positive number"),
        ({"length": [1, 2, 3]}, "each of the 2 axes"),
        ({"cells": [4, 4, 4, 4]}, "number of axes"),
        ({"centres": SCATTERED}, "give one of them"),
        ({"terms": 5, "variance": 0.9}, "only one of them"),
        ({"terms": 500}, "terms must be"),
        ({"lenght": 1}, "no key lenght"),
        ({"file": "../k.txt"}, "inside the run's folder"),
        ({"file": "k.vtu"}, "only if its centres"),
        ({"marginal": {"law": "categorical", "levels": ["clay", "sand"]}}, "must be of numbers"),
    ],
)
def test_bad_laws_are_refused_by_their_name(settings, message):
    with pytest.raises(InputError, match=f"The field k: .*{message}"):
        FieldInputs.of({"k": {"law": "field", "cells": [8, 8], "length": 0.3} | settings})
