import numpy as np
import pytest
from support import distance

from bispectral.fields import kozeny_carman
from bispectral.flow import FlowModel, solve
from bispectral.flow._mesh import WIDTH, discretize
from bispectral.flow._model import YEAR
from bispectral.flow._van_genuchten import laws
from bispectral.flow.kernels._assembly import assemble
from bispectral.flow.kernels._cells import cell_state
from bispectral.flow.kernels._time_stepping import workspace
from bispectral.flow.kernels._tridiagonal import solve_in_place
from bispectral.flow.kernels.section import _multigrid, solve_reusing


@pytest.fixture(scope="module", autouse=True)
def compiled_solver():
    """The tests here compile most of the solver's kernels, so this process fills numba's cache for all the others."""
    solve([0.15] * 8)
    solve([[0.15]] * 8, FlowModel(height=1))


def dense(flat, cells):
    bands = flat.reshape(-1, 3, 2, 2, WIDTH)
    matrix = np.zeros((cells, 2, cells + 2, 2))
    for i, band in np.ndindex(cells, 3):
        matrix[i, :, i + band] = bands[i // WIDTH, band, :, :, i % WIDTH]
    return matrix[:, :, 1:-1].reshape(2 * cells, 2 * cells)


def test_laws_are_the_papers_formulas():
    model, m = FlowModel(), 1 - 1 / 1.54
    effective = np.linspace(0.05, 0.999, 30)
    saturation, liquid, gas = laws(2e6 * (effective ** (-1 / m) - 1) ** (1 / 1.54), model)
    np.testing.assert_allclose(saturation, 0.6 * (1 - effective), rtol=1e-10)
    np.testing.assert_allclose(liquid, np.sqrt(effective) * (1 - (1 - effective ** (1 / m)) ** m) ** 2, rtol=1e-9)
    np.testing.assert_allclose(gas, np.sqrt(1 - effective) * (1 - effective ** (1 / m)) ** (2 * m), rtol=1e-9)
    assert model.density_ratio == pytest.approx(52.51, abs=0.005)


def test_table_follows_the_laws():
    column, fluids, _ = discretize(FlowModel(), np.full(2, 0.15), np.full(2, 5e-20))
    pressures = np.geomspace(1e-6, 1e8, 300)
    cells = [cell_state(-pressure, 0.0, column.law_table, fluids) for pressure in pressures]
    found = [(c.gas_saturation, c.liquid_mobility * 1e-3 / YEAR, c.gas_mobility * 9e-6 / YEAR) for c in cells]
    np.testing.assert_allclose(np.transpose(found), laws(pressures, FlowModel()), rtol=2e-5)


def test_gas_is_immobile_below_its_residual_saturation():
    saturation, _, gas = laws(np.geomspace(1e3, 1e7, 50), FlowModel(residual_gas_saturation=0.01))
    np.testing.assert_array_equal(gas > 0, saturation > 0.01)


def jacobian_of(system, mesh):
    matrix = dense(system.jacobian, mesh.cells).reshape(mesh.cells, 2, mesh.cells, 2)
    for i in range(mesh.line, mesh.cells if mesh.line else 0):
        matrix[i, :, i - mesh.line] -= system.crossing[2:6, i].reshape(2, 2)
        matrix[i - mesh.line, :, i] += system.crossing[6:, i].reshape(2, 2)
    return matrix.reshape(2 * mesh.cells, -1)


@pytest.mark.parametrize(
    ("shape", "settings"),
    [
        ((13,), {}),
        ((16,), {"gravity": -9.81}),
        ((17,), {"gravity": -9.81, "mobility": "centred"}),
        ((5, 3), {"height": 120, "inlet_share": 0.5, "gravity_y": -9.81}),
        ((3, 9), {"height": 120, "gravity": -2.0, "mobility": "upwind"}),
    ],
)
def test_jacobian_against_finite_differences(shape, settings):
    """On a rough state, with and without gas, that flows both ways."""
    rng = np.random.default_rng(1)
    porosity = rng.uniform(0.1, 0.2, shape)
    mesh, fluids, _ = discretize(FlowModel(**settings), porosity, kozeny_carman(porosity))
    cells, scale = mesh.cells, np.array([1e6, 1e6 / fluids.pressure_per_density])
    unknowns = rng.uniform([0.8, 0.7], [1.3, 1.8], (cells, 2)) * scale

    def evaluate(state):
        work = workspace(mesh)
        work.unknowns[0][:, :cells] = state.T
        assemble(work.unknowns[0], work.past, 500.0, 1e-6, mesh, mesh.across, fluids, True, work.system)
        return work.system.correction[:, :cells].T.ravel(), jacobian_of(work.system, mesh)

    nudges = 1e-6 * np.eye(2 * cells).reshape(-1, cells, 2) * scale
    differences = np.transpose([evaluate(unknowns + h)[0] - evaluate(unknowns - h)[0] for h in nudges])
    np.testing.assert_allclose(evaluate(unknowns)[1] * 2e-6 * np.tile(scale, cells), differences, rtol=1e-6, atol=1e-19)


@pytest.mark.parametrize("shape", [(2, 1), (5, 3), (4, 4), (6, 13), (11, 9)])
def test_a_sections_linear_solves_against_dense_ones(shape):
    """The first factorises. The second, of a matrix that has drifted, iterates on those factors."""
    rng = np.random.default_rng(shape)
    porosity = rng.uniform(0.1, 0.2, shape)
    mesh, fluids, _ = discretize(FlowModel(height=120), porosity, kozeny_carman(porosity))
    work, cells = workspace(mesh), mesh.cells
    work.unknowns[0][:, :cells] = rng.uniform([0.8e6, 0.01], [1.3e6, 0.03], (cells, 2)).T
    for step, reduction in (500.0, 1e-11), (600.0, 1e-3):
        assemble(work.unknowns[0], work.past, step, 1e-6, mesh, mesh.across, fluids, True, work.system)
        matrix, side = jacobian_of(work.system, mesh), work.system.correction[:, :cells].T.flatten()
        solve_reusing(work.system, mesh, 1.0, work.krylov)
        left = side - matrix @ work.system.correction[:, :cells].T.ravel()
        assert np.linalg.norm(left) <= reduction * np.linalg.norm(side)
        assert np.linalg.norm(left - work.krylov.left_over[:, :cells].T.ravel()) < 1e-11 * np.linalg.norm(side)
    assert work.krylov.costs[0] == 2


@pytest.mark.parametrize("shape", [(24, 21), (23, 37), (32, 32)])
def test_multigrid_solves_a_wide_section_with_no_factors(shape):
    porosity = np.random.default_rng(shape).uniform(0.1, 0.2, shape)
    mesh, fluids, _ = discretize(FlowModel(height=120), porosity, kozeny_carman(porosity))
    work, cells = workspace(mesh), mesh.cells
    work.krylov.multigrid.solution[:] = np.nan  # as a failed step may leave it
    work.unknowns[0][1, :cells] = np.linspace(0.03, 0.01, cells)
    assemble(work.unknowns[0], work.past, 5000.0, 1e-6, mesh, mesh.across, fluids, True, work.system)
    matrix, side = jacobian_of(work.system, mesh), work.system.correction[:, :cells].T.flatten()
    solve_reusing(work.system, mesh, 1.0, work.krylov)
    assert np.linalg.norm(side - matrix @ work.system.correction[:, :cells].T.ravel()) <= 1e-3 * np.linalg.norm(side)
    assert not work.krylov.factors.inverses.any()


@pytest.mark.parametrize("settings", [{}, {"gravity_y": -9.81}, {"height": 10, "entry_pressure": 1e5}], ids=str)
def test_multigrid_and_dense_factors_give_the_same_flow(settings, monkeypatch):
    porosity = np.random.default_rng(0).uniform(0.1, 0.2, (30, 25))
    model = FlowModel(**{"height": 120, "inlet_share": 0.4, **settings})
    by_multigrid = solve(porosity, model)
    monkeypatch.setattr(_multigrid, "_MAX_DENSE_LINE", 25)
    by_factors = solve(porosity, model).saturation_profiles
    assert 0 < np.linalg.norm(by_multigrid.saturation_profiles - by_factors) < 1e-3 * np.linalg.norm(by_factors)
    assert max(by_multigrid.water_balance, by_multigrid.hydrogen_balance) < 1e-6


@pytest.mark.parametrize("cells", [2, 3, 8, 9, 20])
def test_elimination_against_a_dense_solve(cells):
    rng = np.random.default_rng(cells)
    bands, vector = rng.standard_normal((3, 3, 4, WIDTH)), rng.standard_normal((2, cells))
    bands[:, 1, [0, 3]] += 6
    expected = np.linalg.solve(dense(bands, cells), vector.T.ravel())
    solve_in_place(bands.ravel(), vector, cells)
    assert distance(vector.T.ravel(), expected) < 1e-13
