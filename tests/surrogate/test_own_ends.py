"""Runs that end where their physics ends. A ball's flight has a closed form to check against."""

import csv

import numpy as np
import pytest

import bispectral
from bispectral import BispectralSurrogate, InputError, analysis
from bispectral._grids.points import is_log_grid
from bispectral._grids.resampling import common_grid, grid_to_the_last_end, resample
from bispectral.calibration import calibrate
from bispectral.ensemble import EnsembleSettings, FunctionSimulator, design, read_ensemble, run_ensemble
from bispectral.study import AnalysisSettings, run_study
from bispectral.surrogate import suggest

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
LAWS = {"speed": {"law": "uniform", "low": 5, "high": 15}, "start": {"law": "uniform", "low": 1, "high": 10}}
TIMES = np.linspace(0, 4, 201)


def inputs(runs, seed=0):
    return design(list(LAWS.values()), runs, seed=seed)


def landing(X):
    return (X[:, 0] + np.sqrt(X[:, 0] ** 2 + 19.62 * X[:, 1])) / 9.81


def heights(X, times=TIMES):
    return np.where(times <= landing(X)[:, None], X[:, 1:] + X[:, :1] * times - 4.905 * times**2, np.nan)


def fitted(Y, grid=TIMES, regression="gaussian_process", **settings):
    return BispectralSurrogate(grid, regression=regression, laws=list(LAWS.values()), **settings).fit(inputs(len(Y)), Y)


def lengths(Y):
    return np.isfinite(Y).sum(axis=1)


@pytest.fixture(scope="module")
def ball():
    return fitted(heights(inputs(60)))


@pytest.mark.parametrize("regression", ["l1_chaos", "adaptive_chaos", "gaussian_process", "auto"])
def test_the_curve_and_its_end_are_predicted_also_from_a_file(regression, tmp_path):
    X = inputs(300, seed=1)
    model = fitted(heights(inputs(40)), regression=regression)
    predicted = model.predict(X)
    assert model.score(X, heights(X)) > 0.98
    assert np.quantile(np.abs(lengths(predicted) - lengths(heights(X))), 0.9) <= 3
    assert (np.diff(np.isnan(predicted).astype(int), axis=1) >= 0).all()
    model.save(tmp_path / "ball.npz")
    loaded = bispectral.load(tmp_path / "ball.npz")
    np.testing.assert_array_equal(loaded.predict(X), predicted)
    np.testing.assert_array_equal(loaded.predict_band(X), model.predict_band(X))


def test_the_band_holds_whole_runs_and_ends_with_them(ball):
    X = inputs(500, seed=1)
    Y, (lower, upper) = heights(X), ball.predict_band(X)
    assert (((lower <= Y) & (upper >= Y)) | np.isnan(Y)).all(axis=1).mean() > 0.85
    assert np.median(lengths(lower) - lengths(Y)) <= 5


def test_observables_are_read_up_to_the_end(ball):
    observables = {"end": "end", "average": "average", "last": lambda curve, grid: grid[-1] + 0 * curve.sum()}
    found = analysis.distributions(ball, observables, samples=4096)
    X = inputs(20_000, seed=2)
    average = X[:, 1] + X[:, 0] * landing(X) / 2 - 4.905 * landing(X) ** 2 / 3
    levels = [0.1, 0.5, 0.9]
    np.testing.assert_allclose(found["end"].quantile(levels), np.quantile(landing(X), levels), rtol=0.01)
    np.testing.assert_allclose(found["last"].quantile(levels), np.quantile(landing(X), levels), rtol=0.02)
    np.testing.assert_allclose(found["average"].quantile(levels), np.quantile(average, levels), rtol=0.02)


def test_in_moments_a_run_that_has_ended_keeps_its_last_value(ball):
    on_the_ground = np.nan_to_num(heights(inputs(20_000, seed=2)))
    moments = analysis.moments(ball)
    np.testing.assert_allclose(moments.mean, on_the_ground.mean(axis=0), atol=0.25)  # a last step falls by 0.3
    np.testing.assert_allclose(moments.std, on_the_ground.std(axis=0), atol=0.2)


def test_a_course_that_the_end_only_cuts_off_is_not_stretched():
    def tides(X):
        return np.where(landing(X)[:, None] >= TIMES, X[:, 1:] * np.sin(9 * TIMES), np.nan)

    model, X = fitted(tides(inputs(40))), inputs(200, seed=1)
    assert "continued" in model.description_
    assert model.score(X, tides(X)) > 0.99


def test_runs_may_reach_a_time_limit_and_the_grid_may_fall():
    times, X = TIMES[:140], inputs(200, seed=1)
    model = fitted(heights(inputs(60), times), grid=-times)
    assert model.score(X, heights(X, times)) > 0.99
    assert analysis.distributions(model, ["end"], samples=512)["end"].values.min() == pytest.approx(-times[-1], abs=0.1)


def test_calibration_uses_the_measurements_up_to_the_end(ball):
    truth = np.array([[13.0, 8.0]])
    times = np.linspace(2.2, 3.15, 8)  # most runs have ended by then
    posterior = calibrate(ball, times, heights(truth, times)[0], noise=0.05, draws=500)
    assert posterior.to_frame()["x1"].mean() == pytest.approx(13, abs=0.3)
    ends = posterior.distributions(ball, ["end"])["end"]
    assert ends.quantile(0.5) == pytest.approx(landing(truth)[0], abs=0.03)
    assert np.median(lengths(posterior.predict(ball))) == pytest.approx(lengths(heights(truth))[0], abs=1)


def test_further_runs_are_suggested(ball):
    assert np.isfinite(suggest(ball, 4).X).all()


def test_a_few_short_runs_are_refused_unless_ends_are_said_to_be_own():
    Y = np.outer(inputs(30)[:, 0], TIMES)
    Y[3, 100:] = Y[7, 150:] = np.nan
    with pytest.raises(InputError, match=r'2 of its 30 runs, the first in row 3.*ends="own"'):
        fitted(Y)
    assert "to one length" in fitted(Y, ends="own").description_
    Y[9, 50] = np.nan
    with pytest.raises(InputError, match="the first in row 9"):
        fitted(Y, ends="own")
    with pytest.raises(InputError, match="NaN"):
        fitted(heights(inputs(30)), ends="shared")


def test_ends_that_the_inputs_do_not_explain_are_warned_of():
    Y = np.outer(inputs(40)[:, 0], TIMES)
    Y[np.arange(201) > np.random.default_rng(5).integers(50, 300, (40, 1))] = np.nan
    assert any("source.ends=shared" in warning for warning in fitted(Y).warnings_)


def folder_of_runs(path, grids):
    X = inputs(len(grids))
    (path / "runs").mkdir()
    for row, times in enumerate(grids):
        table = np.column_stack([times, X[row, 1] + X[row, 0] * times - 4.905 * times**2])
        np.savetxt(path / f"runs/run{row + 1}.csv", table, delimiter=",", header="time,height", comments="")
    np.savetxt(path / "inputs.csv", X, delimiter=",", header="speed,start", comments="")
    return path / "inputs.csv", path / "runs"


def test_a_study_of_files_fits_all_runs_and_reports_the_end(tmp_path):
    X = inputs(50)
    runs = read_ensemble(*folder_of_runs(tmp_path, [np.linspace(0, end, 40) for end in landing(X)]))
    assert not runs.failures
    np.testing.assert_allclose(runs.grid[lengths(runs.Y) - 1], landing(X), rtol=0.005)
    settings = AnalysisSettings(samples=1000, sobol_samples=[256], thresholds={"end": 3})
    study = run_study(runs, BispectralSurrogate(regression="gaussian_process"), analysis=settings)
    assert study.metrics["q2_test"] > 0.999
    assert study.metrics["end_q2_test"] > 0.999
    assert "The runs have their own ends" in repr(study)
    assert "The chance of end above 3" in repr(study)
    study.write(tmp_path / "study")
    with open(tmp_path / "study/moments.csv", encoding="utf-8-sig") as file:
        alive = [float(row["share_alive"]) for row in csv.DictReader(file)]
    assert (alive[0], alive[-1]) == (1, 1 / 50)


def test_runs_that_overshoot_one_end_are_sound_and_a_few_short_ones_have_failed(tmp_path):
    last_steps = np.random.default_rng(0).uniform(1, 2.5, 30)
    grids = [np.append(np.linspace(0, 0.99, 30), end) for end in last_steps]
    grids[4], grids[9] = grids[4][:12], grids[9][:20]
    runs = read_ensemble(*folder_of_runs(tmp_path, grids))
    assert list(runs.failures) == ["5", "10"]
    assert np.isfinite(runs.Y).all()
    assert runs.grid[-1] == pytest.approx(last_steps.min())
    assert not runs.warnings


def test_a_table_whose_rows_end_in_nan():
    X = inputs(30)
    runs = read_ensemble(X, heights(X))
    np.testing.assert_array_equal(runs.Y, heights(X))
    assert len(read_ensemble(X, heights(X), ends="shared")) < 5


@pytest.mark.parametrize(
    ("returned", "ends"),
    [("t, height", "auto"), ("np.append(height, [np.nan] * (201 - len(t)))", "auto"), ("height", "own")],
)
def test_a_function_may_return_its_own_end(returned, ends, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ball.py").write_text(
        "import numpy as np\n"
        "def fly(x):\n"
        "    t = np.arange(0, (x[0] + np.sqrt(x[0] ** 2 + 19.62 * x[1])) / 9.81, 0.02)\n"
        "    height = x[1] + x[0] * t - 4.905 * t**2\n"
        f"    return {returned}\n"
    )
    settings = EnsembleSettings(20, jobs=1, progress=False)
    runs = run_ensemble(FunctionSimulator("ball.py:fly"), LAWS, settings, ends=ends)
    assert not runs.failures
    times = runs.grid if returned == "t, height" else 0.02 * runs.grid
    np.testing.assert_allclose(times[lengths(runs.Y) - 1], landing(runs.X), atol=0.03)


def test_runs_cut_at_two_places_have_failed():
    Y = np.random.default_rng(0).random((20, 30))
    Y[:3, 10:] = Y[3:6, 20:] = np.nan
    assert len(read_ensemble(inputs(20), Y).failures) == 6


def test_the_one_grid_is_as_fine_as_the_runs_own():
    grids = [np.linspace(0, end, 5000) for end in np.linspace(10, 100, 20)]
    shared, _ = grid_to_the_last_end(grids, None)
    wave = resample(grids[-1], np.sin(2 * np.pi * grids[-1]), shared)
    np.testing.assert_allclose(np.interp(grids[-1], shared, wave), np.sin(2 * np.pi * grids[-1]), atol=0.01)


@pytest.mark.parametrize("falling", [False, True])
def test_logarithmic_grids_stay_so(falling):
    grids = [np.geomspace(1e-3, end, 100) for end in np.linspace(50, 100, 20)]
    shared, _ = grid_to_the_last_end([1 / grid for grid in grids] if falling else grids, None)
    assert is_log_grid(shared) and shared[-1] == pytest.approx(0.01 if falling else 100)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_late_start_or_an_overshoot_means_the_same_on_a_falling_grid(sign):
    one_starts_late = [np.linspace(0, 100, 101)] * 19 + [np.linspace(60, 100, 41)]
    overshooting = [np.append(np.linspace(0, 95, 50), end) for end in np.linspace(100, 140, 20)]
    for grids in (one_starts_late, overshooting):
        shared, _ = common_grid([sign * grid for grid in grids], None)
        assert sorted(sign * shared[[0, -1]]) == [0, 100]
