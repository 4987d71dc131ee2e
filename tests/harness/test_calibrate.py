"""`bispectral calibrate`, as a user runs it."""

import numpy as np
import pandas as pd
import pytest
from support import QUICK, SMALL, cli, metrics_of, runs_of, shared

import bispectral
from bispectral.calibration import calibrate, read_observations
from bispectral.ensemble import read_ensemble
from bispectral.fields import PorosityField
from bispectral.flow import FlowModel, solve
from bispectral.study import AnalysisSettings, run_study

pytestmark = pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")


def test_the_flow_problem_from_measurements_to_the_next_runs(tmp_path):
    cli(tmp_path, "run", *SMALL, *QUICK, "surrogate=adaptive_chaos", "ensemble.size=120", "hydra.run.dir=fit")
    porosity = PorosityField(terms=8, cells=30).realize(np.random.default_rng(0).standard_normal(8))
    solution = solve(porosity, FlowModel(output_intervals=30))
    noisy = np.random.default_rng(100).normal(solution.inlet_saturation, 2e-4)
    pd.DataFrame({"time": solution.times, "S <b>": noisy}).to_csv(tmp_path / "well, 1.csv", index=False)
    keys = ["noise=2e-4", "draws=800", "predict.models=[fit/surrogate.npz]", "predict.thresholds={peak: 1}"]
    cli(tmp_path, "calibrate", "fit/surrogate.npz", "well, 1.csv", *keys, "hydra.run.dir=found")

    (run,), metrics, field = (
        runs_of(tmp_path),
        metrics_of(tmp_path / "found"),
        pd.read_csv(tmp_path / "found/field.csv"),
    )
    assert run.data.metrics == metrics and metrics["converged"] and metrics["prediction_1_peak_exceedance"] == 0
    assert metrics["prediction_1_peak_median"] == pytest.approx(solution.inlet_saturation.max(), rel=0.05)
    assert np.mean((field["q05"] < porosity) & (porosity < field["q95"])) > 0.7
    assert field["q95"][0] - field["q05"][0] < 0.8 * (field["prior_q95"][0] - field["prior_q05"][0])
    assert "S &lt;b&gt;" in (tmp_path / "found/report.html").read_text()

    model, samples = bispectral.load(tmp_path / "fit/surrogate.npz"), pd.read_csv(tmp_path / "found/samples.csv")
    same = calibrate(model, solution.times, noisy, noise=2e-4, draws=800)
    np.testing.assert_allclose(samples[list(same.names)], same.samples, atol=1e-6)
    assert dict(samples.set_index(["chain", "draw"]).to_xarray().sizes) == {"chain": 8, "draw": 100}
    cli(tmp_path, "predict", "fit/surrogate.npz", "found/samples.csv", "-o", "curves.csv")
    cli(tmp_path, "suggest", "fit/surrogate.npz", "--posterior", "found/samples.csv", "-n", 5, "-o", "next.csv")
    assert pd.read_csv(tmp_path / "next.csv")["xi_1"].isin(samples["xi_1"]).all()

    failed = cli(tmp_path, "rerun", run.info.run_id, "max_evaluations=1600", fails=True)
    assert "has not converged" in failed.stderr and runs_of(tmp_path)[1].info.status == "FAILED"


def fitted(*files, **options):
    model = bispectral.BispectralSurrogate(regression="adaptive_chaos", screening="none")
    analysis = AnalysisSettings(enabled=False, learning_curve=False)
    return run_study(read_ensemble(*files, **options), model, analysis=analysis).model


def test_four_balls_find_gravity():
    folder = shared("data/ball_drop")
    model = fitted(folder / "desNative80x4Cg.txt", folder / "sims101x80Cg.txt", grid=str(folder / "simHeights101x1"))
    columns = {"grid_column": "4", "quantity": "5", "noise_column": "6", "input_columns": {"R": 1, "rho": 3}}
    posterior = calibrate(read_observations(folder / "fieldDat15x6gparam.txt", model, **columns), draws=400)
    low, high = posterior.interval()[posterior.names.index("G")]
    assert 9 < low < 9.81 < high < 11


def test_the_flyers_unit_is_noticed():
    folder = shared("data/al5083_flyer")
    model = fitted(folder / "Al.trial5.design.txt", folder / "features_cdf104S.csv", columns=["V4", "V6", "V8", "V10"])
    for factor, far in ((1, True), (1e-4, False)):
        posterior = calibrate(read_observations(folder / "features_cdf_obs104S.csv", model, factor=factor), draws=400)
        assert any("No run comes near" in line and "factor=0.0001" in line for line in posterior.warnings) == far
