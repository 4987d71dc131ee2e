"""Levels of fidelity from files and from simulators."""

import shlex

import numpy as np
import pandas as pd
import pytest
from support import QUICK, cli, metrics_of

import bispectral
from bispectral import InputError
from bispectral.ensemble import join_levels, read_ensemble
from bispectral.study import AnalysisSettings, run_study

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
FINE, COARSE = np.linspace(0, 2, 41), np.linspace(0, 2, 11)
X, NEW = np.random.default_rng(0).random((30, 2)), np.random.default_rng(1).random((50, 2))
PROCESS = "surrogate=gaussian_process"


def curves(X, t, bias=0.0):
    return np.sin(3 * X[:, [0]] + t) + X[:, [1]] * t + bias * t**2


def table(X, t, bias=0.0, **further):
    outputs = pd.DataFrame(curves(X, t, bias), columns=[f"{value:g}" for value in t])
    return pd.concat([pd.DataFrame(X, columns=["a", "b"]).assign(**further), outputs], axis=1)


def q2_of(folder):
    return bispectral.load(folder / "surrogate.npz").score(NEW, curves(NEW, FINE))


def test_a_pair_of_files_for_each_level_with_grids_of_their_own(tmp_path):
    for name, runs in {"coarse": table(X, COARSE, 0.3), "fine": table(X[:3], FINE)}.items():
        runs[["a", "b"]].to_csv(tmp_path / f"{name}_x.csv", index=False)
        runs.iloc[:, 2:].to_csv(tmp_path / f"{name}_y.csv", index=False)
    files = ["coarse_x.csv", "coarse_y.csv", "fine_x.csv", "fine_y.csv"]
    said = cli(tmp_path, "fit", *files, "costs=[1,20]", PROCESS, "hydra.run.dir=fit", "tracking=none").stdout
    assert "on 3 fine runs" in said and "from the 3 fine runs alone" in said and "For their cost, run level" in said
    assert q2_of(tmp_path / "fit") > 0.999 and (tmp_path / "fit/figures/fidelity.png").exists()
    assert pd.read_csv(tmp_path / "fit/fidelity.csv")["runs"].tolist() == [30, 3]

    command = shlex.split(cli(tmp_path, "export", "fit", "-o", "runs").stdout.partition("them: ")[2])
    cli(tmp_path, *command[1:], PROCESS, "hydra.run.dir=again", *QUICK)
    assert q2_of(tmp_path / "again") == pytest.approx(q2_of(tmp_path / "fit"))
    assert "a pair for each level" in cli(tmp_path, "fit", *files[:3], fails=True).stderr


def test_a_column_of_levels_and_the_runs_that_are_suggested(tmp_path):
    runs = pd.concat([table(X[:4], FINE, mesh="fine"), table(X, COARSE, 0.3, mesh="coarse")])
    runs.to_csv(tmp_path / "runs.csv", index=False)
    said = cli(tmp_path, "fit", "runs.csv", "source.fidelity=mesh", PROCESS, "hydra.run.dir=fit", *QUICK)
    assert "fidelity mesh" in said.stdout + said.stderr and q2_of(tmp_path / "fit") > 0.999
    assert metrics_of(tmp_path / "fit")["n_runs_coarse"] == 30
    cli(tmp_path, "suggest", "fit/surrogate.npz", "-n", "2", "--level", "0", "-o", "next.csv")
    assert pd.read_csv(tmp_path / "next.csv")[["run", "mesh"]].values.tolist() == [[35, "coarse"], [36, "coarse"]]


def test_a_folder_keeps_the_grid_of_its_fine_runs(tmp_path):
    inputs = pd.DataFrame(np.vstack([X, X[:3]]), columns=["a", "b"]).assign(level=[1] * 30 + [2] * 3)
    inputs.rename_axis("run").to_csv(tmp_path / "inputs.csv")
    (tmp_path / "out").mkdir()
    for run, row in enumerate(inputs.to_numpy()):
        t = FINE if row[2] == 2 else COARSE
        pd.DataFrame({"t": t, "y": curves(row[None], t)[0]}).to_csv(tmp_path / f"out/{run}.csv", index=False)
    runs = read_ensemble(tmp_path / "inputs.csv", tmp_path / "out", fidelity="level")
    assert np.allclose(runs.Y, curves(X[:3], FINE)) and (runs.fidelity, len(runs.coarse[0])) == (2, 30)


def test_coarse_runs_at_test_inputs_are_left_out_and_words_are_matched():
    soil = np.array(["clay", "loam", "sand"])[np.arange(30) % 3]
    coarse = table(X, COARSE, 0.3, soil=soil, tuning=X[:, 0] ** 2)
    kept = np.flatnonzero(soil != "clay")[:8]
    fine = table(X[kept], FINE, soil=soil[kept])
    runs = join_levels([read_ensemble(coarse, input_columns=["a", "b", "soil", "tuning"]), read_ensemble(fine)])
    assert runs.levels["soil"] == ("clay", "loam", "sand") and "lacks: tuning" in runs.warnings[-1]
    study = run_study(runs, bispectral.BispectralSurrogate(), test=3, analysis=AnalysisSettings(enabled=False))
    assert [level.runs for level in study.model.fidelities_] == [27, 5] and study.metrics["q2_test"] > 0.98


def test_levels_that_cannot_meet_are_refused():
    fine = read_ensemble(table(X[:4], FINE))
    with pytest.raises(InputError, match="covers 0% of the finest"):
        join_levels([read_ensemble(table(X, COARSE + 100)), fine])
    with pytest.raises(InputError, match="the same input the same name"):
        join_levels([read_ensemble(table(X, COARSE).rename(columns={"a": "A1", "b": "B1"})), fine])
    with pytest.raises(InputError, match="whose order is not known"):
        read_ensemble(table(X, FINE, solver=["rans", "les"] * 15), fidelity="solver")
    with pytest.raises(InputError, match="fidelity must name one of the inputs"):
        read_ensemble(table(X, FINE), fidelity="mesh")
    assert "set source.fidelity=fidelity" in read_ensemble(table(X, FINE, fidelity=[0, 0, 1] * 10)).warnings[0]


def test_a_simulator_at_two_levels_has_a_cache_for_each(tmp_path):
    (tmp_path / "decay.py").write_text(
        "import numpy as np\n"
        "def euler(x, steps):\n"
        "    return np.linspace(0, 1, steps + 1), x[1] * (1 - x[0] / steps) ** np.arange(steps + 1)\n"
    )
    keys = ["source=python", "source.function=decay.py:euler", "+source.options.steps=200", PROCESS, *QUICK]
    keys += ["source.laws={k: {law: uniform, low: 1, high: 3}, y0: {law: uniform, low: 1, high: 2}}"]
    keys += ["ensemble.size=14", "ensemble.test=10", "hydra.run.dir=out"]
    level = "coarse=[{source: {options: {steps: 12}}, ensemble: {size: 25}}]"
    said = cli(tmp_path, "run", *keys, level).stdout
    assert "Solved 39 runs" in said and "left out" not in said and len(list((tmp_path / "ensembles").iterdir())) == 2
    assert metrics_of(tmp_path / "out")["q2_test"] > 0.999
    assert "Solved 5 runs, and took 39" in cli(tmp_path, "run", *keys, level, "coarse.0.ensemble.size=30").stdout
    assert "finest one again" in cli(tmp_path, "run", *keys, "coarse=[{ensemble: {size: 9}}]", fails=True).stderr
    assert "each of the levels 0, 1" in cli(tmp_path, "run", *keys, level, "costs=[1]", fails=True).stderr


@pytest.mark.parametrize("names", [("coarse", "fine"), (0, 1)])
def test_a_long_table_whose_levels_share_ids_and_have_their_own_cell_centres(names):
    rows = [
        (run, name, *X[run], time, value)
        for name, count, t in zip(names, (30, 5), ((np.arange(n) + 0.5) / n for n in (5, 50)), strict=True)
        for run in range(count)
        for time, value in zip(t, curves(X[[run]], t)[0], strict=True)
    ]
    runs = read_ensemble(pd.DataFrame(rows, columns=["run", "mesh", "a", "b", "time", "y"]), fidelity="mesh")
    assert np.allclose(runs.Y, curves(X[:5], np.linspace(0.01, 0.99, 50))) and runs.coarse[0].Y.shape == (30, 5)


def test_maps_without_grids_are_taken_to_span_one_box():
    def maps(X, shape):
        x, y = np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij")
        return X[:, :1, None] * x + X[:, 1:, None] * y

    runs = join_levels([read_ensemble(X, maps(X, (7, 4))), read_ensemble(X[:4], maps(X[:4], (12, 9)))])
    model = run_study(runs, bispectral.BispectralSurrogate(), analysis=AnalysisSettings(enabled=False)).model
    assert "span one range" in runs.warnings[-1] and model.fidelities_[0].difference < 1e-9


def test_a_random_field_is_the_same_on_both_meshes_and_a_level_may_lack_an_input(tmp_path):
    (tmp_path / "box.py").write_text("def total(x):\n    return [x[0].mean(), x[0][: len(x[0]) // 2].mean()]\n")
    field = "{law: field, cells: [8, 8, 8], covariance: matern, length: 0.6, terms: 6}"
    keys = ["source=python", "source.function=box.py:total", f"source.laws={{k: {field}, q: {{law: norm}}}}", PROCESS]
    keys += ["coarse=[{source: {laws: {k: {cells: [4, 4, 4]}, q: null}}, ensemble: {size: 25}}]"]
    cli(tmp_path, "run", *keys, "ensemble.size=8", "ensemble.test=3", "hydra.run.dir=out", *QUICK)
    coarse = bispectral.load(tmp_path / "out/surrogate.npz").fidelities_[0]
    assert coarse.twins == 5 and coarse.difference < 0.03
    cli(tmp_path, "suggest", "out/surrogate.npz", "-n", "1", "--level", "0", "-o", "next.csv")
    assert (
        "q" not in pd.read_csv(tmp_path / "next.csv")
        and len(np.loadtxt(next(tmp_path.glob("next_fields/*/k.txt")))) == 64
    )
    keys[-1] = "coarse=[{source: {laws: {k: {cells: [4, 4, 4], length: 0.1}}}, ensemble: {size: 9}}]"
    said = cli(tmp_path, "run", *keys, "ensemble.size=8", "ensemble.test=3", *QUICK, fails=True)
    assert "other terms of the field k" in said.stderr
