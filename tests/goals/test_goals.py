"""Each goal against a known answer, and the loop that they share."""

import numpy as np
import pandas as pd
import pytest
from check_optimum import found_by_goal, least_of
from check_posterior import trial
from design_problems import PROBLEMS
from goal_runs import Quick, answer_of
from scipy import stats
from support import cli, client_of, metrics_of, runs_of

from bispectral import BispectralSurrogate, BispectralWarning, InputError
from bispectral.ensemble import EnsembleSettings, FunctionSimulator, Law
from bispectral.goals import Calibration, Chance, Optimum, pursue
from bispectral.study import AnalysisSettings

NORMAL, UNIT, T = {"law": "norm"}, {"law": "uniform", "low": 0, "high": 1}, np.linspace(0, 1, 11)


@pytest.mark.parametrize(
    ("goal", "simulator", "laws", "constraints", "truth"),
    [
        (Chance(above=5 * np.sqrt(6)), Quick(np.sum), [NORMAL] * 6, None, stats.norm.sf(5)),
        (Chance("minimum", below=-4), Quick(np.asarray, T[:3]), [NORMAL] * 3, None, 3 * stats.norm.sf(4)),
        (Chance(above=0.99), Quick(lambda x: x[0]), [UNIT] * 3, ["x1 + x2 + x3 = 1"], 0.01**2),
        (Chance(above=11), Quick(np.sum), [{"law": "integer", "low": 1, "high": 6}] * 2, None, 1 / 36),
    ],
)
def test_a_chance_holds_its_closed_form(goal, simulator, laws, constraints, truth):
    chance, low, high = answer_of(goal, simulator, laws, 100, 0, constraints=constraints)[0].metrics.values()
    assert low < truth < high < 3 * low and low < chance < high


def test_an_output_that_is_clipped_at_the_threshold_has_a_chance():
    _, low, high = answer_of(Chance(above=0), Quick(lambda x: max(x[0] - 2, 0)), [NORMAL] * 2, 100, 0)[
        0
    ].metrics.values()
    assert 0 < low < stats.norm.sf(2) < high < 0.1


def test_a_goal_stops_at_its_tolerance_or_says_that_it_is_not_met(tmp_path):
    answer = answer_of(Chance(above=3, tolerance=3), Quick(np.sum), [NORMAL] * 2, 300, 0)[0]
    assert answer.progress["runs"][-1] < 120 and answer.metrics["chance_high"] <= 3 * answer.metrics["chance_low"]
    for goal, words in (
        (Chance(above=3), "No inputs with a chance over"),
        (Optimum(minimize="peak", subject_to="peak >= 3"), "No design was found"),
        (Chance(above=1.5, tolerance=1.01), "before the goal met its tolerance"),
    ):
        settings = EnsembleSettings(30, jobs=1, cache_dir=str(tmp_path), progress=False)
        with pytest.warns(BispectralWarning, match=words):
            study = pursue(
                goal, Quick(np.sum), {"a": UNIT, "b": UNIT}, settings, analysis=AnalysisSettings(enabled=False)
            )
        assert str(study).count(words) == 1 and len(study.ensemble) >= 12


def test_an_optimum_keeps_its_limit():
    problem = PROBLEMS["step"]
    assert found_by_goal(problem, 0, 40)[0] == pytest.approx(least_of(problem), rel=0.01)


@pytest.mark.parametrize("quantile", [None, 0.9])
def test_an_optimum_under_a_random_input(quantile):
    goal = Optimum(minimize="average", over=["x1"], quantile=quantile)
    answer = answer_of(goal, Quick(lambda x: (x[0] - 0.7) ** 2 + 0.2 * x[0] * x[1] + 0 * T, T), [UNIT, NORMAL], 40, 0)[
        0
    ]
    slope = 0.2 * stats.norm.ppf(quantile or 0.5)
    assert answer.tables["optimum"][1][0][0] == pytest.approx(0.7 - slope / 2, abs=0.02)
    assert answer.metrics["optimum"] == pytest.approx(0.7 * slope - slope**2 / 4, abs=0.003)


def test_a_limit_on_a_far_quantile_holds():
    goal = Optimum(maximize="peak", over=["x1"], quantile=0.01, subject_to="peak <= 0.5")
    answer = answer_of(goal, Quick(lambda x: x[0] + 0.1 * x[1]), [UNIT, NORMAL], 30, 0)[0]
    assert answer.tables["optimum"][1][0][0] == pytest.approx(0.5 - 0.2326, abs=0.002) and not answer.findings


def test_a_lucky_run_of_a_noisy_simulator_is_warned_of():
    rng = np.random.default_rng(0)
    answer = answer_of(
        Optimum(minimize="peak"), Quick(lambda x: (x[0] - 0.3) ** 2 + 0.1 * rng.normal()), [UNIT], 30, 0
    )[0]
    assert [finding.kind for finding in answer.findings] == ["noisy_optimum"]


def test_an_optimum_shuns_failures_and_keeps_constraints():
    def fragile(x):
        if x[2] > 0.9:
            raise RuntimeError("diverged")
        return -x[0] - 2 * x[1] + (x[2] - 0.5) ** 2

    answer = answer_of(Optimum(minimize="peak"), Quick(fragile), [UNIT] * 3, 40, 0, constraints=["x1 + x2 <= 1.2"])[0]
    assert answer.tables["optimum"][1][0][:3] == pytest.approx([0.2, 1, 0.5], abs=0.02)


def test_a_posterior_is_as_narrow_as_the_exact_one():
    widths, held, _ = trial("step", 0, 50)
    assert np.all((widths > 0.8) & (widths < 1.3)) and held.sum() >= 2


def test_an_interrupted_study_resumes_to_the_same_answer(tmp_path):
    calls = []

    def answer(folder, most=None):
        def counted(x):
            calls.append(x)
            if len(calls) == most:
                raise KeyboardInterrupt
            return x[0] + x[1] ** 2 / 5

        settings = EnsembleSettings(50, jobs=1, cache_dir=str(tmp_path / folder), progress=False)
        laws, analysis = {"a": NORMAL, "b": NORMAL}, AnalysisSettings(enabled=False)
        return pursue(Chance(above=4), Quick(counted), laws, settings, analysis=analysis).answer

    with pytest.raises(KeyboardInterrupt):
        answer("killed", most=42)
    assert answer("killed").progress == answer("whole").progress and len(calls) == 101


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Chance("peak"), "one threshold"),
        (lambda: Chance("top", above=1), "must be one of"),
        (lambda: Optimum(minimize="peak", maximize="peak"), "not both"),
        (lambda: Optimum(minimize="peak", subject_to=["peak is 3"]), "must list limits"),
        (lambda: Optimum(minimize="peak", over=["z"]), "over names z"),
        (lambda: Optimum(minimize="peak", quantile=0.9), "stay random"),
        (lambda: Calibration("absent.csv"), "no file"),
    ],
)
def test_a_wrong_goal_costs_no_run(make, words):
    with pytest.raises(InputError, match=words):
        answer_of(make(), Quick(pytest.fail), [UNIT] * 2, 40, 0)


def test_the_command_logs_its_progress_and_suggests_for_each_experiment(tmp_path):
    (tmp_path / "m.py").write_text(
        "import numpy as np\nt = np.linspace(0, 1, 11)\ndef f(x): return t, x[1] * np.exp(-x[0] * t)"
    )
    rows = [(t, b, b * np.exp(-0.4 * t)) for b in (0.5, 0.9) for t in T[1::3]]
    pd.DataFrame(rows, columns=["time", "b", "y"]).to_csv(tmp_path / "m.csv", index=False)
    keys = ["source=python", "source.function=m.py:f", "source.laws={a:{law:uniform},b:{law:uniform}}", "analysis=none"]
    keys += ["goal=posterior", "goal.observations=m.csv", "goal.noise=0.001", "goal.draws=400", "ensemble.size=24"]
    cli(tmp_path, "run", *keys, "hydra.run.dir=out")
    assert pd.read_csv(tmp_path / "out/samples.csv")["a"].mean() == pytest.approx(0.4, abs=0.002)
    page = (tmp_path / "out/report.html").read_text()
    assert page.index("Learned, as") < page.index("The surrogate explains")
    steps = client_of(tmp_path).get_metric_history(runs_of(tmp_path)[0].info.run_id, "goal_runs")
    assert (
        sorted(step.value for step in steps) == [12, 16, 20, 24]
        and metrics_of(tmp_path / "out")["error_over_noise"] < 1
    )
    cli(tmp_path, "suggest", "out/surrogate.npz", "--posterior", "out/samples.csv", "-n", "8", "-o", "next.csv")
    assert set(pd.read_csv(tmp_path / "next.csv")["b"]) == {0.5, 0.9}


@pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
def test_a_goal_weighs_the_grid_as_its_study_does(tmp_path):
    """Over 1 to 100, the curve x t averages 50.5 x by length, and 21.5 x by decade."""
    (tmp_path / "line.py").write_text(
        "import numpy\ndef f(x):\n    t = numpy.geomspace(1, 100, 30)\n    return t, x[0] * t"
    )
    settings = EnsembleSettings(24, jobs=1, cache_dir=str(tmp_path), progress=False)
    study = pursue(
        Optimum(maximize="average"),
        FunctionSimulator(f"{tmp_path}/line.py:f"),
        {"x": Law("uniform", low=0.5, high=1)},
        settings,
        surrogate=BispectralSurrogate(regression="gaussian_process", grid_scale="linear"),
        analysis=AnalysisSettings(enabled=False, learning_curve=False),
    )
    assert study.metrics["optimum"] == pytest.approx(50.5, rel=0.01)


@pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
def test_a_posterior_rests_on_auto_if_the_study_does(tmp_path):
    """One Gaussian process of the plain curves cannot follow a front that moves."""
    (tmp_path / "front.py").write_text(
        "import numpy\ndef f(x):\n    t = numpy.linspace(0, 1, 60)\n    return t, numpy.tanh(40 * (t - x[0])) * x[1]"
    )
    t, laws = (
        np.linspace(0, 1, 60)[::3],
        {"at": Law("uniform", low=0.2, high=0.8), "size": Law("uniform", low=1, high=2)},
    )
    goal = Calibration((t, 1.5 * np.tanh(40 * (t - 0.45))), options={"noise": 0.01, "draws": 400})
    settings = EnsembleSettings(24, design="sequential", batch=12, jobs=1, cache_dir=str(tmp_path), progress=False)
    misses = {}
    for regression in ("gaussian_process", "auto"):
        study = pursue(
            goal,
            FunctionSimulator(f"{tmp_path}/front.py:f"),
            laws,
            settings,
            surrogate=BispectralSurrogate(regression=regression),
            analysis=AnalysisSettings(enabled=False, learning_curve=False),
        )
        misses[regression] = study.metrics["error_over_noise"]
        assert ("surrogate=auto may" in str(study)) == (regression != "auto")
    assert misses["auto"] < misses["gaussian_process"] / 2
    assert study.answer.posterior.mean == pytest.approx([0.45, 1.5], rel=0.01)
