"""Field features for the flow problem."""

import numpy as np

from bispectral.ensemble.simulators._flow import FlowSimulator
from bispectral.fields import kozeny_carman
from bispectral.surrogate import FieldFeatures


def field_features(simulator: object) -> FieldFeatures | None:
    """Those of porosity and permeability, for the flow problem."""
    if not isinstance(simulator, FlowSimulator):
        return None
    field, model = simulator.field, simulator.model
    fields = [field.transform, lambda z: kozeny_carman(field.transform(z))]
    x = field.centres if model.height is None else field.centres[:, 0]
    ramps = np.transpose([x**0, x / field.length, 1 - x / field.length])
    if model.height is None:
        return FieldFeatures(field.basis, fields, n_global=4, n_local=None, averages=ramps)
    # A plane needs more bumps than a line, and its rock is not in series. What is near the inlet matters most.
    from_inlet = np.hypot(x, np.maximum(field.centres[:, 1] - model.inlet_share * model.height, 0)) / field.length
    averages = np.hstack([ramps, np.exp(-from_inlet[:, None] / [0.025, 0.075, 0.225])])
    return FieldFeatures(field.basis, fields, reciprocals=False, n_global=4, n_local=80, averages=averages)
