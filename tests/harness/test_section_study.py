"""A section from the command line: one solve, a study of its map, and what follows from those."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import cli, metrics_of, runs_of

import bispectral
from bispectral import InputError
from bispectral.calibration import calibrate
from bispectral.ensemble import EnsembleSettings, FlowQoI, FlowSimulator, run_ensemble
from bispectral.fields import Exponential, PorosityField
from bispectral.flow import FlowModel, solve
from bispectral.study import AnalysisSettings, run_study

MODEL = FlowModel(height=120, inlet_share=0.5)
FIELD = PorosityField(Exponential(40, correlation_length_y=20), terms=6, cells=16, cells_y=4, height=120)
SMALL = ["+experiment=section", "field.terms=6", "field.cells=16", "field.cells_y=4", "tracking=none"]


def test_simulate_takes_its_mesh_from_an_array(tmp_path):
    porosity = np.random.default_rng(0).uniform(0.1, 0.2, (14, 6))
    np.save(tmp_path / "rock.npy", porosity)
    keys = ["+experiment=section", "solver.final_time=7e5", "tracking=none"]
    done = cli(tmp_path, "simulate", "field=file", "field.path=rock.npy", *keys, "hydra.run.dir=out")
    expected = solve(porosity, FlowModel(height=120, inlet_share=0.5, final_time=7e5)).saturation_profiles
    with np.load(tmp_path / "out/fields.npz") as fields:
        np.testing.assert_array_equal(fields["gas_saturation"][np.isin(fields["times"], [1e5, 3e5, 6e5])], expected)
        np.testing.assert_allclose(fields["y"], np.arange(10, 120, 20))
    rock = pd.read_csv(tmp_path / "out/rock.csv").pivot(index="x", columns="y", values="porosity")
    np.testing.assert_allclose(rock, porosity)
    assert "14 x 6 cells" in done.stdout + done.stderr and (tmp_path / "out/figures/plume.png").exists()


def test_a_mesh_too_large_is_refused_before_any_work(tmp_path):
    done = cli(
        tmp_path, "run", "+experiment=section", "field.cells=3000", "field.cells_y=3000", "field.terms=1", fails=True
    )
    assert "3,000 x 3,000 cells needs" in done.stderr and not (tmp_path / "ensembles").exists()


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("section")
    keys = ["ensemble.size=80", "ensemble.test=20", "ensemble.jobs=1", "analysis.learning_curve=false"]
    cli(folder, "run", *SMALL, *keys, "surrogate=gaussian_process", "surrogate.features=true", "hydra.run.dir=out")
    return folder


def test_the_study_predicts_the_solvers_map_and_draws_it(study):
    model, xi = bispectral.load(study / "out/surrogate.npz"), np.random.default_rng(1).standard_normal((10, 6))
    true = solve(FIELD.realize(xi), MODEL).saturation_profiles[:, 1]
    column, row = (model.grid_ // [12.5, 30]).astype(int).T
    assert np.square(model.predict(xi) - true[:, column, row]).mean() < 0.05 * true.var(axis=0).mean()
    assert metrics_of(study / "out")["q2_test"] > 0.95 and model.weights_.sum() == pytest.approx(200 * 120)
    for name in ("moments", "modes", "q2_along", "sobol_along_grid"):
        assert (study / f"out/figures/{name}.png").exists()


def test_simulate_solves_a_run_of_the_experiment_and_a_rerun_keeps_its_field_with_the_solver(study):
    cli(study, "simulate", *SMALL[:-1], "realization=3", "hydra.run.dir=one")
    settings = EnsembleSettings(80, cache_dir=str(study / "ensembles"))
    runs = run_ensemble(FlowSimulator(MODEL, FIELD, FlowQoI()), None, settings)
    assert runs.n_runs_solved == 0
    np.testing.assert_allclose(pd.read_csv(study / "one/curves.csv")["inlet_saturation"], runs.Y[3], atol=1e-12)

    cli(
        study, "rerun", runs_of(study)[0].info.run_id, "solver.porosity=0.25", "solver.height=60", "hydra.run.dir=again"
    )
    expected = replace(FIELD, nominal_porosity=0.25, height=60).realize(runs.X[3]).ravel()
    np.testing.assert_allclose(pd.read_csv(study / "again/rock.csv")["porosity"], expected)


def test_every_setting_of_a_section_is_in_its_cache_key():
    key = FlowSimulator(MODEL, FIELD).identity()
    assert (key["solver"]["inlet_share"], key["solver"]["gravity_y"], key["field"]["cells_y"]) == (0.5, 0, 4)
    assert key["field"]["covariance"]["correlation_length_y"] == 20
    assert FlowSimulator(FlowModel(mobility="centred")).identity() != FlowSimulator().identity()


@pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
def test_a_posterior_is_of_one_random_field(study, tmp_path):
    def fitted(model, field):
        settings = EnsembleSettings(20, jobs=1, cache_dir=str(tmp_path), progress=False)
        runs = run_ensemble(FlowSimulator(model, field), None, settings)
        surrogate = bispectral.BispectralSurrogate(regression="adaptive_chaos")
        return run_study(runs, surrogate, analysis=AnalysisSettings(enabled=False)).model

    model, xi = bispectral.load(study / "out/surrogate.npz"), np.array([[1.0, -0.5, 0.5, 0, 0, 0]])
    posterior = calibrate(model, None, model.predict(xi)[0], noise=5e-4, draws=400)
    finer = fitted(MODEL, replace(FIELD, cells=48, cells_y=12))
    peak = solve(FIELD.realize(xi), MODEL).inlet_saturation.max()
    assert np.median(posterior.predict(finer).max(axis=1)) == pytest.approx(peak, rel=0.1)
    for other in (FlowModel(), PorosityField(terms=6, cells=16)), (MODEL, replace(FIELD, covariance=Exponential(40))):
        with pytest.raises(InputError, match="different random fields"):
            posterior.predict(fitted(*other))
    posterior.write(tmp_path / "posterior")
    assert list(pd.read_csv(tmp_path / "posterior/field.csv"))[:3] == ["x", "y", "q05"]
