"""The flux of water and hydrogen through a face, and its derivatives.

What a phase carries, and its mobility, are those of the upwind cell. With `fluids.centred` they move to the mean of
the two cells while the cell Peclet number is below two. Above two, that correction stays at its size at two. So the
flux is of second order where the mesh resolves the flow, and elsewhere stays monotone. No gas leaves a cell that has
none. A `Pair` is (water, hydrogen), and a `Block` is its 2x2 derivative by (pressure, density), flat by rows.

A phase's `drive` is the difference of its pressure across the face, with gravity. In names, `left_p` and `left_rho` are
derivatives by the left cell's liquid pressure and dissolved density, and `by_x` is a derivative by or through x.
A phase's `reach` is the drive at which the cell Peclet number is two.

The arguments may be vectors of several faces, whose lanes cannot branch apart. So upwinding is written with `where`.
A factor `1.0 if newton else 0.0` drops the terms that the fixed-point iteration freezes, also without a branch.
"""

from bispectral.flow._mesh import Faces, Fluids, Mesh
from bispectral.flow.kernels._cells import Block, Cell, Pair, outlet_state
from bispectral.flow.kernels._jit import kernel
from bispectral.flow.kernels._lanes import Values, anywhere, where

Flux = tuple[Pair, Block, Block]  # from left to right, and its derivatives by the left and the right unknowns


@kernel
def _centring(drive: Values, reach: Values) -> tuple[Values, Values, Values]:
    """Return the centring correction min(|drive|, reach) / 2, and its derivatives by `drive` and by `reach`.

    While |drive| is within the reach,  drive * upwind value + correction * (right value - left value)  equals
    drive * mean value.
    """
    half = where(drive >= 0, 0.5, -0.5)
    within = reach / 2 > half * drive
    return where(within, half * drive, reach / 2), where(within, half, 0.0), where(within, 0.0, 0.5)


@kernel
def _liquid_flow(left: Cell, right: Cell, face: Faces, fluids: Fluids, newton: bool) -> Flux:
    """Return the Darcy flux of the liquid and of its dissolved hydrogen, with the derivatives."""
    transmissibility, conductance, head = face
    drive = left.pressure - right.pressure + (fluids.water_density + (left.density + right.density) / 2) * head
    forward = drive >= 0
    conductivity = transmissibility * where(forward, left.liquid_mobility, right.liquid_mobility)
    flow, density = conductivity * drive, where(forward, left.density, right.density)
    # A cell also acts through its mobility, which the fixed-point iteration freezes.
    by_mobility = transmissibility * drive * (1.0 if newton else 0.0)
    left_slope = where(forward, by_mobility * left.liquid_slope, 0.0)
    right_slope = where(forward, 0.0, by_mobility * right.liquid_slope)
    hydrogen, by_left, by_right = density * flow, where(forward, flow, 0.0), where(forward, 0.0, flow)
    if fluids.centred:
        shift, by_drive, _ = _centring(drive, fluids.liquid_reach)
        rise = transmissibility * (right.liquid_mobility - left.liquid_mobility)
        flow, conductivity = flow + shift * rise, conductivity + by_drive * rise
        by_mobility = transmissibility * shift * (1.0 if newton else 0.0)
        left_slope = left_slope - by_mobility * left.liquid_slope
        right_slope = right_slope + by_mobility * right.liquid_slope
        shift, by_flow, _ = _centring(flow, conductance)  # now centre the dissolved density, as far as diffusion allows
        rise = right.density - left.density
        hydrogen, density = density * flow + shift * rise, density + by_flow * rise
        by_left, by_right = where(forward, flow, 0.0) - shift, where(forward, 0.0, flow) + shift
    weight = conductivity * head / 2  # the flow's derivative by either density, through the liquid's weight
    left_p, left_rho = conductivity - left_slope, weight + left_slope * fluids.pressure_per_density
    right_p, right_rho = -conductivity - right_slope, weight + right_slope * fluids.pressure_per_density
    return (
        (flow, hydrogen),
        (left_p, left_rho, density * left_p, density * left_rho + by_left),
        (right_p, right_rho, density * right_p, density * right_rho + by_right),
    )


@kernel
def _gas_flow(left: Cell, right: Cell, face: Faces, fluids: Fluids, newton: bool) -> tuple[Values, Pair, Pair]:
    """Return the Darcy flux of the gas, and its derivatives by the left and the right unknowns.

    The gas carries no water, so this is the hydrogen row alone.
    """
    (transmissibility, _, head), henry, ratio = face, fluids.pressure_per_density, fluids.density_ratio
    weight = ratio / 2 * head
    drive = henry * (left.density - right.density) + (left.density + right.density) * weight
    forward = drive >= 0
    mobility = transmissibility * where(forward, left.gas_mobility, right.gas_mobility)
    velocity, density = mobility * drive, ratio * where(forward, left.density, right.density)
    by_mobility = density * transmissibility * drive * (1.0 if newton else 0.0)
    upwind_p = -by_mobility * where(forward, left.gas_slope, right.gas_slope)
    upwind_rho = ratio * velocity - upwind_p * henry
    flux, conductivity = density * velocity, density * mobility
    left_p, left_rho = where(forward, upwind_p, 0.0), where(forward, upwind_rho, 0.0)
    right_p, right_rho = where(forward, 0.0, upwind_p), where(forward, 0.0, upwind_rho)
    if fluids.centred:
        capillary = where(forward, henry * left.density - left.pressure, henry * right.density - right.pressure)
        reach = where(capillary > 0, fluids.gas_reach, 0.0)
        shift, by_drive, by_reach = _centring(drive, reach * capillary)
        rise = ratio * transmissibility * (right.density * right.gas_mobility - left.density * left.gas_mobility)
        flux, conductivity = flux + shift * rise, conductivity + by_drive * rise
        # By the capillary pressures, of which the upwind one also sets the reach.
        shift, by_reach, unfrozen = ratio * transmissibility * shift, by_reach * reach * rise, 1.0 if newton else 0.0
        by_left = unfrozen * (where(forward, by_reach, 0.0) - shift * left.density * left.gas_slope)
        by_right = unfrozen * (where(forward, 0.0, by_reach) + shift * right.density * right.gas_slope)
        left_p, left_rho = left_p - by_left, left_rho + by_left * henry - shift * left.gas_mobility
        right_p, right_rho = right_p - by_right, right_rho + by_right * henry + shift * right.gas_mobility
    return (
        flux,
        (left_p, conductivity * (weight + henry) + left_rho),
        (right_p, conductivity * (weight - henry) + right_rho),
    )


@kernel
def _diffusion(left: Cell, right: Cell, conductance: Values, fluids: Fluids, newton: bool) -> Flux:
    """Return the flux by Fick's law in the liquid: hydrogen moves down its gradient, and as much water moves up it."""
    specific_volume = 1 / (fluids.water_density + (left.density + right.density) / 2)
    liquid_saturation = 1 - (left.gas_saturation + right.gas_saturation) / 2
    difference = left.density - right.density
    in_full_pores = conductance * fluids.water_density * specific_volume
    coefficient = in_full_pores * liquid_saturation
    flux = coefficient * difference
    dilution = -flux * specific_volume / 2  # the derivative by either density, through the specific volume
    blocking = in_full_pores * difference * (0.5 if newton else 0.0)  # minus the derivative by either gas saturation
    left_p, right_p = blocking * left.saturation_slope, blocking * right.saturation_slope
    left_rho = coefficient + dilution - left_p * fluids.pressure_per_density
    right_rho = -coefficient + dilution - right_p * fluids.pressure_per_density
    water = -1 / fluids.water_density
    return (
        (water * flux, flux),
        (water * left_p, water * left_rho, left_p, left_rho),
        (water * right_p, water * right_rho, right_p, right_rho),
    )


@kernel
def add(a: Block, b: Block) -> Block:
    """Return the sum of two 2x2 blocks."""
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@kernel
def _add_hydrogen(block: Block, row: Pair) -> Block:
    """Return the block with `row` added to its second row, which is that of hydrogen."""
    return block[0], block[1], block[2] + row[0], block[3] + row[1]


@kernel
def face_flux(left: Cell, right: Cell, face: Faces, fluids: Fluids, newton: bool) -> Flux:
    """Return the whole flux through a face, with its derivatives: both Darcy flows, and diffusion."""
    liquid, liquid_left, liquid_right = _liquid_flow(left, right, face, fluids, newton)
    fick, fick_left, fick_right = _diffusion(left, right, face.conductance, fluids, newton)
    water, hydrogen = liquid[0] + fick[0], liquid[1] + fick[1]
    by_left, by_right = add(liquid_left, fick_left), add(liquid_right, fick_right)
    if anywhere(left.gas_saturation + right.gas_saturation > 0):  # the gas flow is skipped if no lane has gas
        gas, gas_left, gas_right = _gas_flow(left, right, face, fluids, newton)
        return (water, hydrogen + gas), _add_hydrogen(by_left, gas_left), _add_hydrogen(by_right, gas_right)
    return (water, hydrogen), by_left, by_right


@kernel
def outlet_cell(row: int, mesh: Mesh) -> int:
    """Return the index of the cell at the outlet in this row. A row is the cells at one y."""
    return (mesh.shape[0] - 1) * mesh.strides[0] + row * mesh.strides[1]


@kernel
def outlet_flux(last: Cell, row: int, mesh: Mesh, fluids: Fluids, newton: bool) -> Flux:
    """Return the flux out of the `last` cell of a row, through the outlet."""
    face = Faces(mesh.outlet.transmissibility[row], mesh.outlet.conductance[row], mesh.outlet.head[row])
    return face_flux(last, outlet_state(mesh.outlet_pressure[row], fluids), face, fluids, newton)
