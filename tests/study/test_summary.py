"""The summary is short and says what to do next, and the report leads with what answers the question."""

import re

import numpy as np
import pandas as pd
import pytest
from support import cli, toy

from bispectral import BispectralSurrogate
from bispectral.ensemble import Ensemble, read_ensemble
from bispectral.study import AnalysisSettings, run_study

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
LIGHT = {"samples": 1024, "observables": ["peak"], "assume_independent": True}


def study_of(X, Y, regression="adaptive_chaos", test=None, **analysis):
    Y = Y.reshape(len(Y), -1)
    names, points = tuple(f"input_{j}" for j in range(X.shape[1])), Y.shape[1]
    runs = Ensemble(X, Y, np.arange(points, dtype=float), np.ones(points), names, np.arange(len(X)))
    surrogate = BispectralSurrogate(regression=regression)
    return run_study(runs, surrogate, test=test, analysis=AnalysisSettings(**LIGHT | analysis))


def test_a_sound_summary_is_short_and_leaves_the_recipe_to_the_report():
    X, Y, _ = toy(100, inputs=12)
    study = study_of(X, Y, figures=False)
    lines = str(study).splitlines()
    assert len(lines) <= 12 and max(map(len, lines)) <= 110
    assert re.match(r"The surrogate explains (over )?99\S* of the variance on 20 test runs", lines[0])
    rows = [line.split()[:2] for line in lines if line.startswith("  ")]
    shares = pd.Series(study._statistics.sensitivity.sobol.total, study.model.input_names_).nlargest(3)
    assert rows == [[name, f"{share:.2f}"] for name, share in shares.items()]
    assert (
        lines[-1]
        == 'Next: explore the surrogate. After study.write("study"), run: bispectral serve study/surrogate.npz'
    )
    assert "adaptive_chaos" not in str(study) and "Fitted adaptive_chaos" in study._repr_html_()


@pytest.mark.parametrize(("points", "size", "is_named"), [(1, 1e-3, False), (20, 1e-3, True), (1, 1.5, True)])
def test_points_that_cannot_be_predicted_are_named_only_if_they_could_matter(points, size, is_named):
    X, Y, _ = toy(100, points=179)
    Y[:, :points] = size * np.random.default_rng(1).standard_normal((100, points))
    study = study_of(X, Y, figures=False)
    said = f"{points} of the 179 grid points"
    assert (said in str(study)) == is_named and said in study._repr_html_()


def test_the_next_step_follows_what_holds_the_surrogate_back():
    X = np.random.default_rng(0).uniform(-1, 1, (30, 4))
    rough = np.sin(4 * X).sum(axis=1) + np.sign(X[:, 0] * X[:, 1])
    steps = np.vstack([np.zeros(4), *(size * np.eye(4) for size in (-1, -0.5, 0.5, 1))])
    for study, said in [
        (study_of(X, rough, enabled=False), "try surrogate=auto"),
        (
            study_of(X, rough, "auto", enabled=False),
            "more runs have helped little",
        ),
        (
            study_of(X, np.abs(X).sum(axis=1) + X[:, 0], "auto", enabled=False),
            "add runs .30 more.* -n 30 -o after_30",
        ),
        (study_of(X, 0 * rough), "check that the inputs reach the simulator"),
        (study_of(steps, steps.sum(axis=1), enabled=False), "add runs that vary all the inputs at once"),
    ]:
        assert re.match(f"Next: {said}", str(study).splitlines()[-1])


@pytest.mark.parametrize(
    ("points", "settings", "key"),
    [
        (slice(None), {}, ["predictions", "sobol", "moments"]),
        (slice(None), {"test": 0, "thresholds": {"peak": 4}}, ["observables", "realizations", "sobol", "moments"]),
        (9, {"observables": []}, ["parity", "sobol", "densities"]),
    ],
)
def test_the_report_leads_with_key_figures_and_lists_its_contents(points, settings, key, tmp_path):
    X, Y, _ = toy(60)
    study_of(X, Y[:, points], learning_curve=False, **settings).write(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert re.findall(r'<figure id="(\w+)"', page.partition("<table>")[0]) == key
    assert sorted(re.findall(r'<figure id="(\w+)"', page)) == sorted(one.stem for one in tmp_path.glob("figures/*"))
    assert re.findall(r'<a href="#(.+?)">(.+?)</a>', page) == re.findall(r'<h2 id="(.+?)">(.+?)</h2>', page)
    assert page.count("<h2") == page.count("<a href") >= 5 and page.index("<nav") < page.index("<figure")


def test_the_axes_of_a_map_carry_their_names(tmp_path):
    X, Y, _ = toy(20, points=12)
    np.savez(tmp_path / "runs.npz", X=X, Y=Y.reshape(20, 4, 3))
    keys = ["source.grid_label='east [km], north [km]'", "surrogate=adaptive_chaos", "analysis.figures=false"]
    cli(tmp_path, "fit", "runs.npz", *keys, "tracking=none", "hydra.run.dir=study")
    for name in ("moments", "q2_along"):
        table = pd.read_csv(tmp_path / f"study/{name}.csv")
        assert table[["east [km]", "north [km]"]].values.tolist() == np.indices((4, 3)).reshape(2, -1).T.tolist()


def test_a_named_output_that_is_noise_is_named_and_pure_noise_gets_no_ranking():
    X, Y, _ = toy(60, inputs=3)
    noise = np.random.default_rng(5).standard_normal(Y.shape)
    runs = read_ensemble(X, pd.DataFrame({"stress": X[:, 0] + X[:, 1], "life": noise[:, 0]}), scale=True)
    assert "life, where Q2 is under 0.5" in str(
        run_study(runs, BispectralSurrogate(), analysis=AnalysisSettings(**LIGHT))
    )
    summary = str(study_of(X, noise))
    assert "no better than the mean" in summary and "Rely on" not in summary and "Leading" not in summary


def test_the_error_of_the_mean_is_of_the_drawn_runs_alone():
    X = np.vstack([np.linspace(-1, 1, 21)[:, None], np.linspace(8, 9, 8)[:, None]])
    Y = 10 + X * np.ones(2)
    runs = Ensemble(X, Y, np.arange(2.0), np.ones(2), ("a",), np.arange(29), chosen_inputs=X[21:])
    study = run_study(runs, BispectralSurrogate(), analysis=AnalysisSettings(enabled=False))
    assert f"against {100 * Y[:21].std() / np.sqrt(np.mean(Y[:21] ** 2)):.2g}% for" in str(study)
