from ._adaptive_chaos import AdaptiveChaos as AdaptiveChaos
from ._chaos import ChaosExpansion as ChaosExpansion
from ._features import (
    FieldFeatures as FieldFeatures,
    FieldProjection as FieldProjection,
    ProjectionChain as ProjectionChain,
    projection_of_drawn_fields as projection_of_drawn_fields,
)
from ._greedy import forward_select as forward_select, max_terms_for as max_terms_for
from ._l1_chaos import L1Chaos as L1Chaos
from ._polynomials import Term as Term, basis_size as basis_size, linear_columns as linear_columns
from ._regression import (
    THREADED_RUNS as THREADED_RUNS,
    ModeData as ModeData,
    Predictor as Predictor,
    Regression as Regression,
    Row as Row,
    Tuning as Tuning,
)
from ._replicates import Replicates as Replicates
from .lattice import FieldProcess as FieldProcess, FieldPyramids as FieldPyramids
from .process import (
    GaussianProcess as GaussianProcess,
    Kernel as Kernel,
    KernelInputs as KernelInputs,
    correlation as correlation,
    fit_kernel as fit_kernel,
    refine_kernel as refine_kernel,
    spans_a_decade as spans_a_decade,
    target_weights as target_weights,
)
