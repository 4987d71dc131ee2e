from ._adaptive_chaos import AdaptiveChaos as AdaptiveChaos
from ._chaos import ChaosExpansion as ChaosExpansion
from ._features import FieldFeatures as FieldFeatures, FieldProjection as FieldProjection
from ._gaussian_process import GaussianProcess as GaussianProcess
from ._greedy import forward_select as forward_select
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
