"""The solver on a section, against closed forms, symmetries and the column."""

import signal
import threading
from dataclasses import replace

import numpy as np
import pytest

from bispectral import InputError
from bispectral.ensemble import EnsembleSettings, FlowSimulator, run_ensemble
from bispectral.fields import Exponential, PorosityField, UniformField
from bispectral.flow import ConvergenceError, FlowModel, solve
from bispectral.flow._model import YEAR

SECTION = FlowModel(height=120, inlet_share=0.5)
TIGHT = {"tolerance": 1e-7, "nonlinear_tolerance": 1e-6}
CURVES = ("inlet_saturation", "inlet_liquid_pressure", "inlet_gas_pressure", "outlet_hydrogen_flux")


def distance(values, reference):
    return np.linalg.norm(values - reference) / np.linalg.norm(reference)


def smooth(nx, ny):
    x, y = (np.arange(nx)[:, None] + 0.5) / nx, (np.arange(ny) + 0.5) / ny
    return 0.15 + 0.03 * np.cos(3 * x + 2 * y) + 0.02 * np.sin(4 * y)


def rough(shape, seed=0):
    return np.random.default_rng(seed).uniform(0.06, 0.3, shape)


@pytest.mark.parametrize("mobility", ["upwind", "centred"])
@pytest.mark.parametrize(("rows", "gravity"), [(1, 0.0), (5, -9.81), (21, 0.0)])
def test_rock_that_is_uniform_in_y_gives_the_columns_answer(mobility, rows, gravity):
    model, porosity = FlowModel(mobility=mobility, gravity=gravity, **TIGHT), rough(20)
    column, section = solve(porosity, model), solve(np.tile(porosity[:, None], rows), replace(model, height=75))
    for name in CURVES:
        assert distance(getattr(section, name), getattr(column, name)) < 1e-4
    assert distance(section.saturation_profiles, column.saturation_profiles[..., None].repeat(rows, 2)) < 1e-4


@pytest.mark.parametrize(("shape", "gravity"), [((20, 7), 0.0), ((20, 8), -9.81), ((9, 14), -9.81)])
def test_mirrored_rock_gives_the_mirrored_answer(shape, gravity):
    porosity = rough(shape)
    one = solve(porosity, FlowModel(height=60, gravity_y=gravity))
    other = solve(porosity[:, ::-1], FlowModel(height=60, gravity_y=-gravity))
    assert distance(other.saturation_profiles[..., ::-1], one.saturation_profiles) < 1e-8
    assert distance(other.outlet_hydrogen_flux, one.outlet_hydrogen_flux) < 1e-8
    assert distance(other.saturation_profiles, one.saturation_profiles) > 0.05


def test_half_an_inlet_is_half_of_a_section_with_a_full_one():
    """Before gas forms, the problem is linear, and the inlet's two halves add up."""
    model = FlowModel(height=120, injection_rate=1e-7, **TIGHT)
    porosity = np.hstack([rough((16, 4)), rough((16, 4))[:, ::-1]])
    half, whole = solve(porosity, replace(model, inlet_share=0.5)), solve(porosity, model)
    assert distance(2 * half.outlet_hydrogen_flux, whole.outlet_hydrogen_flux) < 1e-4


@pytest.mark.parametrize("share", [0.5, 0.3])
def test_diffusion_from_part_of_the_edge_against_its_series(share):
    """At steady state with no gas, the density solves Laplace's equation. 0.3 ends within a cell."""
    model = FlowModel(height=120, inlet_share=share, injection_rate=1e-7, injection_time=3e6, final_time=3e6)
    k, width = np.arange(1, 4000) * np.pi / 120, 200 / 40
    over_inlet = np.sin(k * share * 120) / (k * share * 120)
    # At the centres of the first cells, as a mean over the inlet.
    series = 200 - width / 2 + (2 * over_inlet**2 * np.exp(-k * width / 2) * np.tanh(200 * k) / k).sum()
    density = 1e-7 * share * series / (0.15 * model.diffusivity * YEAR)
    solution = solve(np.full((40, 24), 0.15), model)
    assert solution.inlet_gas_pressure[-1] * model.molar_mass * model.henry_constant == pytest.approx(density, rel=3e-3)
    assert solution.outlet_hydrogen_flux[-1] == pytest.approx(1e-7 * share, rel=1e-4)


@pytest.mark.parametrize(("mobility", "low", "high"), [("centred", 1.8, 2.3), ("upwind", 0.7, 1.3)])
def test_order_of_convergence(mobility, low, high):
    """Of the saturation on smooth rock, as means over blocks, once the mesh resolves the front."""
    model = FlowModel(height=40, mobility=mobility, final_time=1e5, tolerance=1e-6)
    maps = [
        solve(smooth(10 * k, k), model).saturation_profiles[-1].reshape(10, k, 4, -1).mean(axis=(1, 3))
        for k in (4, 8, 16)
    ]
    assert low < np.log2(np.linalg.norm(maps[0] - maps[1]) / np.linalg.norm(maps[1] - maps[2])) < high


def test_what_is_injected_leaves():
    """From the curve, and so apart from the solver's own books."""
    solution = solve(rough((20, 6)), replace(SECTION, final_time=4e6, output_intervals=2000, gravity_y=-9.81))
    assert np.trapezoid(solution.outlet_hydrogen_flux, solution.times) == pytest.approx(5.57e-6 * 5e5 / 2, rel=1e-3)


def test_water_stays_at_rest_under_gravity_along_both_axes():
    solution = solve(rough((10, 6)), replace(SECTION, injection_rate=0, gravity=-3, gravity_y=-9))
    np.testing.assert_allclose(solution.inlet_liquid_pressure, 1e6 + 3e3 * 190 + 9e3 * 90, rtol=1e-12)
    assert np.abs(solution.outlet_water_flux).max() < 1e-12


def test_gas_rises():
    maps = solve(np.full((20, 8), 0.15), FlowModel(height=40, gravity_y=-9.81)).saturation_profiles
    assert (np.diff(maps[1, 0]) > 0).all()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"gravity_y": -9.81, "injection_rate": 1e-4},
        {"gravity_y": -9.81, "permeability": 1e-15, "entry_pressure": 2e4, "injection_rate": 1e-4},
        {"scheme": "euler", "nonlinear": "fixed_point", "inlet_share": 0.01},
    ],
)
def test_rough_rock_is_solved_with_its_masses_in_balance(settings):
    solution = solve(rough((3, 20, 6), seed=4), replace(SECTION, **settings))
    assert max(solution.water_balance.max(), solution.hydrogen_balance.max()) < 1e-6
    assert 0 == solution.saturation_profiles.min() <= solution.saturation_profiles.max() < 0.6


def test_random_fields_are_solved_each_as_if_alone():
    field = PorosityField(Exponential(40, correlation_length_y=10), cells=40, height=120)
    porosity = field.realize(1.5 * np.random.default_rng(5).standard_normal((30, 100)))
    solution = solve(porosity, SECTION)
    assert max(solution.water_balance.max(), solution.hydrogen_balance.max()) < 1e-6
    np.testing.assert_array_equal(solve(porosity[17], SECTION).saturation_profiles, solution.saturation_profiles[17])


def test_a_mesh_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="20,000 x 20,000 cells needs .* GB"):
        solve(np.broadcast_to(0.15, (20_000, 20_000)), SECTION)
    for field in PorosityField, UniformField:
        with pytest.raises(InputError, match="GB of memory"):
            field(cells=10**6, cells_y=10**6, height=120)


def test_bad_input_is_named():
    with pytest.raises(InputError, match=r"\(nx, ny\)"):
        solve(np.full(20, 0.15), SECTION)
    with pytest.raises(InputError, match="set solver.height"):
        FlowModel(inlet_share=0.5)
    with pytest.raises(ConvergenceError, match=r"x = .* m, y = .* m"):
        solve(rough((8, 3)), replace(SECTION, max_steps=20))


def test_the_peak_varies_less_in_thin_layers_than_in_a_column():
    """A small version of `scripts/validate_section.py spread`."""
    xi, model = np.random.default_rng(6).standard_normal((60, 120)), FlowModel(height=120, final_time=5.1e5)
    thin, thick = (
        solve(
            PorosityField(Exponential(40, correlation_length_y=scale), terms=120, cells=10, height=120).realize(xi),
            model,
        )
        .inlet_saturation.max(axis=1)
        .std()
        for scale in (10, 1e5)
    )
    assert thin < 0.6 * thick


def test_an_interrupt_ends_a_long_solve():
    """Uninterrupted, its million steps would outlast the test run."""
    solve(rough((4, 2)), SECTION)
    threading.Timer(0.5, signal.pthread_kill, (threading.main_thread().ident, signal.SIGUSR1)).start()
    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solve(rough((200, 30)), replace(SECTION, max_step=1.0))
    finally:
        signal.signal(signal.SIGUSR1, before)


@pytest.mark.parametrize(
    ("shape", "settings"),
    [
        (
            (20, 12),
            {"height": 2.4, "inlet_share": 0.04, "gravity_y": -9.81, "permeability": 5e-17, "entry_pressure": 9e5},
        ),
        (
            (9, 12),
            {
                "height": 90,
                "length": 830,
                "permeability": 2e-21,
                "entry_pressure": 2e5,
                "van_genuchten_n": 2.5,
                "initial_pressure": 4e5,
            },
        ),
    ],
    ids=["thin cells that let gas through at once", "tight cells that gas enters and leaves in a step"],
)
def test_hard_cases_end_near_their_converged_answer(shape, settings):
    porosity = np.where(np.random.default_rng(2).random(shape) < 0.3, 0.02, 0.2)
    model = FlowModel(injection_rate=1.7e-4, max_steps=5000, **settings)
    found, converged = solve(porosity, model), solve(porosity, replace(model, tolerance=1e-5, nonlinear_tolerance=1e-6))
    assert distance(found.saturation_profiles, converged.saturation_profiles) < 5e-3
    assert max(found.water_balance, found.hydrogen_balance) < 1e-6


def test_the_workers_must_fit_in_memory_together(tmp_path, monkeypatch):
    monkeypatch.setattr("bispectral._support.checks._memory_limit", lambda: 4e6)  # a solve takes 1.1 MB
    simulator = FlowSimulator(FlowModel(height=120), PorosityField(terms=3, cells=40, cells_y=12, height=120))
    with pytest.raises(InputError, match=r"in each of 8 workers needs .* lower ensemble\.jobs"):
        run_ensemble(simulator, None, EnsembleSettings(8, jobs=8, cache_dir=tmp_path, progress=False))
