"""The runner and its cache, with real worker processes."""

import resource
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from simulators.models import Assassin
from support import IMPORTS_MODELS, MODELS, UNIT_LAWS

from bispectral import BispectralWarning, InputError, SimulationError, StorageError
from bispectral.ensemble import EnsembleSettings, FlowQoI, FlowSimulator, FunctionSimulator, design, run_ensemble
from bispectral.fields import Covariance, Matern, PorosityField
from bispectral.flow import FlowModel, solve

FIELD = PorosityField(terms=5, cells=20)
AT_FAULT = {str(i) for i in np.flatnonzero(design(list(UNIT_LAWS.values()), 24)[:, 0] > 0.9)}


def settings(folder, **changes):
    return EnsembleSettings(
        **{"size": 24, "jobs": 1, "cache_dir": str(folder), "progress": False, "max_failed_share": 0.3} | changes
    )


def flow(folder, qoi=None, model=None, field=FIELD, **changes):
    return run_ensemble(FlowSimulator(model or FlowModel(), field, qoi or FlowQoI()), None, settings(folder, **changes))


def faulty(folder, fault, timeout=None, **changes):
    simulator = FunctionSimulator(f"{MODELS}:curve", {"fault": fault}, timeout=timeout)
    return run_ensemble(simulator, UNIT_LAWS, settings(folder, **changes))


def test_a_run_depends_only_on_the_seed_and_its_number(tmp_path):
    serial, parallel = flow(tmp_path / "1"), flow(tmp_path / "2", jobs=2, size=60)
    np.testing.assert_array_equal(parallel.Y[:24], serial.Y)
    np.testing.assert_array_equal(serial.Y, solve(FIELD.realize(serial.X)).inlet_saturation)


def test_the_cache_serves_other_outputs_and_sizes(tmp_path):
    first = flow(tmp_path)
    outputs = [FlowQoI("outlet_hydrogen_flux"), FlowQoI("inlet_gas_pressure")]
    outputs += [FlowQoI("saturation_profile", time) for time in (1e5, 3e5, 600_000)]
    assert [flow(tmp_path, qoi).n_runs_solved for qoi in outputs] == [0] * 5
    assert [first.n_runs_solved, flow(tmp_path, size=30).n_runs_solved, flow(tmp_path, size=10).n_runs_solved] == [
        24,
        6,
        0,
    ]
    other_time = flow(tmp_path, FlowQoI("saturation_profile", 2e5))
    expected = solve(FIELD.realize(first.X), profile_times=[2e5]).saturation_profiles[:, 0]
    np.testing.assert_array_equal(other_time.Y, expected)


def test_whatever_affects_results_starts_a_new_cache(tmp_path):
    changes = [
        {},
        {"seed": 1},
        {"design": "sobol"},
        {"design": "latin_hypercube"},
        {"model": FlowModel(tolerance=2e-4)},
    ]
    changes += [{"field": PorosityField(Matern(), terms=5, cells=20)}, {"field": PorosityField(terms=5, cells=21)}]
    assert [flow(tmp_path, size=3, **change).n_runs_solved for change in changes] == [3] * len(changes)


def test_keep_only_the_quantity_of_interest(tmp_path):
    flow(tmp_path, keep="qoi")
    with np.load(next(tmp_path.glob("*/runs-*.npz"))) as file:
        assert [name for name in file if name.startswith("output")] == ["output.inlet_saturation"]


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:900] + b"\xff" * 9 + b[909:]]
)
def test_a_damaged_cache_file_is_solved_again(tmp_path, damage):
    flow(tmp_path, size=10, keep="qoi")
    (path,) = tmp_path.glob("*/runs-*.npz")
    whole = flow(tmp_path)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(BispectralWarning, match="damaged"):
        mended = flow(tmp_path)
    assert mended.n_runs_solved == 10
    np.testing.assert_array_equal(mended.Y, whole.Y)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("raise", "ZeroDivisionError: no luck"),
        ("crash", "killed by signal 11"),
        ("exit", "exited with status 0"),
        ("hang", "no result within 3 s"),
        ("nan", "NaN"),
    ],
)
def test_only_the_runs_at_fault_fail(tmp_path, fault, reason):
    ensemble = faulty(tmp_path, fault, 3 if fault == "hang" else None, jobs=2)
    assert set(ensemble.failures) == AT_FAULT != set()
    assert all(reason in why for why in ensemble.failures.values())
    np.testing.assert_allclose(ensemble.Y, ensemble.X @ [1 + 0 * ensemble.grid, ensemble.grid])
    log = next(tmp_path.glob(f"*/failed/run-{min(AT_FAULT)}.log")).read_text()
    assert "Inputs: a = 0.9" in log and (fault == "nan" or log.count("solving") == 1)


def test_a_run_that_ends_early_is_not_extrapolated(tmp_path):
    ensemble = faulty(tmp_path, "short")
    assert set(ensemble.failures) == AT_FAULT and ensemble.grid[-1] == 1


@pytest.mark.parametrize(
    ("function", "options", "reason"),
    [
        ("field", {"odd_shape": [4, 3]}, "its shape is (4, 3)"),
        ("field", {"odd_shape": [12]}, "its shape is (12,)"),
        ("forgets_its_grid", {"mostly": False}, "it has no grid"),
        ("forgets_its_grid", {"mostly": True}, "it has a grid"),
    ],
)
def test_a_run_of_the_right_size_but_another_layout_fails(tmp_path, function, options, reason):
    ensemble = run_ensemble(FunctionSimulator(f"{MODELS}:{function}", options), UNIT_LAWS, settings(tmp_path))
    assert set(ensemble.failures) == AT_FAULT and all(reason in why for why in ensemble.failures.values())


def test_a_column_is_a_curve(tmp_path):
    simulator = FunctionSimulator(f"{MODELS}:field", {"shape": [12, 1], "odd_shape": [12]})
    ensemble = run_ensemble(simulator, UNIT_LAWS, settings(tmp_path))
    np.testing.assert_allclose(ensemble.Y, ensemble.X @ [np.ones(12), np.arange(12)])
    assert len(ensemble) == 24 and ensemble.grid.shape == (12,)


def test_an_edited_kernel_of_the_same_name_starts_a_new_cache(tmp_path):
    def field(power):
        class Own(Covariance):
            def correlation(self, distance):
                return np.exp(-((distance / self.correlation_length) ** power))

        return PorosityField(Own(), terms=5, cells=20)

    assert [flow(tmp_path, field=field(power), size=3).n_runs_solved for power in (1, 1.5, 1)] == [3, 3, 0]


def test_what_a_killed_writer_left_is_removed(tmp_path):
    flow(tmp_path, size=3)
    (folder,) = tmp_path.iterdir()
    (folder / ".old.partial").touch()
    assert flow(tmp_path, size=4).n_runs_solved == 1 and not list(folder.glob(".*"))


def test_too_many_failures_stop_the_study_and_lose_nothing(tmp_path):
    with pytest.raises(SimulationError, match=r"1 of 24 runs failed.*no luck.*max_failed_share"):
        faulty(tmp_path, "raise", max_failed_share=0.01)
    assert faulty(tmp_path, "raise").n_runs_solved == 24 - len(AT_FAULT) - min(map(int, AT_FAULT))


def test_failures_can_be_final(tmp_path):
    simulator = FunctionSimulator(f"{MODELS}:curve", {"fault": "raise", "calls": str(tmp_path / "calls")})
    for retry in (True, False, True):
        assert set(run_ensemble(simulator, UNIT_LAWS, settings(tmp_path, retry_failed=retry)).failures) == AT_FAULT
    assert len((tmp_path / "calls").read_text().split()) == 24 + len(AT_FAULT)


def test_a_solver_that_does_not_converge_fails_its_run(tmp_path):
    with pytest.raises(SimulationError, match="stopped at t ="):
        flow(tmp_path, model=FlowModel(max_steps=5))


@pytest.mark.parametrize(("once", "batch_size"), [(True, 1), (False, 1), (False, 12)])
def test_a_worker_dies(tmp_path, once, batch_size, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", IMPORTS_MODELS)
    simulator = Assassin(str(tmp_path / "marker") if once else None, batch_size)
    ensemble = run_ensemble(simulator, UNIT_LAWS, settings(tmp_path, jobs=2))
    assert set(ensemble.failures) == (set() if once else AT_FAULT)
    np.testing.assert_array_equal(ensemble.Y, ensemble.X)


def test_an_unwritable_cache_is_found_before_any_run(tmp_path):
    (tmp_path / "file").touch()
    simulator = FunctionSimulator(f"{MODELS}:curve", {"calls": str(tmp_path / "calls")})
    with pytest.raises(StorageError, match="Cannot write"):
        run_ensemble(simulator, UNIT_LAWS, settings(tmp_path / "file" / "cache"))
    assert not (tmp_path / "calls").exists()


@pytest.mark.parametrize(
    "arguments",
    [f"FunctionSimulator({f'{MODELS}:curve'!r}), {UNIT_LAWS}", "FlowSimulator(), None"],
    ids=["in the parent", "in a worker"],
)
def test_a_write_that_runs_out_of_room_leaves_no_half_file(tmp_path, arguments):
    """The system's limit on the size of a file stands in for a full disk."""
    solve([0.1, 0.2])  # the compiled solver is past the limit too, so it must be on disk already
    script = (
        "from bispectral.ensemble import *\n"
        f"run_ensemble({arguments}, EnsembleSettings(size=100, jobs=2, cache_dir={str(tmp_path)!r}))"
    )
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)),
    )
    assert "StorageError: Cannot write" in done.stderr and "Free some space" in done.stderr
    assert not list(tmp_path.glob("*/.*"))
    for path in tmp_path.glob("*/runs-*.npz"):  # a few slow runs may have made a file that fits
        assert zipfile.ZipFile(path).testzip() is None


def test_limits_are_refused_before_any_work(tmp_path):
    with pytest.raises(InputError, match="past the limit"):
        flow(tmp_path, size=9_000_000)
    assert not list(tmp_path.iterdir())
