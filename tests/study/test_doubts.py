"""What a study says can be relied on."""

import numpy as np
import pandas as pd
import pytest
from check_validation import outcome
from problems import DESIGNS, PROBLEMS, T

from bispectral import BispectralSurrogate
from bispectral.ensemble import Ensemble, FileSource, design
from bispectral.study import AnalysisSettings, run_study

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
LIGHT = AnalysisSettings(samples=2000, sobol_samples=[500], figures=False, learning_curve=False)
QUADRATIC = PROBLEMS["quadratic"]


def study_of(X, Y, regression="gaussian_process", **arguments):
    ensemble = Ensemble(X, Y, T, np.ones(len(T)), tuple("abc"), np.array([f"r{k}" for k in range(len(X))]))
    return run_study(
        ensemble, BispectralSurrogate(regression=regression, screening="none"), analysis=LIGHT, **arguments
    )


@pytest.mark.parametrize("kind", DESIGNS)
def test_q2_is_not_far_too_high_without_a_warning(kind):
    """A small version of scripts/check_validation.py."""
    found = [outcome(name, kind, 40, 103) for name in ("growth", "sine of a sum", "beam")]
    assert all(one.warnings or one.reported <= one.true + 0.15 for one in found)
    assert kind not in DESIGNS[:3] or not found[2].warnings


@pytest.mark.parametrize("failure", ["cutoff", "code"])
def test_laws_come_from_all_planned_runs_and_the_cause_of_failure_is_named(tmp_path, failure):
    X = np.random.default_rng(0).uniform([0.75, 3.9, 0], [1.25, 4.1, 1], (100, 3))
    pd.DataFrame(X, columns=["life", "v0", "r"]).to_csv(tmp_path / "in.csv", index=False)
    (tmp_path / "runs").mkdir()
    for run, (life, v0, r) in enumerate(X):
        t = np.linspace(0, 60 * life, 40 + run % 17) if failure == "cutoff" else np.linspace(0, 60, 40)
        v = np.where(failure == "code" and life < 0.9, -9999, v0 - 0.1 * r - (t / (60 * life)) ** 2)
        pd.DataFrame({"t": t, "v": v}).to_csv(tmp_path / f"runs/{run}.csv", index=False)
    ensemble = FileSource(tmp_path / "in.csv", tmp_path / "runs", ends="shared").load()
    study = run_study(ensemble, BispectralSurrogate(regression="adaptive_chaos"), analysis=LIGHT)
    study.write(tmp_path / "out")
    assert len(ensemble) + len(pd.read_csv(tmp_path / "out/failures.csv")) == 100 > len(ensemble) + 20
    assert study.model.laws_[0].support == pytest.approx((0.75, 1.25), abs=0.01)
    parts = np.array([(np.linspace(0.75, 1.25, 1001) ** -2).var() / 5, 0.2**2 / 12, 0.1**2 / 12])
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out/sobol.csv")["total"], parts / parts.sum(), atol=0.03)
    assert str(study).count("Whether a run fails depends on life") == 1


def test_failures_at_random_are_not_blamed_on_an_input():
    X = design(QUADRATIC.laws, 100)
    Y = QUADRATIC(X)
    Y[::7] = -9999
    study = study_of(X, Y)
    assert list(study.ensemble.failures) == [f"r{k}" for k in range(0, 100, 7)] and study.warnings == ()


@pytest.mark.parametrize("row", [3, 75], ids=["training", "test"])
def test_a_bad_run_is_named_by_its_id(row):
    X = design(QUADRATIC.laws, 80)
    Y = QUADRATIC(X)
    Y[row] *= 50
    assert f"explains run r{row};" in str(study_of(X, Y, test=20))


@pytest.mark.parametrize("test", [None, 30])
def test_replicates_keep_a_test_set_and_give_the_noise_floor(test):
    X = np.tile(design(QUADRATIC.laws, 30), (5, 1))
    Y = QUADRATIC(X) + 0.1 * np.random.default_rng(0).standard_normal((150, len(T)))
    study = study_of(X, Y, test=test)
    assert len(study.test) == 30 and not np.isin(study.test.X, study.training.X).any()
    assert study.metrics["noise_share"] == pytest.approx(0.01 / study.training.Y.var(axis=0).mean(), rel=0.1)
    assert "noise floor" in str(study).splitlines()[2]


def test_a_band_that_the_test_runs_leave_is_not_relied_on():
    X = design(QUADRATIC.laws, 140)
    Y = QUADRATIC(X)
    Y[100:] += 0.1  # the simulator changed
    text = str(study_of(X, Y, test=40))
    assert "band holds only" in text and "band" in text.partition("Do not rely on:")[2].splitlines()[0]


def test_a_sound_study_is_quiet_and_its_tables_have_the_evidence(tmp_path):
    X = design(QUADRATIC.laws, 100)
    study = study_of(X, QUADRATIC(X))
    study.write(tmp_path)
    assert study.warnings == () and str(study).splitlines()[2].startswith("Rely on: the predicted curves")
    along, test = pd.read_csv(tmp_path / "q2_along.csv"), study.test
    misses = ((test.Y - study.model.predict(test.X)) ** 2).mean(axis=0)
    np.testing.assert_allclose(along["q2_test"][1:], 1 - misses[1:] / test.Y.var(axis=0)[1:])
    assert np.isnan(along["q2_cv"][0]) and along["q2_cv"].min() > 0.99
    assert pd.read_csv(tmp_path / "observables.csv")["q2_cv"][0] == pytest.approx(study.metrics["peak_q2_cv"])


def test_the_reports_table_ranks_screened_out_inputs_too():
    X = design(QUADRATIC.laws, 60)
    ensemble = Ensemble(X, (X @ [0.01, 0.03, 1])[:, None] * T, T, np.ones(len(T)), ("p", "q", "r"), np.arange(60))
    page = run_study(ensemble, BispectralSurrogate(regression="adaptive_chaos"), analysis=LIGHT)._repr_html_()
    assert page.index("<td>r<") < page.index("<td>q<") < page.index("<td>p<") and page.count("screened out</td>") == 2


def test_intervals_groups_and_pairs_reach_the_summary_and_the_tables(tmp_path):
    """With these weights the first two inputs tie."""
    X = design(QUADRATIC.laws, 100)
    Y = (X[:, :1] + X[:, 1:2] + 3 * X[:, :1] * X[:, 1:2] + 0.2 * X[:, 2:]) * T
    ensemble = Ensemble(X, Y, T, np.ones(len(T)), ("k_1", "k_2", "q"), np.arange(100))
    settings = AnalysisSettings(samples=4096, groups={"k": ["k_*"]}, thresholds={"peak": 9}, learning_curve=False)
    study = run_study(ensemble, BispectralSurrogate(screening="none", laws=QUADRATIC.laws), analysis=settings)
    study.write(tmp_path)
    text = str(study)
    assert "ranking is unsettled from k_" in text and "interaction is of k_1 with k_2: 0.60 (" in text
    assert "Groups, by total index: k 0.99" in text and "threshold 9 lies beyond" in text
    assert pd.read_csv(tmp_path / "sobol_pairs.csv")["index"][0] == pytest.approx(3 / 5.04)
    assert pd.read_csv(tmp_path / "sobol_groups.csv")["total_upper"][0] == pytest.approx(5 / 5.04, abs=0.01)
    assert (
        study.metrics["peak_exceedance"]
        == study.metrics["peak_exceedance_lower"]
        == 0
        < study.metrics["peak_exceedance_upper"]
    )
