# Public.
from ._auto import Auto as Auto
from .regression import (
    AdaptiveChaos as AdaptiveChaos,
    FieldFeatures as FieldFeatures,
    GaussianProcess as GaussianProcess,
    L1Chaos as L1Chaos,
)
from .screening import (
    LinearScreening as LinearScreening,
    NoScreening as NoScreening,
    QuadraticScreening as QuadraticScreening,
    ScreeningResult as ScreeningResult,
)

# isort: split
# For the other packages.
from ._estimator import BispectralSurrogate as BispectralSurrogate, load as load
from ._model import ReducedModel as ReducedModel
from ._settings import check_settings as check_settings
from ._training import NO_BETTER as NO_BETTER
from .output import expand as expand, first_crossing as first_crossing
from .regression import Term as Term
from .validation import (
    energy as energy,
    q2 as q2,
    relative_error as relative_error,
    row_groups as row_groups,
    shuffled_rows as shuffled_rows,
    split_folds as split_folds,
)
