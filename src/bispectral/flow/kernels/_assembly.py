"""Cell-centred finite volumes: the residual of  volume (storage - past) / step + outflow - inflow,  and its Jacobian.

The faces within the lines give a block-tridiagonal matrix, and that is all of a column. A section adds the faces
between its lines, and its two ends. A line is a run of cells that are neighbours in memory; see `Mesh`. The loops take
WIDTH cells at once, one in each lane of a SIMD vector.

The rock is a *column* (1D) or a *section* (2D). A cell has two unknowns, the liquid pressure and the dissolved density,
and two balances, water (row 0) and hydrogen (row 1). A `Block` is a 2x2 matrix, flat by rows, and `by_x` is a
derivative by the unknowns of x. With `newton` False, the Jacobian is that of the fixed-point iteration.
"""

from typing import NamedTuple

from bispectral._support.arrays import Array
from bispectral.flow._mesh import WIDTH, Faces, Fluids, Mesh
from bispectral.flow.kernels._cells import Block, Pair, cell_at, cells_from, look_up_laws, storage
from bispectral.flow.kernels._fluxes import add, face_flux, outlet_cell, outlet_flux
from bispectral.flow.kernels._jit import kernel
from bispectral.flow.kernels._lanes import Values, broadcast, load, preceding, store
from bispectral.flow.kernels._tridiagonal import (
    DIAGONAL,
    LOWER,
    UPPER,
    add_block,
    blocks_from,
    less_product,
    put_blocks,
)

# The rows of `System.crossing`: a flux (2), and its Jacobian blocks by the cell before the face (4) and after it (4).
CROSSING = 10
BY_CELL_BEFORE, BY_CELL_AFTER = 2, 6  # the first row of each block


class System(NamedTuple):
    """The linear system that `assemble` fills. `correction` holds the residual until the linear solve.

    `crossing[:, i]` is for the face between cell i and the line before it, so the first line has zeros.
    """

    laws: Array  # (LAWS, padded cells): saturation and mobilities with their slopes, as in `Cell`
    correction: Array  # (2, padded cells): to be subtracted from the unknowns
    jacobian: Array  # the block-tridiagonal part, flat; see `_tridiagonal.py`
    crossing: Array  # (CROSSING, padded cells), or no rows in a column


@kernel
def _scale(block: Block, factor: Values) -> Block:
    return factor * block[0], factor * block[1], factor * block[2], factor * block[3]


@kernel
def _faces_from(i: int, faces: Faces) -> Faces:
    """Return the faces after cell i and after the cells that follow it, one in each lane."""
    return Faces(load(faces.transmissibility, i), load(faces.conductance, i), load(faces.head, i))


@kernel
def _inflow_derivatives(earlier: Block, block: Block) -> Block:
    """Return the derivatives of minus each cell's inflow, which is the outflow of the cell before it.

    `block` holds the derivatives of the outflows of this vector's cells, and `earlier` those of the previous vector's.
    """
    return (
        -preceding(earlier[0], block[0]),
        -preceding(earlier[1], block[1]),
        -preceding(earlier[2], block[2]),
        -preceding(earlier[3], block[3]),
    )


@kernel
def _assemble_within_lines(
    unknowns: Array, past: Array, step: float, inflow: float, mesh: Mesh, fluids: Fluids, newton: bool, system: System
) -> None:
    """Set the residual and Jacobian of the storage and the faces within the lines. Hydrogen `inflow` enters cell 0."""
    laws, residual, jacobian, _ = system
    zero, per_step = broadcast(0.0), 1 / step
    # The previous vector's flux and its two blocks. At first, that is the inflow, which depends on no unknown.
    earlier = (zero, broadcast(inflow)), (zero, zero, zero, zero), (zero, zero, zero, zero)
    for i in range(0, mesh.cells, WIDTH):
        cell = cells_from(i, unknowns, laws)
        flux = face_flux(cell, cells_from(i + 1, unknowns, laws), _faces_from(i, mesh.along), fluids, newton)
        outflow, outflow_by_cell, outflow_by_next = flux
        water_in, hydrogen_in = preceding(earlier[0][0], outflow[0]), preceding(earlier[0][1], outflow[1])
        stored, stored_by_cell = storage(cell, fluids)
        rate = load(mesh.pore_volume, i) * per_step
        store(residual[0], i, rate * (stored[0] - load(past[0], i)) + outflow[0] - water_in)
        store(residual[1], i, rate * (stored[1] - load(past[1], i)) + outflow[1] - hydrogen_in)
        net_flow = add(outflow_by_cell, _inflow_derivatives(earlier[2], outflow_by_next))
        put_blocks(jacobian, i, LOWER, _inflow_derivatives(earlier[1], outflow_by_cell))
        put_blocks(jacobian, i, DIAGONAL, add(_scale(stored_by_cell, rate), net_flow))
        put_blocks(jacobian, i, UPPER, outflow_by_next)
        earlier = flux
    residual[0, mesh.cells] = residual[1, mesh.cells] = 0.0  # the outlet is held, whatever flows into it


@kernel
def crossing_from(i: int, crossing: Array, first: int) -> Block:
    """Return the block in four rows of `System.crossing`, from row `first`, for cell i and the cells after it."""
    return (
        load(crossing[first], i),
        load(crossing[first + 1], i),
        load(crossing[first + 2], i),
        load(crossing[first + 3], i),
    )


@kernel
def _assemble_between_lines(
    unknowns: Array, faces: Faces, mesh: Mesh, fluids: Fluids, newton: bool, system: System
) -> None:
    """Add the faces between a section's lines to the residual and the diagonal, and fill `system.crossing`."""
    laws, residual, jacobian, crossing = system
    for i in range(0, mesh.cells, WIDTH):
        cell, beyond = cells_from(i, unknowns, laws), cells_from(i + mesh.line, unknowns, laws)
        outflow, by_cell, by_beyond = face_flux(cell, beyond, _faces_from(i, faces), fluids, newton)
        parts = outflow + by_cell + by_beyond  # tuples, joined into the CROSSING values
        for part in range(CROSSING):
            store(crossing[part], i + mesh.line, parts[part])
        for part in range(2):
            store(residual[part], i, load(residual[part], i) + outflow[part] - load(crossing[part], i))
        net_flow = add(by_cell, _scale(crossing_from(i, crossing, BY_CELL_AFTER), -1.0))
        put_blocks(jacobian, i, DIAGONAL, add(blocks_from(jacobian, i, DIAGONAL), net_flow))


@kernel
def _assemble_inlet_and_outlet(
    unknowns: Array, injection: float, mesh: Mesh, fluids: Fluids, newton: bool, system: System
) -> None:
    """Add a section's injection, and the flux through its outlet, to the residual and the diagonal."""
    laws, residual, jacobian, _ = system
    for row in range(mesh.shape[1]):
        last = outlet_cell(row, mesh)
        outflow, by_cell, _ = outlet_flux(cell_at(last, unknowns, laws), row, mesh, fluids, newton)
        residual[0, last] += outflow[0]
        residual[1, last] += outflow[1]
        residual[1, row * mesh.strides[1]] -= injection * mesh.inlet[row]
        add_block(jacobian, last, DIAGONAL, by_cell)


@kernel
def assemble(
    unknowns: Array,
    past: Array,
    step: float,
    injection: float,
    mesh: Mesh,
    across: Faces | None,
    fluids: Fluids,
    newton: bool,
    system: System,
) -> None:
    """Fill `system` with the residual and the Jacobian at `unknowns`, for an implicit `step` from the storage `past`.

    `across` is `mesh.across`. It is passed apart, since numba leaves out the code for an argument that is None.
    """
    look_up_laws(unknowns, mesh.law_table, fluids, system.laws)
    # A column's injection enters cell 0 here. A section's is added below, row by row.
    _assemble_within_lines(unknowns, past, step, 0.0 if mesh.line else injection, mesh, fluids, newton, system)
    if across is not None:
        _assemble_between_lines(unknowns, across, mesh, fluids, newton, system)
        _assemble_inlet_and_outlet(unknowns, injection, mesh, fluids, newton, system)


@kernel
def outflow_after(unknowns: Array, mesh: Mesh, fluids: Fluids, newton: bool, system: System) -> Pair:
    """Return the water and hydrogen flux through the outlet after the correction, linearised as in the linear solve."""
    water = hydrogen = 0.0
    for row in range(mesh.shape[1]):
        last = outlet_cell(row, mesh)
        flux, slope, _ = outlet_flux(cell_at(last, unknowns, system.laws), row, mesh, fluids, newton)
        flux = less_product(flux, slope, (system.correction[0, last], system.correction[1, last]))
        water, hydrogen = water + flux[0], hydrogen + flux[1]
    return water, hydrogen
