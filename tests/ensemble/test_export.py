"""What `write_ensemble` and `bispectral export` write, `fit` reads back."""

import shlex
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import QUICK, UNIT_SOURCE, cli, metrics_of, toy

from bispectral import InputError
from bispectral._grids.points import grid_and_weights
from bispectral.ensemble import Ensemble, Labels, read_ensemble, scaling_weights, write_ensemble

X, Y, T = toy(30, 3, points=12)
LINE = Ensemble(X, Y, *grid_and_weights(T, None, 12), ("a", "=b", "k (m/s)"), np.arange(30))
MASK, MAP = np.arange(12) == 4, np.indices((3, 4)).reshape(2, -1).T / 2
SHORTENED = np.where(np.linspace(0.4, 1.2, 30)[:, None] < T, np.nan, Y)
ENSEMBLES = {
    "a line": LINE,
    "own weights": replace(LINE, weights=T + 1),
    "numbered points": replace(LINE, grid=np.arange(12.0), weights=np.ones(12)),
    "dates": replace(LINE, grid=np.arange(12.0), weights=np.ones(12), labels=Labels(origin="2020-02-25")),
    "a scalar": replace(LINE, Y=Y[:, 5:6], grid=np.zeros(1), weights=np.ones(1)),
    "scaled": replace(
        LINE, grid=np.arange(12.0), weights=scaling_weights(Y), scaled=True, labels=Labels(points=tuple("ABCDEFGHIJKL"))
    ),
    "a masked map": replace(LINE, Y=Y[:, ~MASK], grid=MAP[~MASK], weights=T[~MASK] + 1, mask=MASK, full_grid=MAP),
    "own ends": replace(LINE, Y=SHORTENED),
    "a category": replace(LINE, X=np.c_[X[:, :2], np.arange(30) % 2], levels={"k (m/s)": ("clay", "sand")}),
    "whole numbers": replace(
        LINE, X=np.c_[X[:, 0], np.arange(30)[::-1], np.arange(30) % 4], input_names=("a", "n", "seed")
    ),
    "unlike columns": replace(
        LINE, Y=Y[:, :2] * [1, 1e6], grid=np.arange(2.0), weights=np.ones(2), labels=Labels(points=("p", "q"))
    ),
    "chosen runs": replace(LINE, chosen_inputs=X[20:]),
    "failures": replace(LINE.take(np.r_[:4, 5:29]), failures={"4": "no", "29": "no"}, failed_inputs=X[[4, 29]]),
}


@pytest.mark.parametrize("name", ENSEMBLES)
def test_an_ensemble_reads_back(name, tmp_path):
    written = ENSEMBLES[name]
    read = read_ensemble(**write_ensemble(written, tmp_path / "runs"))
    for part in ("X", "Y", "grid", "mask", "chosen"):
        assert_array_equal(getattr(read, part), getattr(written, part))
    assert_allclose(read.weights, written.weights, rtol=1e-12)
    assert read.run_ids.tolist() == list(map(str, written.run_ids))
    assert (read.input_names, read.levels, read.labels.origin) == (
        written.input_names,
        written.levels,
        written.labels.origin,
    )
    assert list(read.failures) == list(written.failures) and not read.warnings
    with pytest.raises(InputError, match="exists"):
        write_ensemble(written, tmp_path / "runs")


def test_the_printed_command_fits_the_runs_of_a_study(tmp_path):
    method = ["surrogate=adaptive_chaos", UNIT_SOURCE[2], *QUICK]
    cli(tmp_path, "run", *UNIT_SOURCE[:2], *method, "ensemble.size=60", "hydra.run.dir=study")
    printed = cli(tmp_path, "export", "study", "-o", "my runs").stdout.splitlines()[0]
    cli(tmp_path, *shlex.split(printed.partition("bispectral ")[2]), *method, "hydra.run.dir=again")
    assert metrics_of(tmp_path / "again")["n_runs_train"] == metrics_of(tmp_path / "study")["n_runs_train"]
    assert metrics_of(tmp_path / "again")["q2_test"] > 0.99
    assert "no cache" in cli(tmp_path / "again", "export", "../study", "-o", "runs", fails=True).stderr
    assert "no config.yaml" in cli(tmp_path, "export", "my runs", "-o", "runs", fails=True).stderr
