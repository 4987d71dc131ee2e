"""Studies of users' simulators whose inputs include fields with laws."""

import sys

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import bispectral
from bispectral import BispectralSurrogate
from bispectral.analysis import influence_maps, shapley_effects, sobol_indices
from bispectral.calibration import calibrate
from bispectral.ensemble import CommandSimulator, EnsembleSettings, FunctionSimulator, Simulator, run_ensemble
from bispectral.fields import RandomField
from bispectral.study import AnalysisSettings, run_study

ROCK = RandomField(cells=[10, 6], size=[5, 3], length=[3, 1.5], covariance="matern", variance=0.99)
SERIES = {"law": "field", "cells": 20, "length": 0.5, "terms": 4}
LAWS = {"rock": ROCK, "shift": {"law": "norm"}, "rain": SERIES}
ROWS = np.kron(np.eye(10), np.eye(6)[0])[:7]  # the output is the rock along part of one edge


class Edge(Simulator):
    def identity(self):
        return {}

    def run(self, inputs):
        assert inputs["rock"].shape == (10, 6) and inputs["rain"].shape == (20,)
        return {"output": ROWS @ inputs["rock"].ravel() + 0.5 * inputs["shift"] + inputs["rain"][3]}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    settings = EnsembleSettings(120, jobs=1, cache_dir=str(tmp_path_factory.mktemp("cache")))
    surrogate = BispectralSurrogate(regression="adaptive_chaos", screening="none", variance=1 - 1e-9)
    return run_study(
        run_ensemble(Edge(), LAWS, settings), surrogate, analysis=AnalysisSettings(observables=["average"])
    )


def test_each_field_has_one_index(study):
    exact = np.array([1, 0.25, 1]) / 2.25
    indices = sobol_indices(study.model)
    assert indices.input_names == ("rock", "shift", "rain") and indices.total == pytest.approx(exact, abs=0.005)
    assert shapley_effects(study.model).effects == pytest.approx(exact, abs=0.03)
    assert "rock matters most at (x, y) = (1.75, 0.25)" in str(study) and "rock_1" not in str(study)


def test_the_map_of_influence_agrees_with_the_closed_form(study):
    distances = np.sqrt(3) * cdist(ROCK.places / [3, 1.5], ROCK.places / [3, 1.5])
    covariance = (1 + distances) * np.exp(-distances)
    weights = study.model.weights_ / study.model.weights_.sum()
    shares = influence_maps(study.model, ["average"])["rock"]
    assert abs(shares.output.ravel() - weights @ (ROWS @ covariance) ** 2 / 2.25).max() < 0.015
    average = weights @ ROWS
    exact = (average @ covariance) ** 2 / (average @ covariance @ average + 1.25)
    assert abs(shares.observables["average"].ravel() - exact).max() < 0.015


def test_the_saved_surrogate_takes_new_fields(study, tmp_path):
    study.write(tmp_path)
    assert list(pd.read_csv(tmp_path / "influence.csv")) == ["field", "x", "y", "output", "average"]
    assert (tmp_path / "figures/influence_2.png").exists()
    generator = np.random.default_rng(0)
    rock = ROCK.realize(generator.normal(size=(3, ROCK.basis.shape[1])))
    predicted = bispectral.load(tmp_path / "surrogate.npz").predict({"rock": rock, "shift": 2, "rain": np.zeros(20)})
    assert np.allclose(predicted, rock[:, :7, 0] + 1, atol=1e-3)


def test_the_posterior_field_is_that_of_kriging(study, tmp_path):
    measured = np.array([1.0, 1.2, 1.1, 0.8, 0.3, -0.1, -0.2])
    posterior = calibrate(study.model, study.model.grid_, measured, noise=0.3, fixed={"shift": 0, "rain": np.zeros(20)})
    posterior.write(tmp_path)
    covariance = ROCK.basis @ ROCK.basis.T
    gain = covariance @ ROWS.T @ np.linalg.inv(ROWS @ covariance @ ROWS.T + 0.09 * np.eye(7))
    mean, std = gain @ measured, np.sqrt(1 - np.diag(gain @ ROWS @ covariance))
    low, median, high = pd.read_csv(tmp_path / "field.csv").to_numpy()[:, 2:5].T
    assert abs((median - mean) / std).max() < 0.25 and abs((high - low) / (3.29 * std) - 1).max() < 0.15


def test_a_function_gets_the_array_and_a_program_the_file(tmp_path):
    (tmp_path / "model.py").write_text("def curve(x):\n    shift, rock = x\n    return rock[:, 1] + shift\n")
    code = "import sys; k = list(map(float, open(sys.argv[2]))); [print(v + float(sys.argv[1])) for v in k[1::6]]"
    program = CommandSimulator(command=[sys.executable, "-S", "-c", code, "{{shift}}", "{{rock}}"])
    for simulator in (FunctionSimulator(f"{tmp_path}/model.py:curve"), program):
        settings = EnsembleSettings(6, jobs=2, cache_dir=str(tmp_path / "cache"))
        runs = run_ensemble(simulator, {"shift": {"law": "norm"}, "rock": ROCK}, settings)
        assert np.allclose(runs.Y, ROCK.realize(runs.X[:, 1:])[:, :, 1] + runs.X[:, :1], atol=1e-12)


def test_another_covariance_starts_another_cache(tmp_path):
    settings = EnsembleSettings(5, jobs=1, cache_dir=str(tmp_path))
    first, second = (run_ensemble(Edge(), LAWS | {"rain": SERIES | {"length": n}}, settings) for n in (0.5, 0.4))
    assert np.array_equal(first.X, second.X) and not np.allclose(first.Y, second.Y)
