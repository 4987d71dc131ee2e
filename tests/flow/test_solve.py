from dataclasses import replace

import numpy as np
import pytest
from support import distance

from bispectral import InputError
from bispectral.fields import PorosityField, kozeny_carman
from bispectral.flow import ConvergenceError, FlowModel, solve

FIELDS = PorosityField().realize(np.random.default_rng(7).standard_normal((200, 100)))
CONVERGED = FlowModel(tolerance=1e-8, nonlinear_tolerance=1e-7)


def worst(solution, reference):
    names = ("inlet_saturation", "inlet_gas_pressure", "outlet_hydrogen_flux", "saturation_profiles")
    return max(distance(getattr(solution, name), getattr(reference, name)).max() for name in names)


@pytest.mark.parametrize(
    "model",
    [FlowModel(), FlowModel(nonlinear="fixed_point"), FlowModel(scheme="euler", tolerance=2e-6)],
    ids=["default", "fixed point", "euler"],
)
def test_each_method_is_near_the_converged_solution(model):
    assert worst(solve(FIELDS[:6], model), solve(FIELDS[:6], CONVERGED)) < 2e-3


def test_the_two_iterations_solve_the_same_equations():
    fixed = {"first_step": 500, "max_step": 500, "tolerance": 1e9, "nonlinear_tolerance": 1e-10, "max_iterations": 200}
    newton, frozen = (solve(FIELDS[0], FlowModel(nonlinear=name, **fixed)) for name in ("newton", "fixed_point"))
    assert worst(frozen, newton) < 1e-7
    assert frozen.iterations > newton.iterations


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"scheme": "euler", "nonlinear": "fixed_point"},
        {"gravity": -9.81, "injection_rate": 2e-5},
        {"injection_rate": 5e-4},
        {"injection_rate": 1e-10},
        {"residual_gas_saturation": 0.01},
        {"van_genuchten_n": 3.0},
        {"injection_time": 2e6},
    ],
    ids=str,
)
def test_mass_balances(settings):
    solution = solve(FIELDS[: 10 if settings else 200], FlowModel(**settings))
    assert solution.water_balance.max() < 1e-6
    assert 0 < solution.hydrogen_balance.max() < 1e-6
    assert (solution.iterations >= solution.steps).all()


def test_a_run_does_not_depend_on_its_batch_or_on_the_outputs_asked_for():
    batch = solve(FIELDS[:5])
    alone = solve(FIELDS[3], profile_times=[6e5, 0, 1234.5, 1e5])
    np.testing.assert_array_equal(alone.inlet_saturation, batch.inlet_saturation[3])
    np.testing.assert_array_equal(alone.saturation_profiles[[3, 0]], batch.saturation_profiles[3, [0, 2]])


def test_permeability_may_be_given_by_cell():
    given = solve(FIELDS[0], permeability=kozeny_carman(FIELDS[0]))
    np.testing.assert_array_equal(given.inlet_saturation, solve(FIELDS[0]).inlet_saturation)
    assert solve(FIELDS[0], permeability=1e-20).inlet_gas_pressure.max() > 1.1 * given.inlet_gas_pressure.max()


def test_the_time_grid_resolves_the_events():
    times = FlowModel().output_times()
    assert (times[0], times[-1], 5e5 in times) == (0, 1e6, True)
    assert np.diff(times)[np.searchsorted(times, [13e3, 5.01e5])].max() <= 500 + 1e-6


def test_a_failure_says_where_and_when():
    with pytest.raises(ConvergenceError, match=r"of row 0 stopped at t = [\d.]+ years.*x = [\d.]+ m.*max_steps"):
        solve(FIELDS[:2], FlowModel(max_steps=30))
    with pytest.raises(ConvergenceError, match="shrank"):
        solve(FIELDS[0], FlowModel(max_iterations=1, nonlinear_tolerance=1e-30))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(np.full(9, 15.0)), "percentage"),
        (lambda: solve([0.1, np.nan]), "finite"),
        (lambda: solve(0.15), "cells"),
        (lambda: solve([0.1, 0.2], permeability=[1e-20, -1]), "positive"),
        (lambda: solve([0.1, 0.2], profile_times=[2e6]), "final_time"),
        (lambda: FlowModel(gravity=9.81), "negative water pressure"),
        (lambda: FlowModel(scheme="rk4"), "bdf2, euler"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_violent_start_needs_no_smaller_first_step():
    model = FlowModel(injection_rate=1.0, injection_time=1.0)
    default, careful = (solve(np.full(200, 0.15), replace(model, first_step=step)) for step in (20.0, 1e-4))
    assert distance(default.inlet_gas_pressure, careful.inlet_gas_pressure) < 2e-3
