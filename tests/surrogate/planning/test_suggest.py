"""Suggested runs, and what a fit makes of them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from support import QUICK, ROOT, cli

import bispectral
from bispectral import BispectralSurrogate, BispectralWarning, InputError
from bispectral.ensemble import read_ensemble
from bispectral.study import AnalysisSettings, run_study
from bispectral.surrogate import suggest
from bispectral.surrogate.planning._picks import greedy_picks

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
T = np.linspace(0, 1, 12)


def curves(X):
    return np.sin(2 * X[:, :1] + T) + X[:, 1:2] ** 2 * T


def fitted(X, **more):
    return BispectralSurrogate(T, regression="gaussian_process").fit(X, curves(X), **more)


def test_each_pick_leaves_the_least_variance_by_another_process():
    rng = np.random.default_rng(0)
    points, need, taken = rng.random((40, 2)), rng.random(40), []

    def left(rows):
        process = GaussianProcessRegressor(Matern(0.3), alpha=0.01, optimizer=None).fit(
            points[rows], np.zeros(len(rows))
        )
        return need @ process.predict(points, return_std=True)[1] ** 2

    for _ in range(4):
        taken.append(min(set(range(40)) - set(taken), key=lambda row: left([*taken, row])))
    assert greedy_picks(Matern(0.3)(points), need, 0.01, np.ones(40), 4).tolist() == taken


def test_chosen_runs_inform_no_law_and_no_score():
    rng = np.random.default_rng(0)
    X = np.vstack([rng.uniform(0, 1, (60, 2)), rng.uniform(0.2, 0.3, (90, 1)) + rng.normal(0, 0.003, (90, 2))])
    chosen, new = np.arange(150) >= 60, rng.uniform(0, 1, (2000, 2))
    for given in (chosen, X[chosen].round(5)):
        model = fitted(X, chosen=given)
        assert model.laws_ == fitted(X[:60]).laws_ and not model.dependent_inputs_
        assert model._state.held_out.rows.tolist() == list(range(60))
    np.testing.assert_allclose(bispectral.analysis.moments(model).mean, curves(new).mean(axis=0), atol=0.03)
    assert fitted(X).dependent_inputs_
    with pytest.warns(BispectralWarning, match="All but 2 runs were chosen"):
        fitted(X, chosen=np.arange(150) > 1)
    with pytest.raises(InputError, match="true or false for each of the 150"):
        fitted(X, chosen=[1, 2])


def test_suggestions_avoid_failures_and_runs_that_are_under_way():
    X = np.random.default_rng(1).random((60, 2))
    fails = X[:, 1] > 0.75
    found = suggest(fitted(X[~fails], failed=X[fails]), 24)
    assert (found.X[found.chosen, 1] < 0.8).all() and found.chosen.sum() == 18
    first = suggest(fitted(X[:20]), 4)
    again = suggest(fitted(X[:20], planned=np.vstack([X[:20], first.X])), 4)
    unaware = suggest(fitted(X[:20]), 4, seed=1)
    gaps = [np.linalg.norm(first.X[:3, None] - one.X[:3], axis=2).min(axis=0).mean() for one in (again, unaware)]
    assert gaps[0] > 2 * gaps[1]
    assert (X[:20].min(axis=0) <= again.X).all() and (X[:20].max(axis=0) >= again.X).all()
    assert (first.run_ids.tolist(), again.run_ids[0]) == ([21, 22, 23, 24], 25)


def test_an_output_that_never_varied_and_a_file_without_runs():
    X = np.random.default_rng(0).random((20, 2))
    assert len(np.unique(suggest(BispectralSurrogate().fit(X, np.ones(20)), 9).X, axis=0)) == 9
    with pytest.raises(InputError, match="fit it again"):
        suggest(bispectral.load(ROOT / "tests/formats/v1/auto.npz"), 3)


def test_suggest_run_elsewhere_and_fit_again(tmp_path):
    def store(table):
        table.to_csv(tmp_path / "inputs.csv", index=False, float_format="%.5g")
        Y = curves(table[["a", "b"]].to_numpy()) + (table[["rock"]] == "clay").to_numpy()
        pd.DataFrame(Y, index=table["run"], columns=T).to_csv(tmp_path / "outputs.csv")
        return read_ensemble(tmp_path / "inputs.csv", tmp_path / "outputs.csv")

    rng = np.random.default_rng(0)
    table = pd.DataFrame({"run": range(1, 61), "a": rng.random(60), "b": rng.random(60)})
    table["rock"], model = rng.choice(["clay", "salt"], 60), BispectralSurrogate(regression="gaussian_process")
    run_study(store(table), model, analysis=AnalysisSettings(enabled=False), save_to=tmp_path / "model.npz")
    assert "next.chosen" in cli(tmp_path, "suggest", "model.npz", "-n", 20, "-o", "next.csv").stdout
    assert "exists" in cli(tmp_path, "suggest", "model.npz", "-n", 20, "-o", "next.csv", fails=True).stderr
    more = pd.read_csv(tmp_path / "next.csv")
    assert more["run"].tolist() == list(range(61, 81)) and set(more["rock"]) == {"clay", "salt"}

    runs = store(pd.concat([table, more]).sample(frac=1, random_state=0))
    assert sorted(map(int, runs.run_ids[runs.chosen])) == [run for run in range(61, 81) if run % 4]
    assert not run_study(runs, model, analysis=AnalysisSettings(enabled=False)).test.chosen.any()
    said = cli(tmp_path, "fit", "inputs.csv", "outputs.csv", "surrogate=gaussian_process", *QUICK).stdout
    assert "15 runs were chosen, and not drawn at random: they are among the 15 of next.chosen" in said
    assert not read_ensemble(tmp_path / "inputs.csv", tmp_path / "outputs.csv", chosen=[]).chosen.any()


def test_ids_go_on_as_they_began_and_a_table_of_mixed_ones_loses_no_run(tmp_path):
    X = np.random.default_rng(0).random((46, 2))
    ids = [f"run_{k:03}" for k in range(30)]
    assert suggest(fitted(X[:30], run_ids=ids), 2).run_ids.tolist() == ["run_031", "run_032"]
    index = pd.Index([*ids, *range(31, 47)], name="id")
    pd.DataFrame(X, index, ["a", "b"]).to_csv(tmp_path / "inputs.csv")
    pd.DataFrame(curves(X), index, T).to_csv(tmp_path / "outputs.csv")
    pd.DataFrame(np.random.default_rng(1).random((300, 2)), columns=["a", "b"]).to_csv(tmp_path / "stale.chosen")
    runs = read_ensemble(tmp_path / "inputs.csv", tmp_path / "outputs.csv")
    assert np.array_equal(runs.X, X) and np.array_equal(runs.grid, T) and not runs.chosen.any()
