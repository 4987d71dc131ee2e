"""`bispectral fit` on tidy, messy and published files."""

import shlex

import numpy as np
import pandas as pd
import pytest
from support import QUICK, cli, metrics_of, shared, toy

import bispectral

LIGHT = ["tracking=none", "analysis.samples=2000", "analysis.sobol_samples=[500]", "hydra.run.dir=out"]


def write(folder, X, Y, names=None, grid=None):
    pd.DataFrame(X, columns=names).to_csv(folder / "x.csv", index=False)
    pd.DataFrame(Y, columns=grid).to_csv(folder / "y.csv", index=False)
    return "x.csv", "y.csv"


def test_a_messy_ensemble_with_awkward_names_and_paths(tmp_path):
    X, Y, t = toy(90, inputs=5)
    X[:, 4], Y[7, 3], Y[:, :4] = 2.5, np.nan, np.where(np.arange(90)[:, None] == 7, np.nan, 0)
    names = ["<script>alert(1)</script>", "=1+1", r"cost $\x{ in $", "débit", "fixed"]
    folder = tmp_path / "runs, 2 'été' ${x}"
    folder.mkdir()
    paths = [folder / name for name in write(folder, np.vstack([X, X[:20]]), np.vstack([Y, Y[:20]]), names, t)]
    done = cli(tmp_path, "fit", *paths, *LIGHT, "source.label='<b>load</b> [$]'", "surrogate=adaptive_chaos")
    assert "set aside: fixed" in done.stdout and "repeat" in done.stdout
    assert list(pd.read_csv(tmp_path / "out/failures.csv")["run"]) == [8, 98]
    assert list(pd.read_csv(tmp_path / "out/sobol.csv")["input"]) == [names[0], "'=1+1", *names[2:]]
    page = (tmp_path / "out/report.html").read_text()
    assert "<script" not in page and "<b>" not in page and "&lt;script&gt;" in page and "inferred" in page
    assert metrics_of(tmp_path / "out")["q2_test"] > 0.97


def test_a_scalar_from_few_runs_is_judged_by_cross_validation(tmp_path):
    laws = "source.laws={k: {law: uniform, low: 1, high: 2}, m: {law: uniform, low: 0, high: 3}}"
    cli(tmp_path, "design", "-o", "x.csv", "ensemble.size=25", "ensemble.design=latin_hypercube", laws)
    design = pd.read_csv(tmp_path / "x.csv")
    pd.DataFrame({"run": design["run"], "y": 4 * design["k"] + design["m"]})[::-1].to_csv(
        tmp_path / "y.csv", index=False
    )
    assert "by cross-validation" in cli(tmp_path, "fit", "x.csv", "y.csv", laws, *LIGHT).stdout
    assert metrics_of(tmp_path / "out")["q2_test"] is None
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out/sobol.csv")["total"], [16 / 25, 9 / 25], atol=1e-9)
    assert "All laws were declared" in (tmp_path / "out/report.html").read_text()
    assert "exists" in cli(tmp_path, "design", "-o", "x.csv", laws, fails=True).stderr


def test_dependent_inputs_get_no_sobol_indices(tmp_path):
    X, Y, t = toy(80, inputs=4)
    X[:, 3] = X[:, 0] + 0.5 * X[:, 3]
    keys = [*QUICK, "analysis.enabled=true", "analysis.samples=2000", "surrogate=adaptive_chaos", "hydra.run.dir=out"]
    done = cli(tmp_path, "fit", *write(tmp_path, X, Y, list("abcd"), t), *keys)
    assert "dependent: a with d" in done.stdout and "(Shapley effect" in done.stdout
    assert pd.read_csv(tmp_path / "out/sobol.csv")["total"].isna().all()
    assert metrics_of(tmp_path / "out")["q2_test"] > 0.97


def test_a_useless_surrogate_says_so_first(tmp_path):
    rng = np.random.default_rng(0)
    files = write(tmp_path, rng.random((100, 3)), rng.random((100, 4)), list("abc"), list("wxyz"))
    reading, _, summary = cli(tmp_path, "fit", *files, *QUICK).stdout.partition("\n\n")
    assert reading.startswith("Read 100 runs") and "Read 100 runs" not in summary
    assert summary.startswith("The surrogate does no better than the mean")


def test_a_field_in_three_dimensions_is_drawn(tmp_path):
    rng = np.random.default_rng(0)
    X, cells, volumes = rng.standard_normal((60, 2)), rng.random((200, 3)), rng.uniform(1, 5, 200)
    np.savez(tmp_path / "runs.npz", X=X, Y=X @ cells.T[:2] ** [[1], [3]], grid=cells, weights=volumes)
    cli(tmp_path, "fit", "runs.npz", "runs.npz", *LIGHT, "surrogate=l1_chaos", "source.laws={_default_: {law: norm}}")
    shares = volumes @ cells[:, :2] ** [2, 6]
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out/sobol.csv")["total"], shares / shares.sum(), rtol=1e-6)
    assert (tmp_path / "out/figures/sobol_along_grid.png").exists()
    cli(tmp_path, "predict", "out/surrogate.npz", "runs.npz", "-o", "y.csv")
    assert pd.read_csv(tmp_path / "y.csv").shape == (60, 200)


@pytest.mark.parametrize(("rows", "outputs", "message"), [(30, 20, "20"), (3, 3, "too few")])
def test_unusable_files(tmp_path, rows, outputs, message):
    X, Y, t = toy(30)
    done = cli(tmp_path, "fit", *write(tmp_path, X[:rows], Y[:outputs], list("abcdef"), t), *QUICK, fails=True)
    assert message in done.stderr and len(done.stderr.splitlines()) == 1


def test_reaction_diffusion_as_published(tmp_path):
    folder = shared("data/reaction_diffusion")
    cli(
        tmp_path,
        "fit",
        folder / "parameters.csv",
        folder / "outputs.csv",
        "ensemble.test=10",
        *QUICK,
        "hydra.run.dir=out",
    )
    assert np.sqrt(1 - metrics_of(tmp_path / "out")["q2_test"]) <= 0.074  # a plain Gaussian process's


def test_cu_flyer_folder_as_published(tmp_path):
    folder = shared("data/cu_flyer")
    columns = ["source.grid_column=Time", "source.value_column=velocity"]
    cli(tmp_path, "fit", next(folder.glob("*design*")), folder / "runs", *columns, *QUICK, "hydra.run.dir=out")
    model = bispectral.load(tmp_path / "out/surrogate.npz")
    assert model.input_names_[-1] == "vel" and model.grid_[-1] == pytest.approx(1.6)
    assert metrics_of(tmp_path / "out")["n_runs_train"] == 20


def test_a_preset_our_own_sobol_design_a_bad_observable_and_a_reused_folder(tmp_path):
    (tmp_path / "mine/experiment").mkdir(parents=True)
    laws = "".join(f"    p{j}: {{law: uniform}}\n" for j in range(10))
    preset = f"# @package _global_\ndefaults:\n  - override /surrogate: adaptive_chaos\nsource:\n  laws:\n{laws}"
    (tmp_path / "mine/experiment/ten.yaml").write_text(preset)
    (tmp_path / "own.py").write_text("def never(curve, grid):\n    return float('nan')\n")
    mine = ["--config-dir", "mine", "+experiment=ten"]
    cli(tmp_path, "design", "-o", "x.csv", *mine, "ensemble.size=32", "ensemble.design=sobol")
    pd.read_csv(tmp_path / "x.csv").eval("y = 2 * p0 + p1")[["run", "y"]].to_csv(tmp_path / "y.csv", index=False)
    cli(tmp_path, "fit", "x.csv", "y.csv", *mine, *QUICK, "hydra.run.dir=out", "surrogate.max_degree=7")
    done = cli(tmp_path, "fit", "x.csv", "y.csv", *mine, *LIGHT, "analysis.observables=[own.py:never]")
    assert "never is NaN" in done.stdout and "dependent" not in done.stdout
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out/sobol.csv")["total"][:2], [0.8, 0.2])
    assert "max_degree: 7" in (tmp_path / "out/.previous/config.yaml").read_text()


def test_the_printed_command_works_and_predictions_carry_dates_blanks_words_and_ids(tmp_path):
    generator, dates = (
        np.random.default_rng(0),
        pd.to_datetime(["2020-01-01", "2020-01-02", "2020-02-01", "2020-06-01"]),
    )
    runs = pd.DataFrame(
        {"well": [f"w{k}" for k in range(30)], "k": generator.random(30), "rock": ["=a", "b", "c"] * 10}
    )
    table = runs.rename(columns={"well": "run"}).merge(pd.DataFrame({"date": dates, "day": [0, 1, 31, 152]}), "cross")
    table["oil rate"] = (table["k"] * table["day"] + (table["rock"] == "b")).where(table["day"] != 1)
    table.assign(water=table["k"] * table["day"] ** 2).to_csv(tmp_path / "all.csv", index=False)
    arguments = [*LIGHT, "surrogate=adaptive_chaos", "analysis.figures=false"]
    error = cli(tmp_path, "fit", "all.csv", *arguments, fails=True).stderr
    assert "a long table" in error and "oil rate, water" in error
    done = cli(tmp_path, *shlex.split(error.partition("Try: bispectral ")[2]))
    assert done.stdout.index("3 dates from 2020-01-01") < done.stdout.index("Q2")
    runs.to_csv(tmp_path / "new.csv", index=False)
    cli(tmp_path, "predict", "out/surrogate.npz", "new.csv", "-o", "y.csv", "--ids")
    expected = table.pivot(index="run", columns="date", values="oil rate").loc[runs["well"]]
    predicted = pd.read_csv(tmp_path / "y.csv", index_col="run")
    assert list(predicted.index) == list(runs["well"]) and list(pd.to_datetime(predicted.columns)) == list(dates)
    np.testing.assert_allclose(predicted, expected, atol=0.5)
