import pytest
from support import QUICK, ROOT, SMALL, cli, metrics_of, runs_of

SMALL_FIT = ["surrogate.max_degree=2", "surrogate.folds=3"]


def test_a_parallel_sweep_on_an_empty_store_and_cache(tmp_path):
    swept = ["qoi=inlet_saturation,outlet_flux", "screening.tolerance=0.002,0.02"]
    cli(tmp_path, "run", "-m", *swept, "hydra/launcher=joblib", "analysis=none", *SMALL, *SMALL_FIT, cold=True)
    parent, *jobs = runs_of(tmp_path)
    assert parent.info.run_name == "sweep qoi screening.tolerance"
    assert [(job.info.status, job.data.tags["mlflow.parentRunId"]) for job in jobs] == [
        ("FINISHED", parent.info.run_id)
    ] * 4
    assert len({(job.data.params["qoi"], job.data.params["screening.tolerance"]) for job in jobs}) == 4
    names = {" ".join(job.info.run_name.split()[:2]) for job in jobs}
    assert names == {f"{q} tolerance={t}" for q in ("inlet_saturation", "outlet_flux") for t in (0.002, 0.02)}
    assert len({frozenset(job.data.metrics) for job in jobs}) == 1
    assert sorted(job.data.metrics["n_runs_solved"] for job in jobs) == [0, 0, 0, 60]


def test_one_ensemble_serves_all_six_quantities(tmp_path):
    cli(tmp_path, "run", "qoi=glob(*)", "-m", *SMALL, *SMALL_FIT, *QUICK, "hydra.sweep.dir=out")
    assert [metrics_of(tmp_path / "out" / str(job))["n_runs_solved"] for job in range(6)] == [60, 0, 0, 0, 0, 0]


def test_each_failed_job_is_reported_and_the_others_run(tmp_path):
    done = cli(
        tmp_path, "run", "-m", "solver.length=-1,200,-2", *SMALL, *SMALL_FIT, *QUICK, "hydra.sweep.dir=out", fails=True
    )
    assert "got -1" in done.stdout and "got -2" in done.stdout
    assert metrics_of(tmp_path / "out/1")["n_runs_solved"] == 60


def test_optuna_is_not_let_seek_the_worst(tmp_path):
    sweep = [
        "run",
        "-m",
        "hydra/sweeper=optuna",
        "hydra.sweeper.n_trials=2",
        "hydra.sweeper.n_jobs=1",
        "objective=q2_cv",
    ]
    sweep += ["screening.tolerance=interval(0.001,0.3)", "hydra.sweep.dir=out", *SMALL, *SMALL_FIT, *QUICK]
    assert "Set hydra.sweeper.direction to maximize" in cli(tmp_path, *sweep, fails=True).stderr
    cli(tmp_path, *sweep, "hydra.sweeper.direction=maximize")
    best = float((tmp_path / "out/optimization_results.yaml").read_text().split()[-1])
    assert best == max(metrics_of(tmp_path / "out" / job)["q2_cv"] for job in "01")


@pytest.mark.parametrize("preset", sorted(path.stem for path in (ROOT / "conf/experiment").glob("*.yaml")))
def test_every_preset_runs(tmp_path, preset):
    small = [*SMALL[1:], "ensemble.size=60,40"] if preset == "ensemble_size" else SMALL
    small = [*small, "surrogate=l1_chaos"]
    cli(tmp_path, "run", f"+experiment={preset}", *small, *SMALL_FIT, *QUICK)
    errors = [metrics_of(path.parent)["e_rel_test"] for path in tmp_path.rglob("metrics.json")]
    assert len(errors) == {"paper": 1, "section": 1, "two_meshes": 1, "ensemble_size": 2}.get(preset, 5)
    assert max(errors) < 0.15 and len(set(errors)) >= min(len(errors), 2)


def test_side_by_side_jobs_share_the_cores():
    import joblib

    from bispectral.ensemble import EnsembleSettings
    from bispectral.harness._job import Job
    from bispectral.harness._run import _share_cores

    cores = joblib.cpu_count()
    shares = [_share_cores(EnsembleSettings(), Job({}, ROOT, {}, {}, "sweep", jobs)).jobs for jobs in (1, -1, 2)]
    assert shares == [-1, 1, max(1, cores // 2)]
