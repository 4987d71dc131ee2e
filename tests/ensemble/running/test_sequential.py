"""The sequential design, through the runner, its cache and real workers."""

import numpy as np
import psutil
import pytest
from check_sequential import on_a_problem
from support import COMMAND, MODELS, QUICK, UNIT_LAWS, UNIT_SOURCE, background, cli, gone, metrics_of, wait_for

from bispectral import BispectralSurrogate, BispectralWarning, InputError, SimulationError
from bispectral.ensemble import EnsembleSettings, FunctionSimulator, run_ensemble
from bispectral.study import AnalysisSettings, run_study

QUIET = AnalysisSettings(enabled=False, figures=False)


def made(folder, function="bumps", options=None, quantity=None, test=0, surrogate=None, **changes):
    usual = {"size": 32, "design": "sequential", "jobs": 1, "cache_dir": str(folder), "progress": False}
    quantity = quantity or ("left" if function == "bumps" else None)
    simulator = FunctionSimulator(f"{MODELS}:{function}", options or {}, quantity=quantity)
    return run_ensemble(simulator, UNIT_LAWS, EnsembleSettings(**usual | changes), test=test, surrogate=surrogate)


def test_runs_depend_on_neither_the_workers_nor_the_budget(tmp_path):
    short, parallel = made(tmp_path / "1", size=22, test=3), made(tmp_path / "2", size=37, test=5, jobs=2)
    longer = made(tmp_path / "1", size=37, test=5)
    np.testing.assert_array_equal(longer.X, parallel.X)
    np.testing.assert_array_equal(short.X, longer.X[[*range(19), 32, 33, 34]])
    assert (short.n_runs_solved, longer.n_runs_solved) == (22, 15)
    assert longer.chosen.tolist() == [False] * 12 + [True, True, True, False] * 5 + [False] * 5
    assert len(np.unique(longer.X, axis=0)) == 37


def test_picks_go_where_the_quantity_is_hard_and_another_quantity_can_share_them(tmp_path, caplog):
    left = made(tmp_path, size=48)
    with caplog.at_level("INFO", "bispectral"):
        right = made(tmp_path, size=48, quantity="right")
    assert np.mean(left.X[left.chosen, 0] < 0.5) > 0.6 > 0.4 > np.mean(right.X[right.chosen, 0] < 0.5)
    assert right.n_runs_solved <= right.chosen.sum() and "ensemble.plan=left" in caplog.text
    shared = made(tmp_path, size=48, quantity="right", plan="left")
    assert shared.n_runs_solved == 0 and np.array_equal(shared.X, left.X) and not np.allclose(shared.Y, left.Y)


def test_it_keeps_away_from_where_runs_fail(tmp_path):
    runs = made(tmp_path, "curve", {"fault": "raise", "above": 0.7}, size=60, max_failed_share=0.5)
    assert np.mean(runs.chosen_inputs[:, 0] > 0.7) < 0.15  # of draws, 0.3
    assert len(runs) + len(runs.failures) == 60 and (runs.failed_inputs[:, 0] > 0.7).all()
    with pytest.raises(SimulationError, match="All of the first 12 runs failed. Run 0: .*no luck"):
        made(tmp_path, "curve", {"fault": "raise", "above": -1}, size=500)


def test_it_stops_at_the_target_or_says_that_it_could_not(tmp_path):
    model = BispectralSurrogate(regression="gaussian_process")
    runs = made(tmp_path, size=500, target_q2=0.99, test=None, surrogate=model)
    assert len(runs) < 150 and "stopped at a Q2 of at least 0.99" in runs.notes[-1]
    new = made(tmp_path, size=300, design="random")
    assert run_study(runs, model, analysis=QUIET).model.score(new.X, new.Y) > 0.99
    with pytest.warns(BispectralWarning, match="budget ran out.*0.999999"):
        made(tmp_path, size=30, target_q2=0.999999, surrogate=model)


@pytest.mark.filterwarnings("ignore::bispectral.BispectralWarning")
def test_only_drawn_runs_are_held_out_or_tested_on(tmp_path):
    runs = made(tmp_path, size=60, test=None)
    study = run_study(runs, BispectralSurrogate(regression="gaussian_process"))
    assert (len(study.training), len(study.test), study.test.chosen.sum()) == (48, 12, 0)
    np.testing.assert_array_equal(study.model._state.held_out.X, study.training.X[~study.training.chosen])
    with pytest.raises(InputError, match="drew 12 test runs; give test=20 to run_ensemble"):
        run_study(runs, test=20)


def test_a_damaged_batch_is_chosen_again_as_it_was(tmp_path):
    first = made(tmp_path, size=20)
    min(tmp_path.glob("*/batch-*.npz")).write_bytes(b"PK")
    with pytest.warns(BispectralWarning, match="chosen again"):
        assert np.array_equal(made(tmp_path, size=20).X, first.X)


def test_settings_of_a_sequential_design_need_one():
    with pytest.raises(InputError, match="target_q2 applies to design=sequential"):
        EnsembleSettings(target_q2=0.9)


def test_after_a_kill_it_resumes_to_the_same_surrogate(tmp_path):
    def study(seconds):
        keys = ["ensemble.size=26", "ensemble.jobs=2", "ensemble.design=sequential", "surrogate=gaussian_process"]
        return ["run", *UNIT_SOURCE, f"+source.options={{seconds: {seconds}}}", *keys, *QUICK]

    with background([*COMMAND, *study(0.5)], tmp_path) as process:
        wait_for(lambda: len(list(tmp_path.glob("ensembles/*/runs-*.npz"))) >= 17)
        helpers = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        wait_for(lambda: all(map(gone, helpers)), 30)
    cli(tmp_path, *study(0.5), "hydra.run.dir=resumed")
    cli(tmp_path, *study(0), "hydra.run.dir=unbroken")
    assert 0 < metrics_of(tmp_path / "resumed")["n_runs_solved"] <= 9
    assert (tmp_path / "resumed/surrogate.npz").read_bytes() == (tmp_path / "unbroken/surrogate.npz").read_bytes()


def test_it_beats_a_latin_hypercube_and_its_evidence_holds():
    sequential, plain = (on_a_problem("switch", kind, 60, 0) for kind in ("sequential", "latin_hypercube"))
    assert np.sqrt((1 - sequential[0]) / (1 - plain[0])) < 0.8
    assert abs(sequential[1]) < 0.05 and 0.8 < sequential[2] < 0.99


def test_discrete_inputs_are_not_run_twice_by_choice(tmp_path):
    laws = {name: {"law": "integer", "low": 0, "high": 5} for name in "ab"}
    settings = EnsembleSettings(200, design="sequential", jobs=1, cache_dir=str(tmp_path), progress=False)
    runs = run_ensemble(FunctionSimulator(f"{MODELS}:field"), laws, settings)
    assert len(np.unique(runs.X, axis=0)) == 36 and len(runs) < 60 and "every combination" in runs.notes[-1]
