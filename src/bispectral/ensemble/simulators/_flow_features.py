"""Field features for the flow problem: summaries of the rock that a surrogate may regress on, beside the inputs.

The inputs are the Karhunen-Loeve coefficients of the rock's random porosity. The rock is a *column* (1D) or, with a
height, a *section* (2D). Hydrogen enters at the inlet, x = 0.
"""

import numpy as np

from bispectral.ensemble.simulators._flow import FlowSimulator
from bispectral.fields import kozeny_carman
from bispectral.surrogate import FieldFeatures

# The `n_global` and `n_local` of `FieldFeatures`. More can follow finer detail, and take more runs to fit. A plane
# needs more local bumps than a line.
_N_GLOBAL = 4
_N_LOCAL_IN_A_SECTION = 80
# The rock near a section's inlet matters most. It is averaged with weights that decay from the inlet over these shares
# of the length, each three times the last.
_INLET_DECAY_LENGTHS = (0.025, 0.075, 0.225)


def field_features(simulator: object) -> FieldFeatures | None:
    """Return features of the porosity and the permeability for a `FlowSimulator`, and None for any other simulator."""
    if not isinstance(simulator, FlowSimulator):
        return None
    field, model = simulator.field, simulator.model
    # The maps from the Gaussian field to the porosity, and to the permeability.
    transforms = [field.transform, lambda z: kozeny_carman(field.transform(z))]
    x = field.centres if model.height is None else field.centres[:, 0]
    # The weights (cells, 3) of a plain mean, and of means that lean to the outlet and to the inlet.
    ramps = np.transpose([np.ones_like(x), x / field.length, 1 - x / field.length])
    if model.height is None:
        return FieldFeatures(field.basis, transforms, n_global=_N_GLOBAL, n_local=None, averages=ramps)

    above_inlet = np.maximum(field.centres[:, 1] - model.inlet_share * model.height, 0)
    from_inlet = np.hypot(x, above_inlet) / field.length
    averages = np.hstack([ramps, np.exp(-from_inlet[:, None] / _INLET_DECAY_LENGTHS)])
    # A section's cells are not in series, as a column's are, so their resistances (the reciprocals) do not add up.
    return FieldFeatures(
        field.basis, transforms, reciprocals=False, n_global=_N_GLOBAL, n_local=_N_LOCAL_IN_A_SECTION, averages=averages
    )
