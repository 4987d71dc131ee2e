"""Output KL and LARS chaos of degree two in all inputs, by OpenTURNS. Runs in the peer's environment."""

import sys
import time

import numpy as np
import openturns as ot

ot.TBB.Disable()
ot.Log.Show(ot.Log.NONE)
data = dict(np.load(sys.argv[1]))
inputs, mean, scale = data["X"].shape[1], data["Y"].mean(axis=0), data["Y"].std()
mesh = ot.Mesh(data["grid"][:, None], [[k, k + 1] for k in range(len(mean) - 1)])
curves = ot.ProcessSample(mesh, 0, 1)
for curve in (data["Y"] - mean) / scale:
    curves.add(ot.Field(mesh, curve[:, None]))

start = time.perf_counter()
expansion = ot.KarhunenLoeveSVDAlgorithm(curves, 0.01)
expansion.run()
basis = ot.OrthogonalProductPolynomialFactory([ot.HermiteFactory()] * inputs)
truncation = ot.FixedStrategy(basis, basis.getEnumerateFunction().getBasisSizeFromTotalDegree(2))
selection = ot.LeastSquaresStrategy(ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut()))
chaos = ot.FunctionalChaosAlgorithm(
    data["X"], expansion.getResult().project(curves), ot.Normal(inputs), truncation, selection
)
chaos.run()
print(time.perf_counter() - start)

shapes = np.array([np.ravel(mode) for mode in expansion.getResult().getScaledModesAsProcessSample()])
np.save(sys.argv[2], mean + scale * np.array(chaos.getResult().getMetaModel()(data["X_test"])) @ shapes)
