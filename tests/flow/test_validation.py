"""The solver against other codes and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from support import distance, shared

from bispectral.fields import FileField
from bispectral.flow import FlowModel, solve
from bispectral.flow._model import YEAR

MOMAS = FlowModel(van_genuchten_n=1.49, temperature=303)
UNIFORM = np.full(200, 0.15)


def table(name):
    return np.genfromtxt(shared(f"reference/{name}.csv"), delimiter=",", names=True)


@pytest.mark.parametrize("case", ["uniform", "sine"])
def test_agrees_with_opengeosys(case):
    inlet, outlet = table(f"{case}_inlet"), table(f"{case}_outlet")
    solution = solve(table("sine_porosity")["porosity"] if case == "sine" else UNIFORM, MOMAS)
    for ours, theirs, column in (
        (solution.inlet_saturation, inlet, "gas_saturation"),
        (solution.inlet_gas_pressure, inlet, "gas_pressure_pa"),
        (solution.outlet_hydrogen_flux, outlet, "hydrogen_outflow_kg_m2_yr"),
    ):
        reference = np.interp(solution.times, theirs["time_years"], theirs[column])
        assert distance(ours, reference, np.gradient(solution.times)) < 0.015, column


def test_agrees_with_the_published_benchmark():
    """The values of IRSN's code in Bourgeat, Granet and Smaï (2013)."""
    solution = solve(UNIFORM, MOMAS)
    assert solution.inlet_saturation.max() == pytest.approx(0.01597, rel=0.01)
    assert solution.inlet_liquid_pressure.max() == pytest.approx(1.1456e6, rel=0.01)
    assert solution.inlet_gas_pressure.max() == pytest.approx(1.4360e6, rel=0.01)
    assert solution.inlet_liquid_pressure.min() == pytest.approx(0.7563e6, rel=0.01)
    assert solution.times[solution.inlet_saturation > 0][-1] == pytest.approx(675e3, rel=0.02)


def diffused(model, x, t):
    """The gas pressure under a constant flux into a slab that is held at zero on its far side."""
    diffusivity, waves = model.diffusivity * YEAR, (np.arange(4000)[:, None] + 0.5) * np.pi / model.length
    decay = 2 / model.length * (np.cos(waves * x) / waves**2 * np.exp(-diffusivity * waves**2 * t)).sum(axis=0)
    density = model.injection_rate / (model.porosity * diffusivity) * (model.length - x - decay)
    return density / (model.molar_mass * model.henry_constant)


def test_diffusion_stage_matches_its_closed_form():
    solution = solve(UNIFORM, replace(MOMAS, final_time=14e3, tolerance=1e-6))
    dissolved = (solution.times > 500) & (solution.times < 12e3)
    exact = diffused(MOMAS, 0.5, solution.times[dissolved])
    np.testing.assert_allclose(solution.inlet_gas_pressure[dissolved], exact, rtol=2e-3)
    fine = solve(np.full(2000, 0.15), replace(MOMAS, final_time=14e3, tolerance=1e-6))
    assert fine.times[np.argmax(fine.inlet_saturation > 0)] == pytest.approx(12_620, rel=0.005)


def test_diffusion_is_second_order_in_space():
    """By the outlet flux of an injection too weak to make gas."""
    model = FlowModel(final_time=1e5, injection_rate=1e-9, tolerance=1e-9)
    odd = 2 * np.arange(50) + 1
    decay = np.exp(-3e-9 * YEAR * (odd * np.pi / 400) ** 2 * 1e5)
    exact = 1e-9 * (1 - 4 / np.pi * ((-1) ** (odd // 2) / odd * decay).sum())
    errors = [abs(solve(np.full(cells, 0.15), model).outlet_hydrogen_flux[-1] - exact) for cells in (10, 20, 40)]
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.1)


def test_two_phase_flow_is_first_order_in_space():
    model = FlowModel(tolerance=1e-7)
    curves = [solve(np.full(cells, 0.15), model).inlet_saturation for cells in (50, 100, 200, 400)]
    changes = np.linalg.norm(np.diff(curves, axis=0), axis=1)
    np.testing.assert_allclose(-np.diff(np.log2(changes)), 1, atol=0.2)


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("bdf2", 2)])
def test_order_in_time(scheme, order):
    def final(step):
        fixed = {"first_step": step, "max_step": step, "tolerance": 1e9, "nonlinear_tolerance": 1e-9}
        return solve(UNIFORM[:40], FlowModel(final_time=8e3, scheme=scheme, **fixed)).inlet_gas_pressure[-1]

    changes = np.abs(np.diff([final(step) for step in (100, 50, 25, 12.5)]))
    np.testing.assert_allclose(-np.diff(np.log2(changes)), order, atol=0.15)


@pytest.mark.parametrize("gravity", [-9.81, 3.0])
def test_water_rests_under_gravity(gravity):
    porosity = np.random.default_rng(0).uniform(0.08, 0.25, 50)
    solution = solve(porosity, FlowModel(gravity=gravity, injection_rate=0))
    np.testing.assert_allclose(solution.inlet_liquid_pressure, 1e6 - 1000 * gravity * 198, rtol=1e-12)
    assert np.abs(solution.outlet_water_flux).max() < 1e-12
    assert not solution.saturation_profiles.any()


def test_steady_state_carries_all_the_hydrogen_and_no_water():
    solution = solve(UNIFORM, FlowModel(injection_time=1e7, final_time=1e7, gravity=-1.0))
    assert solution.outlet_hydrogen_flux[-1] == pytest.approx(5.57e-6, rel=1e-6)
    assert abs(solution.outlet_water_flux[-1]) < 1e-6 * solution.outlet_water_flux.max()


def test_outputs_balance_the_injection():
    """From the reported curves alone, apart from the solver's own bookkeeping."""
    model = FlowModel(final_time=4e6, output_intervals=20_000, tolerance=1e-6)
    solution = solve(UNIFORM, model, profile_times=[3e5])
    assert np.trapezoid(solution.outlet_hydrogen_flux, solution.times) == pytest.approx(5.57e-6 * 5e5, rel=1e-4)
    until = solution.times <= 3e5
    displaced = 1000 * 0.15 * solution.saturation_profiles.sum()
    assert np.trapezoid(solution.outlet_water_flux[until], solution.times[until]) == pytest.approx(displaced, rel=1e-3)


def test_a_section_against_opengeosys():
    porosity = FileField(str(shared("reference/section/porosity.csv")), height=120).realize()
    reference = np.genfromtxt(shared("reference/section/fields.csv"), delimiter=",", names=True)["gas_saturation"]
    model = FlowModel(van_genuchten_n=1.49, temperature=303, height=120, inlet_share=0.5, final_time=7e5)
    solution = solve(porosity, model)
    assert distance(solution.saturation_profiles.reshape(3, -1), reference.reshape(3, -1)).max() < 0.03
    assert max(solution.water_balance, solution.hydrogen_balance) < 1e-6
